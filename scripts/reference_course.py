"""Publish the course: run the student edition of each notebook at its default size, into outputs/reference.

`make course` runs this. The executed notebooks can be read on a code host and in the manual. The figures and
tables that the docs show come from the same runs, so the docs and the course cannot disagree.
"""

import argparse
import base64
import io
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import papermill
from PIL import Image
from reference_tables import REFERENCE, ROOT, fill_pages

from irslab.classroom.marking._editions import edition
from irslab.cli import main as irslab
from irslab.runner import _notebooks as notebooks
from irslab.runner._execute import own_kernel_manager
from irslab.runner._progress import settle_progress

FOLDER = REFERENCE / "course"
COLOURS = 256  # a palette takes a third of the bytes of full colour
# The notebooks whose figures and tables the docs show, and the kinds of file to keep from each.
KEPT_FILES = {
    "start_here": (".png", ".pdf"),
    "sdr_vs_admm": (".png", ".pdf", ".csv"),
    "elements_sweep": (".png", ".pdf", ".csv"),
    "users_sweep": (".png", ".pdf", ".csv"),
    "speed": (".png", ".csv"),
}


def unexecuted(source):
    """The student edition, with links out of its folder led from the deeper one."""
    notebook = edition(source, solutions=False)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = cell.source.replace("](../", "](../../../")
    return notebook


def code(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def smaller_png(encoded):
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA")
    flat = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    buffer = io.BytesIO()
    palette = flat.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    palette.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def without_paths(text, scratch):
    for folder in scratch, sys.prefix, ROOT, tempfile.gettempdir(), Path.home():
        text = re.sub(rf"(?<![\w/<]){re.escape(str(folder))}[/\\]", "", text)
    return text


def keep_only_tags(notebook):
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}


def tidy(notebook, scratch):
    """Drop what is of this machine or this run alone, and shrink the pictures."""
    settle_progress(notebook)
    for key in "papermill", "widgets":
        notebook.metadata.pop(key, None)
    keep_only_tags(notebook)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "text" in output:
                output.text = without_paths(output.text, scratch)
            for kind, value in output.get("data", {}).items():
                if kind == "image/png":
                    output.data[kind] = smaller_png(value)
                elif kind.startswith("text/"):
                    output.data[kind] = without_paths(value, scratch)


def execute(source):
    """Run a notebook in a scratch folder, keep the files that the docs show, and return the executed copy."""
    with tempfile.TemporaryDirectory() as scratch:
        blank = Path(scratch, source.name)
        nbformat.write(unexecuted(source), blank)
        notebook = papermill.execute_notebook(
            blank,
            None,
            cwd=scratch,
            kernel_name="python3",
            kernel_manager_class=own_kernel_manager(),
            extra_arguments=["--log-level=ERROR"],
            progress_bar=False,
        )
        tidy(notebook, scratch)
        name = source.stem[3:]
        for path in Path(scratch).glob(f"outputs/{name}-*/*"):
            if path.suffix in KEPT_FILES.get(name, ()):
                shutil.copy(path, REFERENCE)
    return notebook


def with_new_text(source, published):
    """Today's text around the outputs of a published notebook, or None if its code has changed."""
    notebook = unexecuted(source)
    if [cell.source for cell in code(notebook)] != [cell.source for cell in code(published)]:
        return None
    for cell, old in zip(code(notebook), code(published)):
        cell.update(outputs=old.outputs, execution_count=old.execution_count)
    notebook.metadata = published.metadata
    keep_only_tags(notebook)
    return notebook


def publish(source, changed_only):
    start = time.monotonic()
    target = FOLDER / source.name
    notebook = with_new_text(source, notebooks.read(target)) if changed_only and target.exists() else None
    notebook = notebook or execute(source)
    notebooks.write(notebook, target, overwrite=True)
    print(
        f"{source.name}: {target.stat().st_size / 1000:.0f} kB, {time.monotonic() - start:.0f} s", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the notebooks to publish; by default, all of them")
    parser.add_argument(
        "--changed", action="store_true", help="where a notebook's code is unchanged, only update its text"
    )
    arguments = parser.parse_args()
    sources = [notebooks.find(name) for name in arguments.names or notebooks.shipped()]
    if irslab(["compile"]):  # or the notebooks would say that they are compiling
        sys.exit(1)
    for source in sources:  # one at a time, because several of them measure times
        publish(source, arguments.changed)
    fill_pages()
