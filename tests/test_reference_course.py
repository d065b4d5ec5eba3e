"""The executed course under outputs/reference is today's, and fit for a code host."""

import re

import pytest
from reference_course import FOLDER, code, unexecuted, with_new_text
from reference_tables import BLOCK, PAGES, filled, rounded

from irslab.runner import _notebooks as notebooks

LARGEST = 5 * 10**6  # bytes, for the whole course
OTHER_LINES = 8  # that `irslab run` prints around a summary: the progress bars and the saved files
STALE = "outputs/reference/course is stale: run `make course`, and delete any notebook that is gone"


def test_it_holds_todays_notebooks_and_is_small():
    files = sorted(FOLDER.glob("*.ipynb"))
    assert [path.name for path in files] == [path.name for path in notebooks.shipped().values()], STALE
    assert sum(path.stat().st_size for path in files) < LARGEST


def published(name):
    return notebooks.read(FOLDER / notebooks.find(name).name)


def sources(notebook):
    return [cell.source for cell in notebook.cells]


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_notebook_is_fresh_and_readable(name):
    source = notebooks.find(name)
    assert (FOLDER / source.name).exists(), STALE
    notebook = published(name)
    assert sources(notebook) == sources(unexecuted(source)), STALE  # so no parameter was changed either
    assert not any("docs/" in text for text in sources(notebook))  # `irslab init` supplies no such page
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for link in re.findall(r"\]\(([\w./-]+\.(?:ipynb|md|png))[)#]", cell.source):
                assert (FOLDER / link).exists(), link
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            text = output.get("text", "") + data.get("text/plain", "")
            assert output.output_type != "error" and output.get("name") != "stderr"
            assert not any("widget" in kind for kind in data)
            assert not re.search(r"\r|(?<![\w.])/(tmp|home|root|Users)/", text)


@pytest.mark.parametrize("name", ["multicast_admm", "downlink_admm", "sdr_and_bounds", "how_auto_works"])
def test_an_untouched_lesson_runs_on_the_librarys_steps_and_says_so(name):
    text = str(published(name))
    assert "since yours is not attempted yet" in text and "Using your" not in text


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_summary_fits_on_one_screen(name):
    lines = "".join(f"\n{text}\n" for text in notebooks.summary(published(name))).splitlines()
    assert len(lines) + OTHER_LINES <= 30
    assert [line for line in lines if len(line) > 80] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_quote_the_published_runs(page):
    text = page.read_text(encoding="utf-8")
    assert BLOCK.search(text) and text == filled(page), "run `make course ARGS=--changed`"


def test_times_have_two_significant_figures():
    values = [0.0412, 0.666, 0.999, 2.04, 9.96, 52.4, 1413]
    assert [rounded(value) for value in values] == ["0.041", "0.67", "1.0", "2.0", "10", "52", "1,400"]


def test_new_text_keeps_the_outputs_only_while_the_code_is_the_same():
    source, old = notebooks.find("start_here"), published("start_here")
    old.cells[0].source = "An earlier wording."
    assert with_new_text(source, old) == published("start_here")
    code(old)[-1].source += "\nprint()"
    assert with_new_text(source, old) is None
