"""A run's parameters.yaml says what ran, and `-f` repeats it exactly."""

import ast
import errno
import json
from pathlib import Path

import nbformat
import papermill.iorw
import pytest
import yaml

from irslab.classroom import begin
from irslab.cli import main
from irslab.runner import _notebooks as notebooks
from irslab.runner._parameter_files import as_yaml, read_yaml
from irslab.runner._parameters import declared, from_command

BEGIN = "from irslab.classroom import begin\nrun = begin('mine', globals())"
# Each parameter's declaration, what is typed after -p, and the repr of what that means.
CASES = [
    (": int = 1", str(2**100), str(2**100)),
    (": float = 1.5  # as in a = b", "1e-3", "0.001"),
    (": float | None = 1.0", "0.5", "0.5"),
    (": float | None = 1.0", "none", "None"),
    (": float | None = float('inf')", "-inf", "-inf"),
    (": int | None = 0.5", "2", "2"),
    (": dict = {}", "day=2024-05-01", "{'day': '2024-05-01'}"),
    (": list = [str(i) for i in range(2)]", "[3]", "[3]"),
    (": Optional[int] = None", "3", "3"),
    (": bool = True", "off", "False"),
    (": str = 'a'", "007", "'007'"),
    (": str = 'None'", "", "''"),
    (": str = '\\t'", "inf é\t\"'\n# {x}", repr("inf é\t\"'\n# {x}")),
    (": list[int] = [3, 1]", "8,4", "[8, 4]"),
    (": list[float] = []", "1e-3", "[0.001]"),
    (": list[bool] = [True]", "no,yes", "[False, True]"),
    (": list[str] = ['1, 2']", "1,no", "['1', 'no']"),
    (": list[list[float]] = [[1.0]]", "[[1, 2.5], [3]]", "[[1, 2.5], [3]]"),
    (": tuple = (1, 2)", "(3, (4,))", "(3, (4,))"),
    (": dict = {'a': '1'}", "a=1e-3,b=x", "{'a': 0.001, 'b': 'x'}"),
    (": dict[int, str] = {1: None}", "{2: '3', '2': None}", "{2: '3', '2': None}"),
    (" = None", "-inf", "-inf"),
    (" = float('-inf')", "None", "None"),
    (" = [1, None]", "['1', None, nan]", "['1', None, nan]"),
    (" = ['1']", "8,16", "[8, 16]"),
    (" = {1: 2.0}", "{(1, 2): [inf], 3: {}}", "{(1, 2): [inf], 3: {}}"),
    (" = 1j", "2-1j", "(2-1j)"),
    (" = {1}", "b'x'", "b'x'"),
    (" = 3", "'5'", "'5'"),
    (" = '5'", "null", "'null'"),
    (" = range(3)", "true", "True"),
]
NAMES = [f"p{number}" for number in range(len(CASES))]
CELL = "# Parameters:\nfrom typing import Optional\n" + "\n".join(n + c[0] for n, c in zip(NAMES, CASES))
REPORT = f"open('ran.txt', 'w').write(ascii([repr(globals()[name]) for name in {NAMES}]))"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*sources, tagged=1):
    """A notebook with no language in its metadata, and of a format whose cells have no ids."""
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    for number, cell in enumerate(cells):
        cell.metadata.tags = ["parameters"] * (number < tagged)
        del cell["id"]
    nbformat.write(nbformat.v4.new_notebook(nbformat_minor=2, cells=cells), "mine.ipynb")


def run(*words, name="mine.ipynb"):
    """The folder that the command made."""
    before = set(Path().glob("outputs/*"))
    assert main(["run", str(name), *map(str, words)]) == 0
    (folder,) = set(Path().glob("outputs/*")) - before
    return folder


def ran():
    return ast.literal_eval(Path("ran.txt").read_text())


