import subprocess
import sys

import nbformat
from nbformat.v4 import new_code_cell, new_notebook, new_output

from irslab.cli import main
from irslab.runner._progress import settle_progress


def test_a_line_keeps_its_last_state_across_other_outputs():
    texts = ["start \n\r0%", "\r50%", None, "\r100%  ", "\nend\r\n", "\rerased\r      \r"]
    outputs = [new_output("stream", text=text) if text else new_output("display_data") for text in texts]
    notebook = new_notebook(cells=[new_code_cell(outputs=outputs)])
    settle_progress(notebook)
    assert [output.get("text") for output in notebook.cells[0].outputs] == ["start \n", None, "100%\nend\n"]


def test_a_run_and_its_report_hold_one_line_for_a_bar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "from irslab.studies._progress import progress_bar\n"
    code += "for _ in (bar := progress_bar('Counting', range(9))): bar.refresh()"
    language = {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=[new_code_cell(code)], metadata=language), "mine.ipynb")
    assert main(["run", "mine.ipynb", "--html"]) == 0
    files = list(tmp_path.glob("outputs/*/mine.*"))
    assert [path.read_text(encoding="utf-8").count("Counting: ") for path in files] == [1, 1]


def test_a_log_gets_one_line_for_a_bar(tmp_path):
    code = "from irslab.studies._progress import progress_bar\n"
    code += "for _ in (bar := progress_bar('Counting', range(9))): bar.refresh()"
    nbformat.write(new_notebook(cells=[new_code_cell(code) for _ in range(3)]), tmp_path / "mine.ipynb")
    command = [sys.executable, "-m", "irslab", "run", "mine.ipynb"]
    log = subprocess.check_output(command, cwd=tmp_path, stderr=subprocess.STDOUT)
    assert (
        log.count(b"Counting") == 1 and b"\r" not in log.replace(b"\r\n", b"") and len(log.splitlines()) < 8
    )
