from math import inf

import papermill
import pytest
import yaml

import irslab as il
from irslab.classroom import begin
from irslab.runner import _notebooks as notebooks
from irslab.runner._parameter_files import read_yaml
from irslab.runner._parameters import convert, declared, from_command

OWN = declared(
    """
n_elements: list[int] = [1]
n_draws: int = 1
rho: float = 1.0
resume: bool = True
noise_dbm: float = None
mode: str = "multicast"
output_dir: str = "outputs"
channel_files: list[str] = []
axes: dict = {}
scenario: dict = {}
%matplotlib inline
untyped = 3
label = "a"
"""
)
PARAMETERS = {name: parameter._replace(is_ours=True) for name, parameter in OWN.items()}


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        *(
            ("n_elements", typed, [8, 16])
            for typed in ("8,16", "[8, 16]", "16 8", (8.0, "16"), range(8, 17, 8))
        ),
        ("n_elements", 8, [8]),
        ("n_draws", 1e3, 1000),
        ("n_draws", "1e3", 1000),
        ("rho", "1e-3", 0.001),
        ("resume", "false", False),
        ("resume", 1, True),
        *(("noise_dbm", typed, None) for typed in ("None", "~", "")),
        *(
            ("untyped", *pair)
            for pair in [("5", 5), ("1e-3", 0.001), ("false", False), (["1", "x"], [1, "x"])]
        ),
        ("label", "5", "5"),
        ("output_dir", 2026, "2026"),
        ("channel_files", "a b.mat, c.mat", ["a b.mat", "c.mat"]),
        *(("axes", typed, {"G": "NM", "h": "KN"}) for typed in ("G=NM,h=KN", "axes={'G': 'NM', 'h': 'KN'}")),
    ],
)
def test_values_mean_what_the_person_meant(name, typed, meant):
    value = convert(name, typed, PARAMETERS[name])
    assert value == meant and type(value) is type(meant)


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        *(("n_draws", typed) for typed in (0, 2.5, "many", True, "8,16", None)),
        ("n_elements", "8,-1"),
        ("n_elements", ""),
        ("rho", "nan"),
        ("resume", "maybe"),
        ("mode", "uplink"),
        ("axes", "NMT"),
        ("axes", "G=NM,G=MN"),
    ],
)
def test_wrong_values_fail_by_name(name, typed):
    with pytest.raises((ValueError, TypeError), match=name):
        convert(name, typed, PARAMETERS[name])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"n_draw": 2}, "unknown parameter 'n_draw'. Did you mean 'n_draws'"),
        ({"n_users": "x"}, "n_users must be"),
    ],
)
def test_plain_papermill_cannot_pass_a_mistake(tmp_path, values, message):
    with pytest.raises(papermill.PapermillExecutionError, match=message):
        papermill.execute_notebook(notebooks.find("sdr_vs_admm"), tmp_path / "a.ipynb", values, cwd=tmp_path)


@pytest.mark.parametrize("path", notebooks.shipped().values(), ids=lambda path: path.stem)
def test_papermill_sees_every_parameter(path):
    ours = notebooks.parameters(notebooks.read(path))
    assert list(papermill.inspect_notebook(path)) == list(ours) and {"seed", "output_dir"} <= set(ours)
    for name, parameter in ours.items():
        assert parameter.help and convert(name, parameter.default, parameter) == parameter.default


FIELDS = {"rician_bs_irs": inf, "irs_position": [50, -5], "direct_path": False, "wavelength": 0.001}


@pytest.mark.parametrize(
    "typed",
    [
        "rician_bs_irs=inf,irs_position=[50,-5],direct_path=false,wavelength=1e-3",
        "{rician_bs_irs: .inf, irs_position: (50, -5), direct_path: no, wavelength: 1e-3}",
        "rician_bs_irs=np.inf,irs_position=np.array([50,-5]),direct_path=off,wavelength=1e-3",
        {"rician_bs_irs": "float('inf')", "irs_position": [50, -5], "direct_path": "off", "wavelength": 1e-3},
        str(FIELDS),
        {"rician_bs_irs": ".inf", "irs_position": ["50", "-5"], "direct_path": "False", "wavelength": "1e-3"},
        FIELDS,
    ],
)
def test_a_scenario_means_the_same_however_it_is_typed(typed):
    assert convert("scenario", typed, PARAMETERS["scenario"]) == FIELDS


