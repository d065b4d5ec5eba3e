"""A student's first minutes, in real JupyterLab and a real browser."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from helpers import wait_for
from playwright.sync_api import expect, sync_playwright

from irslab.cli import main
from irslab.runner import _notebooks as notebooks

BROWSER = os.environ.get("IRSLAB_BROWSER") or shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE = 600_000  # milliseconds; this only ends a wait that would never finish
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@contextmanager
def jupyterlab(folder):
    """Yields a function that opens a notebook of that folder and, unless told not to, runs it."""
    home, token = folder / ".jupyter", secrets.token_hex()
    settings = home / "config" / "lab" / "user-settings" / "@jupyterlab"
    for name, values in {
        "notebook-extension/tracker": {"windowingMode": "none"},
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    }.items():
        (settings / name).parent.mkdir(parents=True)
        (settings / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    env = os.environ | {
        f"JUPYTER_{kind.upper()}_DIR": str(home / kind) for kind in ("config", "data", "runtime")
    }
    flags = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "jupyterlab", *flags]
    server = subprocess.Popen(
        command, cwd=folder, env=env | {"JUPYTER_TOKEN": token}, stderr=subprocess.DEVNULL
    )
    try:
        port = wait_for(
            lambda: [json.loads(p.read_text())["port"] for p in home.glob("runtime/jpserver-*.json")]
        )[0]
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE).new_page()
            page.set_default_timeout(PATIENCE)
            expect.set_options(timeout=PATIENCE)

            def run(name, execute=True):
                page.goto(f"http://127.0.0.1:{port}/lab/tree/{name}?token={token}&reset")
                page.get_by_text("| Idle").wait_for()
                if not execute:
                    return page
                page.get_by_role("menuitem", name="Run", exact=True).click()
                page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
                last = page.locator(".jp-CodeCell .jp-InputPrompt").last
                expect(last).to_contain_text(re.compile(r"\d"))
                return page

            yield run
    finally:
        server.terminate()
        server.wait()


@pytest.mark.skipif(not BROWSER, reason="needs Chromium: install it, or set IRSLAB_BROWSER to its path")
def test_a_lesson_runs_and_a_slider_changes_its_figure_which_is_there_on_reopening(tmp_path):
    main(["init", str(tmp_path)])
    with jupyterlab(tmp_path) as run:
        page = run("01_system_model.ipynb")
        image = page.locator("img.widget-image")
        image.scroll_into_view_if_needed()
        before, source = image.screenshot(), image.get_attribute("src")
        page.locator(".noUi-handle").first.press("ArrowRight")
        expect(image).not_to_have_attribute("src", source)
        assert image.screenshot() != before
        expect(page.get_by_text("aligned_phases: not attempted.")).to_be_attached()
        assert page.locator("mjx-container").count() > 20
        assert page.locator("mjx-merror, [data-mime-type='application/vnd.jupyter.stderr']").count() == 0

        explorer = page.locator(".jp-OutputArea:has(.irslab-still)").first
        expect(explorer.locator("img:visible")).to_have_count(1)
        expect(explorer.locator(".irslab-still")).to_be_hidden()
        page.keyboard.press("ControlOrMeta+s")
        saved = tmp_path / "01_system_model.ipynb"
        wait_for(lambda: "irslab-still" in saved.read_text(encoding="utf-8"))
        shutil.copy(saved, tmp_path / "reopened.ipynb")  # under another name it gets a new kernel
        run("reopened.ipynb", execute=False)
        error = page.get_by_text("model not found").first
        error.wait_for(state="attached")
        expect(error).to_be_hidden()
        expect(explorer.locator(".irslab-still")).to_be_visible()
        assert explorer.locator(".irslab-still").bounding_box()["height"] > 200

    # Another editor picks one form of each output, and only one output has a form that can be seen.
    (cell,) = [cell for cell in notebooks.read(saved).cells if cell.source.startswith("explore_")]
    figure, repair = (output.data for output in cell.outputs)
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} <= figure.keys()
    assert re.fullmatch(r"<style>[^<]*</style><div [^>]*></div>", repair["text/html"])
    assert repair["text/plain"] == ""
