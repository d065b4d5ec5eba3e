import inspect
import pydoc
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from helpers import ROOT, usual_scenario

import irslab as il
from irslab import classroom
from irslab.cli import main
from irslab.runner import _execute
from irslab.runner._scenario import scenario_fields
from irslab.solvers import _design, _solve

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = [f"{module.__name__}.{name}" for module in (il, classroom) for name in module.__all__]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


# The code of teaching.md is a module and two cells, which test_own_course.py runs as such.
SCRIPTS = [page for page in PAGES if blocks(page, "python") and page.name != "teaching.md"]


def run_python(page):
    Path("example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("example.py", run_name="__main__")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", SCRIPTS, ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for script in blocks(page, "bash"):
        if not shutil.which("bash"):
            pytest.skip("needs bash")
        command = f'irslab() {{ {shlex.quote(sys.executable)} -m irslab "$@"; }}\n{script}'
        subprocess.run(["bash", "-ec", command], check=True)
    run_python(page)
    run_python(page)  # as when its cells are run again


def test_the_usual_setting_and_the_notebook_of_ones_own_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "batch.md"
    fields = scenario_fields(yaml.load(blocks(page, "yaml")[1], yaml.BaseLoader)["scenario"])
    assert il.Scenario(n_elements=4, n_antennas=2, n_users=2, **fields) == usual_scenario(4, 2, 2)

    cells = [nbformat.v4.new_code_cell(source) for source in blocks(page, "ipython3")]
    cells[0].metadata.tags = ["parameters"]
    language = {"language_info": {"name": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=language), "mine.ipynb")
    assert main("run mine.ipynb -p position 40,4 -p n_draws 2".split()) == 0
    (saved,) = tmp_path.glob("outputs/*/parameters.yaml")
    assert main(["run", "mine.ipynb", "-f", str(saved), "-p", "position", "4,40"]) == 0
    assert il.load_results("outputs/*/results.nc").position.values.tolist() == ["[40.0, 4.0]", "[4.0, 40.0]"]


def test_the_yaml_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(ROOT / "docs" / "files.md")  # writes the MAT file that the YAML example reads
    Path("study.yaml").write_text(blocks(ROOT / "docs" / "batch.md", "yaml")[0])
    assert main(["run", "sdr_vs_admm", "-f", "study.yaml"]) == 0


def test_commands_are_accepted(tmp_path, monkeypatch):
    """Their notebooks' parameters are checked. Executing the notebooks is left to other tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_execute, "_execute", lambda target, values: None)
    Path("study.yaml").write_text(blocks(ROOT / "docs" / "batch.md", "yaml")[0])
    for page in PAGES:
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "irslab":
                assert main(words) == 0
            elif shutil.which("make"):
                assert program == "make"
                subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")([\w./-]+)', page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def public_members(value):
    """A class's public methods and properties, with those that it inherits from the library."""
    classes = (
        [c for c in value.__mro__ if c.__module__.startswith("irslab")] if inspect.isclass(value) else []
    )
    names = {name for c in classes for name in vars(c) if not name.startswith("_")}
    members = {name: getattr(value, name) for name in names}
    return {name: m for name, m in members.items() if inspect.isfunction(m) or inspect.isdatadescriptor(m)}


def undescribed_arguments(value):
    """The arguments that have no entry under "Args:" or "Attributes:" in the docstring."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(value) or "", re.M)
    entries = re.findall(r"^    (\S[^:\n]*):", "".join(sections), re.M)
    described = re.findall(r"\w+", " ".join(entries))
    arguments = [name for name in inspect.signature(value).parameters if not name.startswith("_")]
    return [name for name in arguments if name not in ("self", *described)]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_described(name):
    value = pydoc.locate(name)
    for part in value, *public_members(value).values():
        assert inspect.getdoc(part), part
        if callable(part):
            assert undescribed_arguments(part) == [], part


def test_the_manual_builds_and_covers_every_public_name(tmp_path):
    """This is the command of `make docs`. One test checks it all, so that the manual is built only once."""
    site = tmp_path / "docs"
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "--conf-dir", "docs", ".", site]
    subprocess.run(command, cwd=ROOT, check=True)

    assert "<h1>irslab" in (site / "index.html").read_text(encoding="utf-8")
    notebooks = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))
    assert sorted(path.stem for path in site.glob("outputs/reference/course/*.html")) == notebooks

    reference = "".join(page.read_text(encoding="utf-8") for page in site.glob("docs/api/*.html"))
    members = [f"{name}.{member}" for name in PUBLIC for member in public_members(pydoc.locate(name))]
    assert [name for name in PUBLIC + members if f'id="{name}"' not in reference] == []
    assert re.findall(r"irslab[\w.]*\._\w+", re.sub(r"<[^>]*>", "", reference)) == []


@pytest.mark.parametrize("module", [_solve, _design])
def test_help_lists_every_option_under_a_readable_signature(module):
    front_door = il.solve if module is _solve else il.design
    text = pydoc.render_doc(front_door, renderer=pydoc.plaintext)
    options = {name for method in module._METHODS.values() for name in method.__kwdefaults__ or {}}
    assert "restarts" in options
    assert [name for name in options if f"{name}=" not in text] == []
    assert "min_snr_db" in text and "numpy" not in text and "irslab.model" not in text
