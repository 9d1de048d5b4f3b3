"""`veplab run` as a process with its page, and a browser to look at it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from waiting import wait_for

#: The simulator and the driver take far less time over larger batches.
BATCHED = "board.usb_batch_ms = 32\n"
QUIET = BATCHED + "[noise]\nbackground_uv = 4\nblinks_per_minute = 0\n"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class LiveService:
    process: subprocess.Popen
    #: As it was printed, for a browser.
    url: str
    folder: Path
    log: Path

    @property
    def root(self):
        return self.url.partition("?")[0]

    @property
    def bearer(self):
        return {"Authorization": f"Bearer {self.url.partition('?token=')[2]}"}

    def request(self, path, body=None, **headers):
        """The status and the text of the answer."""
        headers = self.bearer | {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            with _DIRECT.open(
                urllib.request.Request(self.root + path, body, headers), timeout=60
            ) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def get(self, path="api/state"):
        return json.loads(self.request(path)[1])

    def order(self, command, **more):
        body = json.dumps({"command": command, **more}).encode()
        status, text = self.request("api/command", body, Content_Type="application/json")
        assert status == 200, text

    def until(self, condition):
        return wait_for(lambda: condition(state := self.get()) and state, 200)

    def end(self):
        """Press Ctrl-C, and return all that was printed."""
        if sys.platform == "win32":
            pytest.skip("All passed up to Ctrl-C, which Windows cannot send to one process")
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(200) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
        return self.log.read_text()


@contextmanager
def live_service(
    folder,
    *options,
    scenario=QUIET,
    settings="",
    environment=None,
    wrapper=(),
    command="run",
    out="run",
):
    """`wrapper` is a command, such as a terminal's, that runs the arguments which follow it."""
    (folder / "scenario.toml").write_text(scenario)
    (folder / "settings.toml").write_text(settings)
    arguments = [command, "--source", "sim:scenario.toml", "--stimulus", "headless"]
    arguments += ["--config", "settings.toml", "--out", out, *options]
    with served(folder, *arguments, environment=environment, wrapper=wrapper) as service:
        yield replace(service, folder=folder / out)


@contextmanager
def served(folder, *arguments, environment=None, wrapper=()):
    """Any command that serves the page."""
    command = [*wrapper, sys.executable, "-P", "-m", "veplab", *map(str, arguments)]
    command += [] if "BROWSER" in (environment or {}) else ["--no-browser"]
    command += [] if "--http-port" in arguments else ["--http-port", "0"]
    log = folder / "log.txt"
    with (
        log.open("w") as file,
        subprocess.Popen(
            command, cwd=folder, stdout=file, stderr=file, env={**os.environ, **(environment or {})}
        ) as process,
    ):

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"page is at (\S+)\n", log.read_text())

        try:
            yield LiveService(process, wait_for(address)[1], folder, log)
        finally:
            process.kill()


@contextmanager
def chromium_page(width=1440, height=900, display=None, calm=True, touch=False):
    """A page that fails its test on a script error or a request to another machine.

    With a `display`, it is a real window at the top left.
    """
    from playwright.sync_api import sync_playwright

    # The build that has no window costs half as much.
    names = ("chromium-headless-shell", "chromium", "chromium-browser")[1 if display else 0 :]
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    assert path, "Install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--window-position=0,0", f"--window-size={width},{height}"]
        browser = playwright.chromium.launch(
            executable_path=path, args=flags, headless=not display, env=display and display.env
        )
        size = (
            {"no_viewport": True} if display else {"viewport": {"width": width, "height": height}}
        )
        # That has the raw traces redrawn less often, which halves what a browser costs.
        page = browser.new_page(
            **size, has_touch=touch, reduced_motion="reduce" if calm else "no-preference"
        )
        page.set_default_timeout(200_000)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        local = ("http://127.0.0.1:", "data:", "file:")
        page.on("request", lambda r: r.url.startswith(local) or faults.append(r.url))
        yield page
        browser.close()
    assert not faults
