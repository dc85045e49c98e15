"""Headless Chromium, driven through a pipe by its DevTools protocol."""

import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
DESKTOP, PHONE = (1280, 720), (390, 750)


class Browser:
    def __init__(self, process):
        self._process, self._unread, self._session = process, b"", {}
        self._events, self.complaints = set(), []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 120)[0], "Chromium does not answer"
            if not (more := self._process.stdout.read(1 << 20)):
                raise EOFError
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        self._events.add(event := message.get("method"))
        if event in ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"):
            self.complaints.append(message["params"])
        return message

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while "id" not in (answer := self._next()):
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, size):
        phone = size == PHONE
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": phone}
        self.call("Emulation.setDeviceMetricsOverride", **screen)
        self.call("Emulation.setTouchEmulationEnabled", enabled=phone)
        self._events.clear()
        self.call("Page.navigate", url=path.resolve().as_uri())
        while "Page.loadEventFired" not in self._events:
            self._next()

    def evaluate(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def bounds(self, selector):
        return self.evaluate(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")

    def tap(self, selector, across, up):
        """With a finger, at shares of an element's width and height. It gives the tip's lines."""
        box = self.bounds(selector)
        finger = {"x": box["left"] + across * box["width"], "y": box["bottom"] - up * box["height"]}
        self.call("Input.dispatchTouchEvent", type="touchStart", touchPoints=[finger])
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        return self.evaluate("document.querySelector('.tip:not([hidden])')?.textContent.split('\\n')")


@contextmanager
def chromium(folder):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    flags = [*FLAGS.split(), f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    line = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program, *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with (folder / "log").open("w") as log, subprocess.Popen(line, stderr=log, **pipes) as process:
        try:
            yield Browser(process)
        except (EOFError, BrokenPipeError):
            if "No usable sandbox" in (folder / "log").read_text():
                pytest.skip("Chromium's sandbox is not allowed on this machine")
            raise
        finally:
            process.terminate()