@pytest.mark.parametrize("beginning", ["", BEGIN], ids=["plain", "begin"])
@pytest.mark.parametrize("is_set", [False, True])
def test_every_type_is_repeated(beginning, is_set, capsys, caplog):
    write(CELL, beginning, REPORT)
    defaults = {}
    exec(CELL, defaults)
    meant = [case[2] if is_set else repr(defaults[name]) for name, case in zip(NAMES, CASES)]
    first = run(*(word for n, case in zip(NAMES, CASES) for word in ("-p", n, case[1]) if is_set))
    assert ran() == meant
    second = run("-f", first / "parameters.yaml")
    assert ran() == meant
    assert (second / "parameters.yaml").read_bytes() == (first / "parameters.yaml").read_bytes()
    assert "unknown" not in capsys.readouterr().err + caplog.text
    nbformat.validate(notebooks.read(second / "mine.ipynb"))
    json.loads((second / "mine.ipynb").read_bytes(), parse_constant=pytest.fail)  # Infinity is not JSON


def test_a_live_notebook_records_every_value_that_it_can_and_names_the_rest():
    namespace = {"In": [CELL]}
    exec(CELL, namespace)
    saved = begin("mine", namespace).folder / "parameters.yaml"
    found = {name: from_command(name, v, declared(CELL)[name]) for name, v in read_yaml(saved).items()}
    # Neither a range nor an int of 0.5 could be read back.
    assert repr(found) == repr({name: namespace[name] for name in NAMES[:-1] if namespace[name] != 0.5})
    assert f"# {NAMES[-1]} is left to the notebook, which set it to [0, 1, 2]" in saved.read_text("utf-8")


@pytest.mark.parametrize("name", notebooks.shipped())
def test_every_parameter_of_the_course_is_recorded_as_plain_yaml(name):
    parameters = notebooks.parameters(notebooks.read(notebooks.find(name)))
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    assert yaml.safe_load(as_yaml(defaults, parameters)) == defaults


def test_an_executed_copy_records_the_values_that_it_keeps():
    write("n: int = 1\nm = 0", "open('ran.txt', 'w').write(ascii([n, str(m)]))")
    executed = run("-p", "n", 7, "-p", "m", "inf") / "mine.ipynb"
    for words, meant in [((), [7, "inf"]), (("-p", "m", 2), [1, "2"])]:
        recorded = yaml.safe_load((run(*words, name=executed) / "parameters.yaml").read_text())
        assert ran() == meant == [recorded["n"], str(recorded["m"])]


def test_a_value_that_its_cell_changes_in_place_is_left_to_the_notebook():
    write("sizes: list[int] = [8]\nsizes.append(16)", "open('ran.txt', 'w').write(ascii(sizes))")
    run("-f", run() / "parameters.yaml")
    assert ran() == [8, 16]


def test_a_name_in_a_second_parameters_cell_is_refused_unless_it_keeps_its_value(capsys):
    write("n = 1", "m = 2", "open('ran.txt', 'w').write(ascii([n, m]))", tagged=2)
    assert main("run mine.ipynb -p m 3".split()) == 1
    assert "m is set in a second cell" in capsys.readouterr().err and not Path("outputs").exists()
    run("-f", run("-p", "n", 5) / "parameters.yaml")
    assert ran() == [5, 2]


def test_a_full_disk_leaves_the_last_whole_notebook(monkeypatch, capsys):
    def write_half(self, text, path):
        is_full = "second done" in text
        Path(path).write_text(text[: len(text) // 2] if is_full else text, "utf-8")
        if is_full:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(papermill.iorw.LocalHandler, "write", write_half)
    write("print('first', 'done')", "print('second', 'done')", tagged=0)
    assert main(["run", "mine.ipynb"]) == 1 and "No space left" in capsys.readouterr().err
    (left,) = Path().glob("outputs/*/*.ipynb")
    assert notebooks.read(left).cells[0].outputs[0].text == "first done\n"
