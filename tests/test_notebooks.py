import dis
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


def test_all_nineteen_are_committed_without_outputs():
    cells = [cell for path in notebooks.shipped().values() for cell in notebooks.read(path).cells]
    assert len(notebooks.shipped()) == 19 and not any(cell.get("outputs") for cell in cells)


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_notebook_runs_cleanly_under_plain_papermill(name, tmp_path):
    assert_runs_cleanly(notebooks.find(name), tmp_path)


@pytest.mark.parametrize("name", notebooks.shipped())
def test_only_the_parameters_cell_sets_a_parameter(name):
    notebook = notebooks.read(notebooks.find(name))
    _, *cells = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    steps = [step for cell in cells for step in dis.get_instructions(compile(cell, name, "exec"))]
    assigned = {step.argval for step in steps if step.opname in ("STORE_NAME", "STORE_GLOBAL")}
    assert not assigned & set(notebooks.parameters(notebook))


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
        ("18_global_optimum", {"n_elements": 6, "element_counts": "1"}, "outside the ellipsoid is **0**"),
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
    expected = dict.fromkeys([1, 2, 3, 4, 5, 10, 15, 17, 18], "direct") | dict.fromkeys([6, 8], "identity")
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
    if name == "sdr_vs_admm":  # SCS ignores the 1-bit surface, so it may exceed that surface's bound
        assert "with SCS, for the ideal surface" in shown(executed)
        assert "SCS, for the ideal surface" in next(tmp_path.glob("outputs/*/table1.csv")).read_text()


def shown(executed):
    """All the sentences and tables of an executed notebook."""
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("users_sweep", {"beams_for": "direct"}, "designed for a surface with random phases"),
        ("your_channels", {}, "no direct paths, so there is no design without the surface"),
        ("rate_and_power", {"element_counts": "0,8"}, "the baseline without a surface is left out"),
    ],
)
def test_the_text_follows_a_scenario_without_direct_paths(name, changes, said, tmp_path):
    scenario = {"direct_path": False}
    text = shown(assert_runs_cleanly(notebooks.find(name), tmp_path, scenario=scenario, **changes))
    assert said in text
    assert not re.search("direct paths alone|found no design", text)
    assert name != "rate_and_power" or list(tmp_path.glob("outputs/*/power.pdf"))


def test_notebook_8_does_not_count_downlink_optimality_among_the_papers_claims(tmp_path):
    text = " ".join(shown(assert_runs_cleanly(notebooks.find("users_sweep"), tmp_path)).split())
    claims = next(tmp_path.glob("outputs/*/fig2_claims.csv")).read_text()
    assert re.findall(r"(\w+): ADMM is nearly optimal", claims) == ["multicast"]
    assert "our own finding" in text and "scaled and stops early" in text


def test_every_row_of_notebook_10_for_k_users_follows_the_scenario(tmp_path):
    places = [[x, 0] for x in range(5)]
    scenario = {"direct_path": False, "rician_bs_irs": 10, "noise_dbm": -90, "user_positions": places}
    executed = assert_runs_cleanly(notebooks.find("real_surfaces"), tmp_path, scenario=scenario, n_users=5)
    text = shown(executed)
    assert "K = 5, no direct paths" in text and not re.search("with direct paths|affect the direct", text)
    level = re.search(r"K = 4, line of sight, no direct path +(\S+)", text)[1]
    network = il.Scenario(n_elements=12, n_antennas=4, **scenario | {"user_positions": places[:4]})
    designs = [il.design(network.draw((0, i)), "multicast", 0.01, surface=il.Discrete(1)) for i in range(2)]
    assert level == f"{np.mean([design.min_snr_db for design in designs]):.2f}"


@pytest.mark.parametrize("name", ["sdr_vs_admm", "joint_design", "standard_figures"])
def test_one_user_is_singular_and_no_rounding_error_is_shown(name, tmp_path):
    text = shown(assert_runs_cleanly(notebooks.find(name), tmp_path, n_users=1))
    assert re.search(r"K = 1 user\b", text)
    assert not re.search(r"\de-(0[7-9]|[1-9]\d)|-0\.0+\b", text)


@pytest.mark.parametrize("name", notebooks.shipped())
def test_no_sentence_puts_a_plural_after_a_size_that_may_be_1(name):
    code = "".join(cell.source for cell in notebooks.read(notebooks.find(name)).cells)
    assert not re.findall(r"n_(?:users|antennas|elements)}\** (?:\w+ )?(?:users|antennas|elements)", code)
