"""Run a notebook at a small size, and check what it leaves."""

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
