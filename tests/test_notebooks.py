import json
import re

import numpy as np
import papermill
import pytest
from helpers import close_to
from notebook_runs import assert_runs_cleanly
from scipy.io import loadmat

import irslab as il
from irslab.cli import main
from irslab.runner import _notebooks as notebooks
from irslab.runner._parameters import convert


def test_all_seventeen_are_committed_without_outputs():
    cells = [cell for path in notebooks.shipped().values() for cell in notebooks.read(path).cells]
    assert len(notebooks.shipped()) == 17 and not any(cell.get("outputs") for cell in cells)


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_notebook_runs_cleanly_under_plain_papermill(name, tmp_path):
    assert_runs_cleanly(notebooks.find(name), tmp_path)


def test_the_start_page_links_every_other_notebook():
    text = "".join(cell.source for cell in notebooks.read(notebooks.find("start_here")).cells)
    others = {path.name for name, path in notebooks.shipped().items() if name != "start_here"}
    assert set(re.findall(r"\]\((\w+\.ipynb)\)", text)) == others


def sentences(source, folder, **values):
    executed = papermill.execute_notebook(
        source, folder / "out.ipynb", values, cwd=folder, progress_bar=False
    )
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    return "\n".join(out.get("text") or out.get("data", {}).get("text/markdown", "") for out in outputs)


@pytest.mark.parametrize(
    ("stem", "values", "said"),
    [
        (
            "04_sdr_and_bounds",
            {"n_elements": 6, "n_users": 1},
            "no surface beats it by more than **0.00 dB**",
        ),
        ("15_how_auto_works", {"n_starts": 2}, "The two solvers agree"),
    ],
)
def test_the_student_edition_assembles_a_working_solver(stem, values, said, tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    text = sentences(tmp_path / f"{stem}.ipynb", tmp_path, **values)
    assert said in text and "Using the library's" in text and "Using your" not in text


def test_the_papers_notebooks_default_to_identity_beams_and_the_lessons_to_direct():
    defaults = {}
    for path in notebooks.shipped().values():
        if parameter := notebooks.parameters(notebooks.read(path)).get("beams_for"):
            defaults[int(path.stem[:2])] = parameter.default
            with pytest.raises(ValueError, match="beams_for"):
                convert("beams_for", "identiy", parameter)
    expected = dict.fromkeys([1, 2, 3, 4, 5, 10, 15], "direct") | dict.fromkeys([6, 8], "identity")
    assert expected.items() <= defaults.items()


def test_your_channels_designs_for_measured_states_in_the_order_given(tmp_path):
    values = {"surface": "states", "state_amplitudes": "0.9,0.4,0.9", "state_phases_deg": "200,0,90"}
    source = notebooks.find("your_channels")
    papermill.execute_notebook(source, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False)
    saved = loadmat(*tmp_path.glob("outputs/*/solution.mat"), simplify_cells=True)
    reflections = np.array([0.9, 0.4, 0.9]) * np.exp(1j * np.radians([200, 0, 90]))
    assert saved["reflection"] == close_to(reflections[saved["states"]])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("sdr_vs_admm", {"mode": "downlink", "surface": "discrete", "bits": 1, "n_elements": 4}),
        ("elements_sweep", {"surface": "states", "n_elements": "4,8"}),
        ("users_sweep", {}),
        ("your_algorithm", {"mode": "downlink", "surface": "discrete", "bits": 1}),
    ],
)
def test_an_experiment_runs_in_another_scenario_and_does_not_cite_the_papers_results(name, changes, tmp_path):
    scenario = {"rician_bs_irs": np.inf, "irs_position": [0, 25], "direct_path": False, "noise_dbm": -80}
    executed = assert_runs_cleanly(notebooks.find(name), tmp_path, scenario=scenario, **changes)
    for file in tmp_path.glob("outputs/*/*.nc"):
        settings = json.loads(il.load_results(file).parameters)
        assert scenario.items() <= settings["scenario"].items()
        assert ("bits" in changes) == (settings["surface"] == "Discrete(bits=1)")
    assert not re.search("as the paper claims|rank as in|supports", "".join(notebooks.summary(executed)))
