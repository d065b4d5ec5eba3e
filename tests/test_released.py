"""What releases 0.1.0 to 0.4.0 promised: their names and signatures, pickles, stored files and notebooks.

The fixtures named *_0_1.* to *_0_4.* were written by those releases, at commits f26d98e, 589cfdb, 5684c2b
and 2114298. A failure here is mended in the library, never by writing them again.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import papermill
import pytest
import xarray as xr
from helpers import MODES, ROOT, close_to, random_channels, random_problem
from notebook_runs import assert_runs_cleanly
from scipy.io import loadmat

import irslab as il
from irslab import cli
from irslab.runner import _notebooks as notebooks
from irslab.studies._checkpoint import digest

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = ["0_1", "0_2", "0_3", "0_4"]
RELEASED = {release: json.loads((FIXTURES / f"interface_{release}.json").read_text()) for release in RELEASES}


def released(section):
    """(release, name) for every entry in that section of each release's interface."""
    return [(release, name) for release in RELEASES for name in RELEASED[release][section]]


def released_repr(value):
    """A `Scenario` has gained fields. At their defaults they change nothing, and so are left out."""
    return re.sub(r", loss_\w+_db=0\.0", "", repr(value))


def signature(function):
    """[name, kind, the default's repr or None] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else released_repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def commands(parser, name="irslab"):
    """For each command, its flags and positional arguments in order, with their counts and defaults."""
    found = {name: []}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                found |= commands(subparser, command)
        else:
            for word in action.option_strings or [action.dest]:
                found[name].append([word, action.nargs, str(action.default), action.required])
    return found


def assert_compatible(old, new):
    """Every call that fitted the old signature means the same to the new one."""
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    assert [parameter for parameter in new if parameter in old] == old
    for name, kind, default in (parameter for parameter in new if parameter not in old):
        assert default is not None or kind.startswith("VAR_"), f"{name} is new, and has no default"
        if kind.startswith("POSITIONAL"):
            assert not any(p[1] == "VAR_POSITIONAL" for p in old), f"{name} takes a value from *args"


def assert_members(kind, members):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name, parameters in members.items():
        assert name in fields or hasattr(kind, name), f"{name} is gone"
        if parameters is None:
            assert not inspect.isfunction(getattr(kind, name, None)), f"{name} has become a method"
        else:
            assert_compatible(parameters, signature(getattr(kind, name)))


def test_only_added_optional_parameters_count_as_compatible():
    old = signature(lambda a, b=1, *, c=2: None)
    assert_compatible(old, signature(lambda a, b=1, d=0, *, e=0, c=2: None))
    for broken in [
        lambda a, *, c=2: None,
        lambda a, b=1: None,
        lambda x, b=1, *, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=1, *, c=3: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ]:
        with pytest.raises(AssertionError):
            assert_compatible(old, signature(broken))


@pytest.mark.parametrize(
    "package, release, name",
    [(package, *entry) for package in ("irslab", "irslab.classroom") for entry in released(package)],
)
def test_a_public_name_keeps_its_signature_and_members(package, release, name):
    module = importlib.import_module(package)
    old = RELEASED[release][package][name]
    assert name in module.__all__
    assert_compatible(old["signature"], signature(getattr(module, name)))
    assert_members(getattr(module, name), old["members"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_notebooks_run_keeps_its_members(release):
    run = importlib.import_module("irslab.classroom").begin("name", {"In": ["# Parameters:"]})
    assert_members(type(run), RELEASED[release]["run"])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("release, method", released("solve"))
def test_solve_takes_the_released_options_and_their_defaults_change_nothing(release, method, mode):
    problem = random_problem(mode, n=4, m=2, k=2)
    surface = il.Discrete(2) if method == "rounding" else il.Ideal()
    explicit = il.solve(problem, method, surface, **RELEASED[release]["solve"][method])
    np.testing.assert_allclose(explicit.phi, il.solve(problem, method, surface).phi)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("release, method", released("design"))
def test_design_takes_the_released_options_and_their_defaults_change_nothing(release, method, mode):
    channels = random_channels(n=4, m=2, k=2)
    explicit = il.design(channels, mode, 1.0, method, **RELEASED[release]["design"][method])
    np.testing.assert_allclose(explicit.phi, il.design(channels, mode, 1.0, method).phi)


@pytest.mark.parametrize("release, command", released("commands"))
def test_a_command_keeps_its_arguments(release, command):
    old = RELEASED[release]["commands"][command]
    new = commands(cli._parser())[command]
    assert [argument for argument in new if argument in old] == old
    assert [word for word, *_, required in new if required] == [
        word for word, *_, required in old if required
    ]


@pytest.mark.parametrize("release, stem", released("notebooks"))
def test_a_notebook_keeps_its_name_and_parameters(release, stem):
    path = notebooks.find(stem)
    assert path == notebooks.find(stem[3:])
    declared = notebooks.parameters(notebooks.read(path))
    old = RELEASED[release]["notebooks"][stem]
    assert {name: [p.kind, repr(p.default)] for name, p in declared.items() if name in old} == old


def unpickled(release):
    """The objects, together with the plain numbers that the release read from them."""
    return pickle.loads((FIXTURES / f"objects_{release}.pickle").read_bytes())


@pytest.fixture(scope="module", params=RELEASES)
def pickled(request):
    return unpickled(request.param)


@pytest.fixture(scope="module", params=RELEASES[1:])
def later_release(request):
    return request.param


@pytest.fixture(scope="module")
def since_0_2(later_release):
    """From 0.2.0 on, a release also pickled objectives, paths, designs, every kind of bound, and a trial."""
    return unpickled(later_release)


@pytest.fixture
def stored(later_release, tmp_path):
    """A folder of the files that the same release wrote."""
    with zipfile.ZipFile(FIXTURES / f"stored_{later_release}.zip") as archive:
        archive.extractall(tmp_path / "stored")
    return tmp_path / "stored"


def assert_displays(value):
    assert repr(value).startswith(type(value).__name__)
    assert type(value).__name__ in value._repr_html_()


def test_a_pickled_scenario_draws_the_pickled_channels(pickled):
    scenario = pickled["scenario"]
    assert scenario == il.Scenario(
        n_elements=6, n_antennas=3, n_users=2, rician_bs_irs=2.0, irs_array=il.PlanarArray(columns=3)
    )
    drawn = scenario.draw(1)
    for name in "G", "h", "f", "noise_power":
        np.testing.assert_allclose(getattr(pickled["channels"], name), getattr(drawn, name), rtol=1e-9)
    assert_displays(pickled["channels"])


def test_a_pickled_scenario_takes_a_grid_over_a_later_field(pickled):
    gain = {"gain": lambda t: np.linalg.norm(t.channels.f) ** 2}
    grid = {"loss_bs_user_db": [0, 10]}
    found = il.sweep(gain, pickled["scenario"], grid=grid, n_draws=1, progress=False).min_snr.values.ravel()
    assert found[0] / found[1] == close_to(10)


def test_pickled_surfaces_equal_new_ones(pickled):
    fresh = [il.Ideal(), il.UnitModulus(), il.Discrete(2), il.Practical(beta_min=0.3)]
    assert list(pickled["surfaces"].values()) == fresh
    assert repr(list(pickled["surfaces"].values())) == repr(fresh)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", ["ideal", "unit_modulus", "discrete", "practical"])
def test_a_pickled_solution_is_usable(pickled, mode, surface):
    problem = pickled[mode]["problem"]
    solution = pickled[mode]["solutions"][surface]
    plain = pickled[mode]["plain"]
    assert solution.min_snr == plain["min_snr"][surface]
    assert solution.surface == pickled["surfaces"][surface]
    np.testing.assert_array_equal(solution.beams, problem.beam if mode == "multicast" else problem.beams)
    np.testing.assert_allclose(problem.snr(solution.phi), solution.snr)
    np.testing.assert_allclose(solution.surface.project(solution.phi), solution.phi, atol=1e-5)
    if surface == "discrete":
        assert solution.states.tolist() == plain["states"]
    again = il.solve(problem, surface=solution.surface, start=solution)
    assert again.min_snr >= solution.min_snr * (1 - 1e-5)
    assert_displays(problem)
    assert_displays(solution)


@pytest.mark.parametrize("mode", MODES)
def test_a_pickled_bound_and_kkt_report_are_usable(pickled, mode):
    problem, bound, report, plain = (pickled[mode][key] for key in ("problem", "bound", "kkt", "plain"))
    assert (bound.value, bound.gap) == (plain["bound"], plain["gap"])
    assert il.check_certificate(problem, bound)
    assert report.stationarity == plain["stationarity"]
    assert_displays(bound)
    assert_displays(report)


def test_pickled_objectives_layouts_and_paths_equal_new_ones(since_0_2):
    assert since_0_2["objectives"] == [il.MaxMin(), il.MaxMin([1, 2]), il.SumRate(), il.SumRate([2, 0])]
    line, plane = since_0_2["layouts"]
    assert (line, plane) == (il.LinearArray(axis=(0, 1, 0), spacing=0.25), il.PlanarArray(columns=3))
    sizes = {"n_elements": 6, "n_antennas": 3, "noise_power": 1e-3}
    summed = il.channels_from_paths(**since_0_2["paths"]["links"], **sizes, irs_array=plane, bs_array=line)
    for name, link in vars(since_0_2["paths"]["channels"]).items():
        np.testing.assert_allclose(getattr(summed, name), link, rtol=1e-9)


def test_pickled_designs_are_usable(since_0_2):
    for name, entry in since_0_2["designs"].items():
        solution = entry["solution"]
        kind = il.Multicast if name.startswith("multicast") else il.Downlink
        snr = kind(since_0_2["channels"], solution.beams).snr(solution.phi)
        np.testing.assert_allclose(
            [solution.power, solution.objective.value(snr)], [entry["power"], entry["value"]]
        )
        assert_displays(solution)


def test_every_kind_of_pickled_bound_still_proves_its_value(since_0_2):
    for name, entry in since_0_2["bounds"].items():
        assert entry["bound"].value == entry["value"], name
        assert il.check_certificate(entry["subject"], entry["bound"]), name
        assert_displays(entry["bound"])


def test_a_pickled_trial_is_usable(since_0_2):
    trial = since_0_2["trial"]
    assert (trial.seed, trial.targets.tolist(), trial.surface) == ((3, 0), [2, 3], il.Discrete(2))
    fresh = dataclasses.replace(trial)  # the pickled one holds its beams, and this one designs them
    ones = np.ones(trial.channels.n_elements)
    np.testing.assert_allclose(trial.problem.snr(ones), fresh.problem.snr(ones), rtol=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_a_pickled_printed_admm_takes_its_next_step(mode):
    entry = unpickled("0_4")["printed"][mode]
    entry["admm"].step()
    np.testing.assert_allclose(entry["admm"].phi, entry["next_phi"], rtol=1e-9)


def test_the_digests_that_name_checkpoints_are_unchanged(since_0_2):
    assert {name: digest(since_0_2[name]) for name in since_0_2["digests"]} == since_0_2["digests"]


def assert_same_export(new, old):
    """The same tables or variables, in the same order, and the same numbers but for rounding."""
    if old.suffix == ".csv":
        pd.testing.assert_frame_equal(pd.read_csv(new), pd.read_csv(old), rtol=1e-9, atol=1e-14)
    else:
        assert_same_variables(loadmat(new, simplify_cells=True), loadmat(old, simplify_cells=True))


def assert_same_variables(new, old):
    assert list(new) == list(old)
    for name in old.keys() - {"__header__"}:  # which holds the date
        if isinstance(old[name], dict):
            assert_same_variables(new[name], old[name])
        elif np.asarray(old[name]).dtype.kind in "fci":  # a sweep's integers are now written as doubles
            np.testing.assert_allclose(new[name], old[name], rtol=1e-9, atol=1e-14, err_msg=name)
        else:
            assert repr(new[name]) == repr(old[name]), name  # text, which may be in nested cells


def test_a_solution_with_each_kind_of_bound_is_exported_as_released(since_0_2, stored, tmp_path):
    for name, entry in since_0_2["bounds"].items():
        for suffix in "mat", "csv":
            il.save_solution(entry["solution"], tmp_path / "new" / f"{name}.{suffix}", bound=entry["bound"])
    names = {file.name for file in (stored / "solutions").iterdir()}
    assert {file.name for file in (tmp_path / "new").iterdir()} == names
    for name in names:
        assert_same_export(tmp_path / "new" / name, stored / "solutions" / name)


@pytest.mark.parametrize("name", ["results.csv", "results.mat"])
def test_released_results_open_and_are_exported_as_released(name, stored, tmp_path):
    il.save_results(il.load_results(stored / "results.nc"), tmp_path / name)
    assert_same_export(tmp_path / name, stored / name)


@pytest.mark.parametrize("name", ["channels.npz", "channels.mat"])
def test_released_channels_open(name, since_0_2, stored):
    assert il.load_channels(stored / name) == [since_0_2["channels"]]


def test_a_released_checkpoint_of_a_users_function_resumes(stored):
    def gain(trial):
        return float(np.abs(trial.channels.f).sum())

    draws = [il.Channels(np.ones((2, 2)), np.ones((1, 2)), np.full((1, 2), i + 1), 1) for i in range(4)]
    options = {"grid": {"power_dbm": [0, 10]}, "checkpoint": stored / "checkpoint", "progress": False}
    with pytest.warns(UserWarning, match="computed by irslab 0.[234].0.* found no change"):
        resumed = il.sweep([gain, "no_surface"], draws, **options)
    released = il.load_results(stored / "results.nc")
    xr.testing.assert_equal(resumed.isel(draw=slice(2))[list(released)], released)  # 0.2.0 has no outage
    assert resumed.min_snr.sel(algorithm="gain", power_dbm=0).values.tolist() == [2, 4, 6, 8]


@pytest.mark.slow
@pytest.mark.parametrize("release, stem", released("notebooks"))
def test_a_released_notebook_still_runs(release, stem, tmp_path):
    with zipfile.ZipFile(FIXTURES / f"notebooks_{release}.zip") as archive:
        archive.extract(f"{stem}.ipynb", tmp_path)
    assert_runs_cleanly(tmp_path / f"{stem}.ipynb", tmp_path)


def test_the_users_sweep_resumes_a_released_checkpoint_under_the_direct_reading_only(tmp_path):
    def run(source, **changes):
        values = {"n_users": "2", "n_elements": 4, "n_antennas": 2, "n_draws": 2, "n_jobs": 1} | changes
        papermill.execute_notebook(source, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False)
        return set(tmp_path.glob("outputs/checkpoints/*/runs-*.json"))

    with zipfile.ZipFile(FIXTURES / "notebooks_0_1.zip") as archive:
        old = run(archive.extract("08_users_sweep.ipynb", tmp_path))
    for file in tmp_path.glob("outputs/checkpoints/*/settings.json"):
        head = json.loads(file.read_text())
        del head["settings"]["beams_for"]  # the release did not write it
        file.write_text(json.dumps(head))
    assert run(notebooks.find("users_sweep"), beams_for="direct") == old
    added = run(notebooks.find("users_sweep")) - old
    assert added
    assert not {part.parent for part in added} & {part.parent for part in old}
