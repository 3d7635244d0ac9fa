"""Debian's Chromium, driven by Playwright, and `beamwright web` in a process of its own."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET) as browser:
        yield browser


@contextmanager
def served_page(*options, **environment):
    """Its address."""
    command = [Path(sys.executable).with_name("beamwright"), "web", "--no-browser", *map(str, options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, **environment}, **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
            said = process.communicate(timeout=60)[1]
        assert "Traceback" not in said and process.returncode == 0, said


def opened(browser, address, **options):
    page = browser.new_page(**{"viewport": {"width": 1366, "height": 860}, **options})
    page.problems = []
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.goto(address)
    page.wait_for_selector("body:not(.lost)")
    return page


def point_on(page, across, down=0.5):
    """The screen's place for shares of the plot's own area."""
    area = page.locator("#pattern .gridlayer, #pattern .cartesianlayer").first
    area.wait_for(state="attached")
    box = page.locator("#stage").bounding_box()
    margin = page.evaluate("document.getElementById('pattern')._fullLayout._size")
    return box["x"] + margin["l"] + across * margin["w"], box["y"] + margin["t"] + down * margin["h"]
