import papermill
import pytest

from irslab.runner import _notebooks as notebooks
from irslab.runner._parameters import convert, declared

PARAMETERS = declared(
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
%matplotlib inline
untyped = 3
label = "a"
"""
)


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
