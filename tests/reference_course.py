"""Write the executed student edition to outputs/reference/course, to be read on a code host.

`make course` runs this. With names of notebooks as arguments, it rewrites only those.
"""

import base64
import io
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
import papermill
from PIL import Image

from irslab.classroom.marking._editions import edition
from irslab.cli import main as irslab
from irslab.files._output import atomic
from irslab.runner import _notebooks as notebooks
from irslab.runner._execute import own_kernel_manager
from irslab.runner._progress import settle_progress

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "outputs" / "reference" / "course"
AT_A_TIME = 2
COLOURS = 256  # a palette takes a third of the bytes of full colour
INJECTED = "injected-parameters"  # papermill's tag for the cell that it adds
NOTE = "reference-note"
# For the slow experiments. Each notebook says so above the values.
SMALLER = {
    "sdr_vs_admm": {"n_draws": 10, "slow_draws": 0},
    "elements_sweep": {"n_draws": 4, "n_jobs": 1},
    "users_sweep": {"n_draws": 3, "n_jobs": 1},
    "joint_design": {"n_draws": 4},
    "real_surfaces": {"n_draws": 5},
    "speed": {
        "n_elements": 50,
        "n_antennas": 8,
        "n_users": 5,
        "n_draws": 3,
        "slow_draws": 0,
        "element_counts": [50, 200, 600],
        "user_counts": [2, 5, 15],
        "largest": 2000,
        "sweep_draws": 0,
        "cold_start": False,
    },
    "rate_and_power": {"n_draws": 5, "pan_draws": 10},
}
SMALLER_NOTE = (
    "*This copy ran with the smaller values below, and beside another notebook. Its averages and timings "
    "are rougher than those of a full run, and may differ from figures in the text.*"
)


def unexecuted(source):
    """The student edition, with links out of its folder led from the deeper one."""
    notebook = edition(source, solutions=False)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = cell.source.replace("](../", "](../../../")
    return notebook


def own_sources(notebook):
    """The text of each cell, without those that were added to run it."""
    return [cell.source for cell in notebook.cells if not {INJECTED, NOTE} & {*cell.metadata.get("tags", [])}]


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


def tidy(notebook, scratch):
    """Drop what is of this machine or this run alone, and shrink the pictures."""
    settle_progress(notebook)
    for key in "papermill", "widgets":
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        for output in cell.get("outputs", []):
            if "text" in output:
                output.text = without_paths(output.text, scratch)
            for kind, value in output.get("data", {}).items():
                if kind == "image/png":
                    output.data[kind] = smaller_png(value)
                elif kind.startswith("text/"):
                    output.data[kind] = without_paths(value, scratch)
    for cell in notebooks.tagged(notebook, INJECTED):
        cell.id = INJECTED
        note = nbformat.v4.new_markdown_cell(SMALLER_NOTE, id=NOTE, metadata={"tags": [NOTE]})
        notebook.cells.insert(notebook.cells.index(cell), note)


def write(source, folder=FOLDER):
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        blank = Path(scratch, source.name)
        nbformat.write(unexecuted(source), blank)
        notebook = papermill.execute_notebook(
            blank,
            None,
            SMALLER.get(source.stem[3:]),
            cwd=scratch,
            kernel_name="python3",
            kernel_manager_class=own_kernel_manager(),
            extra_arguments=["--log-level=ERROR"],
            progress_bar=False,
        )
        tidy(notebook, scratch)
    with atomic(folder / source.name, overwrite=True) as target:
        nbformat.write(notebook, target)
    size = (folder / source.name).stat().st_size
    print(f"{source.name}: {size / 1000:.0f} kB, {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sources = [notebooks.find(name) for name in sys.argv[1:] or notebooks.shipped()]
    if irslab(["compile"]):  # or the notebooks would say that they are compiling
        sys.exit(1)
    with ProcessPoolExecutor(AT_A_TIME) as pool:
        for job in [pool.submit(write, source) for source in sources]:
            job.result()
