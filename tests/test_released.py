"""What release 0.1.0 promised: its names and signatures, its pickles and its notebooks.

The fixtures named *_0_1.* were written by that release. A failure here is mended in the library, never by
writing them again.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pickle
import zipfile

import numpy as np
import papermill
import pytest
from helpers import MODES, ROOT, random_channels, random_problem
from notebook_runs import assert_runs_cleanly

import irslab as il
from irslab import cli
from irslab.runner import _notebooks as notebooks

FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = json.loads((FIXTURES / "interface_0_1.json").read_text())


def signature(function):
    """[name, kind, the default's repr or None] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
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
    "package, name",
    [(package, name) for package in ("irslab", "irslab.classroom") for name in RELEASED[package]],
)
def test_a_public_name_keeps_its_signature_and_members(package, name):
    module = importlib.import_module(package)
    released = RELEASED[package][name]
    assert name in module.__all__
    assert_compatible(released["signature"], signature(getattr(module, name)))
    assert_members(getattr(module, name), released["members"])


def test_a_notebooks_run_keeps_its_members():
    run = importlib.import_module("irslab.classroom").begin("name", {"In": ["# Parameters:"]})
    assert_members(type(run), RELEASED["run"])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", RELEASED["solve"])
def test_solve_takes_the_released_options_and_their_defaults_change_nothing(method, mode):
    problem = random_problem(mode, n=4, m=2, k=2)
    surface = il.Discrete(2) if method == "rounding" else il.Ideal()
    explicit = il.solve(problem, method, surface, **RELEASED["solve"][method])
    np.testing.assert_allclose(explicit.phi, il.solve(problem, method, surface).phi)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", RELEASED["design"])
def test_design_takes_the_released_options_and_their_defaults_change_nothing(method, mode):
    channels = random_channels(n=4, m=2, k=2)
    explicit = il.design(channels, mode, 1.0, method, **RELEASED["design"][method])
    np.testing.assert_allclose(explicit.phi, il.design(channels, mode, 1.0, method).phi)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_arguments(command):
    old = RELEASED["commands"][command]
    new = commands(cli._parser())[command]
    assert [argument for argument in new if argument in old] == old
    assert [word for word, *_, required in new if required] == [
        word for word, *_, required in old if required
    ]


@pytest.mark.parametrize("stem", RELEASED["notebooks"])
def test_a_notebook_keeps_its_name_and_parameters(stem):
    path = notebooks.find(stem)
    assert path == notebooks.find(stem[3:])
    declared = notebooks.parameters(notebooks.read(path))
    old = RELEASED["notebooks"][stem]
    assert {name: [p.kind, repr(p.default)] for name, p in declared.items() if name in old} == old


@pytest.fixture(scope="module")
def pickled():
    """The objects, and under "plain" the numbers that the release read from them."""
    return pickle.loads((FIXTURES / "objects_0_1.pickle").read_bytes())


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


@pytest.mark.slow
@pytest.mark.parametrize("stem", RELEASED["notebooks"])
def test_a_released_notebook_still_runs(stem, tmp_path):
    with zipfile.ZipFile(FIXTURES / "notebooks_0_1.zip") as archive:
        archive.extract(f"{stem}.ipynb", tmp_path)
    assert_runs_cleanly(tmp_path / f"{stem}.ipynb", tmp_path)


def test_the_users_sweep_resumes_a_released_checkpoint_under_the_direct_reading_only(tmp_path):
    def run(source, **changes):
        values = {"n_users": "2", "n_elements": 4, "n_antennas": 2, "n_draws": 2, "n_jobs": 1} | changes
        papermill.execute_notebook(source, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False)
        return set(tmp_path.glob("outputs/checkpoints/*/runs-*.json"))

    with zipfile.ZipFile(FIXTURES / "notebooks_0_1.zip") as archive:
        released = run(archive.extract("08_users_sweep.ipynb", tmp_path))
    for file in tmp_path.glob("outputs/checkpoints/*/settings.json"):
        head = json.loads(file.read_text())
        del head["settings"]["beams_for"]  # the release did not write it
        file.write_text(json.dumps(head))
    assert run(notebooks.find("users_sweep"), beams_for="direct") == released
    added = run(notebooks.find("users_sweep")) - released
    assert added
    assert not {part.parent for part in added} & {part.parent for part in released}
