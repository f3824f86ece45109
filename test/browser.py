"""A real Chromium on the live page, and the processes that serve it."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from examples import command_line

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@contextmanager
def opened(url, width=1366, height=768, **options):
    """Yield the page. It may fetch nothing from elsewhere, and raise no error."""
    api = pytest.importorskip("playwright.sync_api", reason="the page's test needs playwright")
    if not CHROMIUM:
        pytest.skip("the page's test needs Chromium on PATH; on Debian: apt install chromium")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page, faults = browser.new_page(viewport={"width": width, "height": height}, **options), []
        page.set_default_timeout(30_000)
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith(url) or faults.append(request.url)
        )
        page.goto(url)
        yield page
        browser.close()
    assert faults == []


def address(peer):
    peer.wait(lambda: "the live page is at" in peer.log or "Traceback" in peer.log)
    return re.search(r"http://localhost:\d+", peer.log)[0]


def await_verdict(page, verdict):
    page.wait_for_selector(f"#banner[data-verdict={verdict}]")


def frames_of(page):
    """Reload the page, and return the list that its frames go to."""
    frames = []
    page.on(
        "websocket",
        lambda live: live.on("framereceived", lambda text: frames.append(json.loads(text))),
    )
    page.reload()
    await_verdict(page, "guaranteed")
    return frames


def start_view(peer, port=0):
    return _start(peer, "view", "--port", port)


def start_demo(peer, *arguments):
    return _start(peer, "demo", *arguments, "--view", "--port", 0, "--out", peer.folder / "out")


def _start(peer, *arguments):
    with (peer.folder / "log").open("ab") as log:
        peer.processes.append(subprocess.Popen(command_line(*arguments), stdout=log, stderr=log))
    return peer.processes[-1]
