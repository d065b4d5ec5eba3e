import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from helpers import posix_only, wait_for

import irslab as il
from irslab.cli import main
from irslab.runner import _notebooks as notebooks
from irslab.runner._execute import _stoppable


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_list_and_help(capsys):
    assert main(["list"]) == main(["run", "users_sweep", "--help"]) == 0
    out = capsys.readouterr().out
    assert "06  sdr_vs_admm" in out and "downlink_power_dbm = 15.0" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run sdr_vs_adm", "Did you mean 'sdr_vs_admm'"),
        ("run sdr_vs_admm -p n_element 8", "Did you mean 'n_elements'"),
        ("run sdr_vs_admm -p n_draws -1e2", "n_draws must be at least 1"),
        ("run sdr_vs_admm -p n_draws 1e9", "over the limit of 2,000,000"),
        ("run elements_sweep -p n_elements 1,000", "n_elements has 1,000"),
        ("run elements_sweep -f thousand.yaml", "n_elements has 1,000"),
        ("run sdr_vs_admm -f escaped.yaml", "single quotes"),
        ("run sdr_vs_admm -f unknown_escape.yaml", "single quotes"),
        ("run sdr_vs_admm -f absent.yaml", "absent.yaml"),
        ("run sdr_vs_admm -f twice.yaml", "sets seed twice"),
        ("run sdr_vs_admm -f nested.yaml", "sets noise_dbm twice"),
        ("run absent.ipynb", "absent.ipynb does not exist"),
        ("run empty.ipynb", "is not a notebook"),
        ("grade . -o twice.yaml/marks.csv", "cannot write into twice.yaml"),
    ],
)
def test_mistakes_fail_in_one_line_before_a_kernel_starts(words, message, capsys, tmp_path):
    (tmp_path / "twice.yaml").write_text("seed: 1\nseed: 2\n")
    (tmp_path / "nested.yaml").write_text("scenario:\n  noise_dbm: -80\n  noise_dbm: -90\n")
    (tmp_path / "thousand.yaml").write_text("n_elements: [1,000]")
    (tmp_path / "escaped.yaml").write_text(r'channel_files: ["C:\new\table.mat"]')
    (tmp_path / "unknown_escape.yaml").write_text(r'channel_files: ["C:\Users\me.mat"]')
    (tmp_path / "empty.ipynb").write_text("{}")
    assert main(words.split()) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "outputs").exists()


def test_a_notebooks_warnings_reach_the_terminal(capsys):
    cell = nbformat.v4.new_code_cell("import warnings\nwarnings.warn('mind' + ' the gap')")
    language = {"language_info": {"name": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=language), "mine.ipynb")
    assert main(["run", "mine.ipynb"]) == 0
    assert "UserWarning: mind the gap\n" in capsys.readouterr().err


def test_runs_use_this_interpreter_keep_text_as_text_and_never_overwrite(tmp_path, monkeypatch, capsys):
    decoy = tmp_path / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "display_name": "x", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    folder = 'odd {name} "; 1 # é'
    (tmp_path / "p.yaml").write_text(
        f"power_dbm: 1e-3\nmode: downlink\noutput_dir: '{folder}'", encoding="utf-8"
    )
    assert main("run your_channels -f p.yaml -p mode multicast --html".split()) == 0
    assert "proved gap" in capsys.readouterr().out
    (first,) = (tmp_path / folder).iterdir()
    before = {path: path.read_bytes() for path in first.iterdir()}
    assert {"solution.mat", "11_your_channels.html"} <= {path.name for path in before}
    values = nbformat.read(first / "11_your_channels.ipynb", 4).metadata.papermill.parameters
    assert values == {"power_dbm": 0.001, "mode": "multicast", "output_dir": folder}

    assert main("run your_channels -f p.yaml -p channel_files absent.mat".split()) == 1
    assert capsys.readouterr().err.splitlines()[-2] == "irslab: FileNotFoundError: absent.mat does not exist"
    assert len(list(first.parent.iterdir())) == 2 and before == {
        path: path.read_bytes() for path in first.iterdir()
    }


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_lets_the_notebook_clean_up(tmp_path, how):
    cell = "import time\ntry:\n open('begun', 'w'); time.sleep(3600)\nfinally:\n open('tidied', 'w')"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)]), "mine.ipynb")
    run = subprocess.Popen([sys.executable, "-m", "irslab", "run", "mine.ipynb"], stderr=subprocess.PIPE)
    wait_for(lambda: (tmp_path / "begun").exists() or run.poll())
    run.send_signal(how)
    error = run.communicate()[1].decode()
    assert error.endswith("irslab: interrupted\n")
    assert (
        "irslab/cli.py" not in error
    )  # no traceback of ours; a busy kernel may log one of pyzmq's as it ends
    assert run.returncode == 130 and (tmp_path / "tidied").exists()


