"""Run a notebook at a small size, and check what it leaves."""

import os
import re
import subprocess
import sys

import papermill

from irslab.runner import _notebooks as notebooks

SMALL = {
    "n_elements": 12,
    "n_antennas": 4,
    "n_users": 3,
    "n_draws": 2,
    "n_samples": 100,
    "n_starts": 5,
    "slow_draws": 1,
    "rounds": 2,
    "n_jobs": 1,
    "element_counts": "8,16",
    "user_counts": "[2, 3]",
    "largest": 1e2,
    "sweep_draws": 10,
    "pan_draws": 2,
    "cold_start": "false",
}
GRIDS = {"elements_sweep": {"n_elements": "0,8"}, "users_sweep": {"n_users": "1,3"}, "speed": {"n_draws": 1}}


def assert_runs_cleanly(source, tmp_path, **changes):
    name = source.stem[3:]
    declared = notebooks.parameters(notebooks.read(source))
    values = {key: value for key, value in SMALL.items() if key in declared} | GRIDS.get(name, {}) | changes
    executed = papermill.execute_notebook(
        source, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False
    )
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert "passed." in text or name == "start_here"  # which sets no exercise
    assert "failed" not in text and "since yours" not in text  # every solution passes, and is used
    assert list(tmp_path.glob(f"outputs/{name}-*/*.pdf"))
    assert not any("widget" in kind for output in outputs for kind in output.get("data", {}))
    for cell in executed.cells:
        if (
            cell.source.startswith("explore_") or "\nrun.save_figure" in cell.source
        ):  # not one under a condition
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
    return executed


def nbgrader(folder, *words):
    env = os.environ | {"JUPYTER_CONFIG_DIR": str(folder / ".jupyter")}
    env["PATH"] = os.path.dirname(sys.executable) + os.pathsep + env["PATH"]
    command = [sys.executable, "-m", "nbgrader", *words]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Live:
    """A notebook in a kernel, at a small size."""

    def __init__(self, client, source):
        self.client = client
        self.cells = [cell.source for cell in notebooks.read(source).cells if cell.cell_type == "code"]
        self.change(**SMALL | GRIDS.get(source.stem[3:], {}))

    def change(self, **values):
        """Edit the parameters cell, without running it."""
        for name, value in values.items():
            self.cells[0] = re.sub(
                rf"(?m)^({name}: \S+ = ).*", lambda m, v=value: m[1] + repr(v), self.cells[0]
            )

    def index(self, text):
        return next(i for i, cell in enumerate(self.cells) if text in cell)

    def execute(self, *sources):
        """All the text that these cells show. An error does not stop the later ones."""
        shown = []

        def collect(message):
            content = message["content"]
            shown.append(
                content.get("text") or content.get("evalue") or content.get("data", {}).get("text/plain", "")
            )

        for source in sources:
            self.client.execute_interactive(
                source, output_hook=collect, allow_stdin=False, stop_on_error=False
            )
        return "\n".join(shown)

    def run(self, text):
        return self.execute(self.cells[self.index(text)])

    def run_all(self, interrupted_at=None):
        if interrupted_at is None:
            return self.execute(*self.cells)
        end = self.index(interrupted_at)
        return self.execute(*self.cells[:end], "raise KeyboardInterrupt\n" + self.cells[end])
