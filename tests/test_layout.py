"""Imports point one way: a module imports only from its own layer and from those below it."""

import ast
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

LAYERS = [  # top to bottom; "classroom" and "solvers" are the files directly in those folders
    "__main__",
    "cli",
    "_moved",
    "classroom",
    "classroom.marking",
    "classroom.exercises",
    "runner",
    "benchmark",
    "studies",
    "files",
    "solvers",
    "solvers.search",
    "solvers.paper",
    "solvers.proofs",
    "solvers.core",
    "solvers.kernels",
    "model",
    "_version",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "irslab").rglob("*.py"))
    if ".ipynb_checkpoints" not in path.parts
}


def imports(source):
    """The library's modules that the source imports anywhere, also in functions and under TYPE_CHECKING."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"line {node.lineno} has a relative import"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                found.add(submodule if submodule in MODULES else node.module)
    return {name for name in found if name.partition(".")[0] == "irslab"}


def depth(module):
    layers = [layer for layer in LAYERS if f"{module}.".startswith(f"irslab.{layer}.")]
    assert layers, f"{module} belongs to no layer"
    return LAYERS.index(max(layers, key=len))


@pytest.fixture(scope="module")
def graph():
    """What each module imports. The package root, which gathers the public names, is left out."""
    inner = {name: path for name, path in MODULES.items() if name != "irslab"}
    return {name: imports(path.read_text(encoding="utf-8")) for name, path in inner.items()}


def test_every_kind_of_import_is_seen():
    source = """
import numpy, irslab.cli as cli
from irslab import solve
if TYPE_CHECKING:
    from irslab.model import _checks
def late():
    from irslab.studies._trial import Trial
"""
    assert imports(source) == {"irslab", "irslab.cli", "irslab.model._checks", "irslab.studies._trial"}


def test_no_module_imports_the_package_root(graph):
    assert [module for module, imported in graph.items() if "irslab" in imported] == []


def test_imports_point_down(graph):
    depths = {module: depth(module) for module in graph}
    upward = [
        f"{module} imports {other}"
        for module, imported in graph.items()
        for other in sorted(imported - {"irslab"})
        if depth(other) < depths[module]
    ]
    assert upward == []


def test_no_modules_import_each_other(graph):
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the cycle


def test_the_check_of_a_certificate_shares_no_code_with_the_solvers(graph):
    used = {name for name in graph["irslab.solvers.proofs._verify"] if not name.startswith("irslab.model")}
    assert used == {"irslab.solvers.core._results"}  # for the type `Bound`


MOST_LINES = 13_000


def lines_of_code(file):
    """The lines that are neither blank, nor comments, nor docstrings."""
    text = file.read_text("utf-8")
    docstrings = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            docstrings.update(range(node.lineno, node.end_lineno + 1))
    lines = [line.strip() for number, line in enumerate(text.splitlines(), 1) if number not in docstrings]
    return sum(bool(line) and not line.startswith("#") for line in lines)


def test_only_code_is_counted(tmp_path):
    (tmp_path / "a.py").write_text(
        '"""Two\nlines."""\n\n# A comment\ndef f():\n    """One."""\n    return 1  # 1\n'
    )
    assert lines_of_code(tmp_path / "a.py") == 2


def test_the_library_stays_small():
    count = sum(map(lines_of_code, (ROOT / "irslab").rglob("*.py")))
    assert count <= MOST_LINES, "pay for a feature with a cut; see docs/extending.md"
