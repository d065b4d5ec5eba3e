from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import close_to, usual_scenario
from scipy.io import loadmat

import irslab as il
from irslab.model._problems import MaxMin

POWER = 0.01
SURFACES = [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Discrete(2), il.Practical(beta_min=0.3)]
SURFACES += [il.States([0.9, 0.5j]), il.States([0.9, 0.5j, -0.7])]


def draw(n_elements=6, n_users=2):
    return il.Scenario(n_elements=n_elements, n_antennas=3, n_users=n_users).draw(0)


def read_mat(path):
    return loadmat(path, simplify_cells=True)["bound"]


def read_csv(path):
    table = pd.read_csv(path.with_stem(f"{path.stem}_bound"))
    fields = {}
    for name, rows in table.groupby("field"):
        if rows.text.notna().all():
            fields[name] = rows.text.item()
            continue
        values = (rows["real"] + 1j * rows["imag"]).to_numpy().reshape(rows.row.max() + 1, -1).squeeze()
        fields[name] = (values if values.imag.any() else values.real)[()]
    return fields


def rebuilt(fields):
    settings = {k.removeprefix("surface_"): v for k, v in fields.items() if k.startswith("surface_")}
    if "bits" in settings:
        settings["bits"] = int(settings["bits"])
    plain = {k: v for k, v in fields.items() if not k.startswith(("surface", "objective", "gap"))}
    surface = getattr(il, fields["surface"])(**settings)
    return il.Bound(**plain, seconds=0, surface=surface, objective=MaxMin(fields["objective_weights"]))


@pytest.mark.parametrize("surface", SURFACES, ids=repr)
@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("mode", ["multicast", "downlink"])
def test_the_file_alone_holds_a_proof(mode, joint, surface, tmp_path):
    channels = draw()
    options = {"surface": surface, "objective": MaxMin([1, 2])}
    solution = replace(il.design(channels, mode, POWER, surface=surface), objective=options["objective"])
    if joint:
        subject = channels
        bound = il.design_bound(channels, mode, POWER, **options)
    else:
        subject = (il.Multicast if mode == "multicast" else il.Downlink)(channels, solution.beams)
        bound = il.upper_bound(subject, **options)
    for name, read in {"a.mat": read_mat, "a.csv": read_csv}.items():
        il.save_solution(solution, tmp_path / name, bound=bound)
        fields = read(tmp_path / name)
        found = rebuilt(fields)
        assert found.value == close_to(bound.value, rel=1e-12, abs=0)
        assert found.power == (POWER if joint else None)
        assert type(found.surface) is type(surface)
        assert fields["gap_db"] == close_to(il.to_db(bound.value / (solution.snr / [1, 2]).min()), abs=1e-9)
        assert il.check_certificate(subject, found)
        assert not il.check_certificate(subject, replace(found, value=found.value / 2))


def test_the_file_holds_a_bound_that_counts_streams(tmp_path):
    channels = usual_scenario(64, 4, 4).draw(0)
    solution, bound = il.design(channels, "downlink", 1), il.design_bound(channels, "downlink", 1)
    for name, read in {"a.mat": read_mat, "a.csv": read_csv}.items():
        il.save_solution(solution, tmp_path / name, bound=bound)
        found = rebuilt(read(tmp_path / name))
        assert found.directions is not None and il.check_certificate(channels, found)
        assert not il.check_certificate(channels, replace(found, value=found.value * 0.99))
    assert loadmat(tmp_path / "a.mat")["format_version"] == 2


@pytest.fixture(scope="module")
def solution():
    return il.design(draw(), "multicast", POWER)


@pytest.fixture(scope="module")
def bound():
    return il.design_bound(draw(), "multicast", POWER)


def test_a_bound_changes_nothing_else(solution, bound, tmp_path):
    for suffix in ("mat", "csv"):
        il.save_solution(solution, tmp_path / f"plain.{suffix}")
        il.save_solution(solution, tmp_path / f"proved.{suffix}", bound=bound)
    plain = loadmat(tmp_path / "plain.mat")
    proved = loadmat(tmp_path / "proved.mat")
    assert set(proved) - set(plain) == {"bound"}
    assert all(np.array_equal(plain[name], proved[name]) for name in plain if not name.startswith("__"))
    for table in ("phi", "beams"):
        assert (tmp_path / f"plain_{table}.csv").read_text() == (tmp_path / f"proved_{table}.csv").read_text()
    assert not (tmp_path / "plain_bound.csv").exists()


def test_an_existing_bound_table_stops_the_whole_export(solution, bound, tmp_path):
    taken = tmp_path / "a_bound.csv"
    taken.write_text("mine")
    with pytest.raises(FileExistsError, match="a_bound.csv"):
        il.save_solution(solution, tmp_path / "a.csv", bound=bound)
    assert list(tmp_path.iterdir()) == [taken]
    assert taken.read_text() == "mine"
    il.save_solution(solution, tmp_path / "a.csv", overwrite=True, bound=bound)
    assert read_csv(tmp_path / "a.csv")["value"] == close_to(bound.value, rel=1e-12, abs=0)


OTHERS = {
    "mode": lambda: il.design_bound(draw(), "downlink", POWER),
    "power": lambda: il.design_bound(draw(), "multicast", 2 * POWER),
    "number of users": lambda: il.design_bound(draw(n_users=3), "multicast", POWER),
    "number of elements": lambda: il.design_bound(draw(n_elements=7), "multicast", POWER),
    "objective": lambda: il.design_bound(draw(), "multicast", POWER, objective=MaxMin([1, 2])),
    "surface": lambda: il.design_bound(draw(), "multicast", POWER, surface=il.Discrete(1)),
    "value": lambda: il.upper_bound(il.Multicast(draw(), [1e-3, 0, 0])),
}


@pytest.mark.parametrize("what", OTHERS)
@pytest.mark.parametrize("name", ["a.mat", "a.csv"])
def test_another_problems_bound_is_refused_by_name(solution, what, name, tmp_path):
    with pytest.raises(ValueError, match=f"the bound's {what} is"):
        il.save_solution(solution, tmp_path / name, bound=OTHERS[what]())
    assert list(tmp_path.iterdir()) == []


def test_a_number_is_not_a_bound(solution, tmp_path):
    with pytest.raises(TypeError, match="bound"):
        il.save_solution(solution, tmp_path / "a.mat", bound=3.0)
