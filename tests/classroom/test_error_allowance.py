"""Notebook 10's allowance for errors in the channel estimates, against simulations of those errors."""

import ast

import numpy as np
import pandas as pd
import papermill
import pytest
from helpers import close_to
from notebook_runs import SMALL

import irslab as il
from irslab.classroom.marking._editions import edition
from irslab.runner import _notebooks as notebooks

SOURCE = notebooks.find("real_surfaces")


@pytest.fixture(scope="module")
def allow_for_errors():
    (cell,) = (cell for cell in notebooks.read(SOURCE).cells if "def allow_for_errors" in cell.source)
    namespace = {"np": np, "il": il}
    exec(ast.unparse(ast.parse(cell.source).body[0]), namespace)
    return namespace["allow_for_errors"]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.mark.parametrize("ratio", [0.05, 1.0])
@pytest.mark.parametrize("direct", [0, 8])  # blocked, or about as strong as the reflected paths
def test_the_allowance_is_the_mean_power_that_the_errors_carry(allow_for_errors, ratio, direct):
    rng = np.random.default_rng(0)
    N, M, K, power = 64, 16, 3, 5.0
    gains = np.array([[0.5], [1], [3]])
    carried, allowed = [], []
    for seed in range(3000):
        h, f = gains * gaussian(rng, K, N), direct * gains[::-1] * gaussian(rng, K, M)
        truth = il.Channels(gaussian(rng, N, M), h, f, [1, 2, 3])
        assumed = allow_for_errors(il.estimate_channels(truth, ratio, seed), ratio, power)
        phi = np.exp(2j * np.pi * rng.random(N))
        beams = gaussian(rng, M, K)
        beams *= np.sqrt(power) / np.linalg.norm(beams)
        error = truth.effective(phi) - assumed.effective(phi)
        carried.append(np.sum(np.abs(error @ beams) ** 2, axis=1))
        allowed.append(assumed.noise_power - truth.noise_power)
    assert np.mean(allowed, axis=0) == close_to(np.mean(carried, axis=0), rel=0.04)


def test_exact_estimates_are_left_as_they_are(allow_for_errors):
    channels = il.Scenario(n_elements=8).draw(0)
    assert allow_for_errors(channels, 0, 1.0) == channels


def test_the_student_edition_saves_what_each_design_delivers(allow_for_errors, tmp_path):
    student = tmp_path / SOURCE.name
    notebooks.write(edition(SOURCE, solutions=False), student)
    text = student.read_text("utf-8")
    assert "Exercise 10.3" in text and "The exact mean power is" not in text
    values = {name: SMALL[name] for name in ("n_elements", "n_antennas", "n_users", "n_draws")}
    values |= {"power_dbm": 40, "error_ratios": [0.1, 0], "bits": [1]}
    papermill.execute_notebook(student, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False)
    assert list(tmp_path.glob("outputs/*/error_allowance.pdf"))
    table = pd.read_csv(*tmp_path.glob("outputs/*/error_allowance.csv"), index_col=[0, 1])

    network = il.Scenario(n_elements=12, n_antennas=4, n_users=3)
    levels = {"plain": [], "cautious": []}
    for i in range(2):
        truth = network.draw((0, i))
        estimate = il.estimate_channels(truth, 0.1, seed=(0, i))
        for name, assumed in {"plain": estimate, "cautious": allow_for_errors(estimate, 0.1, 10)}.items():
            plan = il.design(assumed, "downlink", 10)
            levels[name].append([plan.min_snr, il.Downlink(truth, plan.beams).snr(plan.phi).min()])
    for name, pairs in levels.items():
        predicted, delivered = il.to_db(np.transpose(pairs))
        saved = table.loc[("downlink", 0.1), :].filter(like=name).to_numpy()
        assert saved == close_to([predicted.mean(), delivered.mean(), delivered.min()], abs=0.01)
    assert np.ptp(table.loc[("downlink", 0), :].filter(regex="predicted|delivered")) < 1e-6