@pytest.mark.parametrize("typed", ["il.PlanarArray(columns=8)", "PlanarArray(8)", "irslab.PlanarArray(8)"])
def test_a_layout_is_written_as_in_python(typed):
    for value in f"irs_array={typed}", {"irs_array": typed}:
        assert convert("scenario", value, PARAMETERS["scenario"]) == {"irs_array": il.PlanarArray(columns=8)}


def begun(name, cell, **values):
    namespace = {"In": [f"# Parameters:\n{cell}"]}
    exec(cell, namespace)
    namespace |= values
    return begin(name, namespace), namespace


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"scenario": "rician_bs_ris=1"}, "'rician_bs_ris'. Did you mean 'rician_bs_irs'"),
        ({"scenario": {"n_users": 3}}, "cannot set n_users"),
        ({"scenario": "noise_dbm=-90", "noise_dbm": -80}, "scenario sets noise_dbm"),
        ({"scenario": "noise_dbm=-90", "channel_files": "a.mat"}, "scenario and channel_files"),
        ({"scenario": "irs_position=50,5"}, "scenario must be pairs"),
        ({"scenario": "irs_array=PlanarArray(colums=8)"}, "'colums'. Did you mean 'columns'"),
        ({"scenario": {"irs_array": "il.PlanerArray(8)"}}, "'PlanerArray'. Did you mean 'PlanarArray'"),
        ({"scenario": "wavelength=1,wavelength=2"}, "sets wavelength twice"),
        ({"scenario": "{wavelength: 1, wavelength: 2}"}, "sets wavelength twice"),
        ({"scenario": "bs_array=LinearArray((0,1,0),0.25,7)"}, "number of LinearArray's arguments"),
        ({"scenario": "wavelength=3/10"}, "cannot read 3 / 10"),
    ],
)
def test_a_wrong_scenario_is_refused_by_name(values, message):
    cell = "scenario: dict = {}\nnoise_dbm: float = None\nchannel_files: list[str] = []"
    with pytest.raises((ValueError, TypeError), match=message):
        begun("sdr_vs_admm", cell, **values)


def test_the_courses_rules_apply_only_to_the_courses_parameters():
    cell = (
        "n_elements: list[int] = [3, 1, 1]\nposition: list[float] = [50, 5]\nmode: str = 'x'\nrho: float = -1"
    )
    _, own = begun("mine", cell)
    assert [own[name] for name in ("n_elements", "position", "mode", "rho")] == [[3, 1, 1], [50, 5], "x", -1]
    _, copy = begun("elements_sweep", cell)  # whose only parameter here is n_elements
    assert (copy["n_elements"], copy["position"]) == ([1, 3], [50, 5])
    assert from_command("axes", {"a": ["1", "inf"]}, OWN["axes"]) == {"a": [1, inf]}


def test_a_run_prints_its_folder_and_saves_parameters_that_both_runners_read(tmp_path, capsys):
    cell = "scenario: dict = {}\nnoise_dbm: float = None\noutput_dir: str = ''\nchannel_files: list[str] = []"
    fields = FIELDS | {"irs_array": il.PlanarArray(columns=4)}
    run, namespace = begun("sdr_vs_admm", cell, scenario=fields, output_dir=tmp_path)
    run.path("a.txt").touch()
    second = run.path("a.txt")
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == [
        str(run.folder),
        str(second),
    ]
    saved = run.folder / "parameters.yaml"
    for values in read_yaml(saved), yaml.safe_load(saved.read_text()):
        _, again = begun("sdr_vs_admm", cell, **values)
        assert all(again[name] == namespace[name] for name in values) and len(values) == 4