@posix_only
def test_a_closed_pipe_is_no_error_to_report():
    command = [sys.executable, "-m", "irslab", "list"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.fixture
def not_executed(monkeypatch):
    monkeypatch.setattr("irslab.runner._execute._execute", lambda target, values: None)


def uninjected(path):
    notebook = notebooks.read(path)
    notebook.cells.remove(*notebooks.tagged(notebook, "injected-parameters"))
    return notebook


def test_a_student_run_writes_no_solution_and_any_other_says_that_it_does(tmp_path, capsys, not_executed):
    assert main("run multicast_admm --student -p output_dir blank".split()) == 0
    assert "solutions" not in capsys.readouterr().out
    assert main("run multicast_admm -p output_dir solved".split()) == 0
    assert "holds the exercises' solutions; --student" in capsys.readouterr().out
    (blank,), (solved,) = tmp_path.glob("blank/*/*.ipynb"), tmp_path.glob("solved/*/*.ipynb")
    assert "SOLUTION" in solved.read_text("utf-8") and "SOLUTION" not in blank.read_text("utf-8")

    assert main(["init", "course"]) == 0
    assert "--student" in capsys.readouterr().out
    assert uninjected(blank) == notebooks.read(tmp_path / "course" / blank.name)
    assert main(["run", f"course/{blank.name}", "--student", "-p", "output_dir", "own"]) == 0
    assert uninjected(*tmp_path.glob("own/*/*.ipynb")) == uninjected(blank)  # still marked out of them all


def test_a_summary_wraps_its_sentences_and_keeps_its_tables():
    table = "a" + " b" * 60
    shown = [{"text/markdown": "", "text/plain": "word " * 20}, {"text/html": "", "text/plain": table}]
    outputs = [nbformat.v4.new_output("display_data", data) for data in shown]
    cell = nbformat.v4.new_code_cell(outputs=outputs, metadata={"tags": ["summary"]})
    paragraph, same = notebooks.summary(nbformat.v4.new_notebook(cells=[cell]))
    assert [len(line) for line in paragraph.splitlines()] == [79, 19] and same == table


@pytest.mark.parametrize("copy", ["13_your_algorithm.ipynb", "your_algorithm.ipynb"])
def test_a_run_names_its_file_and_any_copy_that_differs(copy, tmp_path, capsys, not_executed):
    source = notebooks.find("your_algorithm")
    mine = notebooks.read(source)
    (tmp_path / copy).write_bytes(source.read_bytes())
    assert main(["run", "your_algorithm"]) == 0
    assert capsys.readouterr().err == ""
    mine.cells[-1].source += "# mine"
    nbformat.write(mine, copy)
    assert main(["run", "your_algorithm"]) == 0
    out, err = capsys.readouterr()
    assert f"Running {source}" in out and f"{copy} in this folder differs" in err
    assert main(["run", copy]) == 0
    out, err = capsys.readouterr()
    assert f"Running {tmp_path / copy}" in out and err == ""


@pytest.mark.parametrize("text", ["", "# seed: 1\n", "---\n", "{}"])
def test_a_file_that_sets_nothing_is_named(text, tmp_path, capsys, not_executed):
    (tmp_path / "p.yaml").write_text(text)
    assert main(["run", "start_here", "-f", "p.yaml"]) == 0
    assert "p.yaml sets nothing" in capsys.readouterr().err


def test_misread_channels_give_the_cause_and_no_design(tmp_path, capsys):
    true = il.Scenario(n_elements=8, n_antennas=4, n_users=3).draw(0)
    phi, beam = np.exp(1j * np.arange(8)), np.exp(2j * np.arange(4))
    snr = il.Multicast(true, beam).snr(phi)
    il.save_channels(il.Channels(true.G, true.h.conj(), true.f.conj(), true.noise_power), "links.npz")
    np.savez("known.npz", phi=phi, beams=beam, snr=snr)
    command = "run your_channels -p channel_files links.npz -p known_files known.npz".split()
    assert main(command) == 1
    assert "the channels were misread" in capsys.readouterr().err
    assert not list(tmp_path.rglob("solution*"))
    assert main([*command, "-p", "conjugate", "h,f"]) == 0
    assert list(tmp_path.rglob("solution.mat"))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_no_command_fails_on_the_encoding_of_its_output(encoding):
    cell = nbformat.v4.new_code_cell("'φ'", metadata={"tags": ["summary"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), "mine.ipynb")
    commands = [["list"], ["init", "φ"], ["run", "mine.ipynb"]]
    commands += [["run", name, "--help"] for name in notebooks.shipped()]
    script = f"from irslab.cli import main\nraise SystemExit(max(map(main, {commands!a})))"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert rb"'\u03c6'" in done.stdout


def test_where_there_are_no_signals_ctrl_c_sets_jupyters_event(monkeypatch):
    """This uses a stand-in for Jupyter's module, and shows nothing about Windows itself."""
    sent = []
    kernel = SimpleNamespace(provisioner=SimpleNamespace(process=SimpleNamespace(win32_interrupt_event=7)))
    monkeypatch.setitem(
        sys.modules, "jupyter_client.win_interrupt", SimpleNamespace(send_interrupt=sent.append)
    )
    monkeypatch.setattr("irslab.runner._execute.sys", SimpleNamespace(platform="win32"))
    with pytest.raises(KeyboardInterrupt), _stoppable(SimpleNamespace(latest=kernel)):
        signal.raise_signal(signal.SIGINT)
    assert sent == [7]
