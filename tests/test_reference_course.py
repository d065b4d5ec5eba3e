"""The executed course under outputs/reference is today's, and fit for a code host."""

import re

import pytest
from reference_course import FOLDER, SMALLER, own_sources, unexecuted, write

from irslab.runner import _notebooks as notebooks

LARGEST = 5 * 10**6  # bytes, for the whole course
STALE = "outputs/reference/course is stale: run `make course`, and delete any notebook that is gone"


def test_it_holds_todays_notebooks_and_is_small():
    files = sorted(FOLDER.glob("*.ipynb"))
    assert [path.name for path in files] == [path.name for path in notebooks.shipped().values()], STALE
    assert sum(path.stat().st_size for path in files) < LARGEST


def test_the_smaller_values_are_of_declared_parameters():
    for name, values in SMALLER.items():
        assert values.keys() <= notebooks.parameters(notebooks.read(notebooks.find(name))).keys()


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_notebook_is_fresh_and_readable(name):
    source = notebooks.find(name)
    assert (FOLDER / source.name).exists(), STALE
    notebook = notebooks.read(FOLDER / source.name)
    assert own_sources(notebook) == own_sources(unexecuted(source)), STALE
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for link in re.findall(r"\]\(([\w./-]+\.(?:ipynb|md|png))[)#]", cell.source):
                assert (FOLDER / link).exists(), link
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            text = output.get("text", "") + data.get("text/plain", "")
            assert output.output_type != "error"
            assert not any("widget" in kind for kind in data)
            assert not re.search(r"\r|(?<![\w.])/(tmp|home|root|Users)/", text)


@pytest.mark.parametrize("name", ["multicast_admm", "downlink_admm", "sdr_and_bounds", "how_auto_works"])
def test_an_untouched_lesson_runs_on_the_librarys_steps_and_says_so(name, tmp_path):
    source = notebooks.find(name)
    write(source, tmp_path)
    text = (tmp_path / source.name).read_text(encoding="utf-8")
    assert "since yours is not attempted yet" in text and "Using your" not in text
