"""Headless Chromium, driven over a pipe with its own DevTools protocol. That needs no port and no driver."""

import base64
import itertools
import json
import os
import select
import shutil
import subprocess

PROGRAMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
    "--window-size=1300,900",
]
#: Seconds for any answer, on a machine that is busy with other tests.
PATIENCE = 120


def program():
    return next(filter(None, map(shutil.which, PROGRAMS)), None)


class Browser:
    """One tab. `events` has what it has reported since the page was opened."""

    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium reads descriptor 3 and writes descriptor 4.
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", program(), *flags, "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self.numbers, self.unread, self.events, self.tab = itertools.count(1), b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.tab = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def close(self):
        self.process.stdin.close()  # which ends it
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def _read(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "the browser does not answer"
            more = self.process.stdout.read(2**20)
            assert more, "the browser has ended"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        message = {"id": next(self.numbers), "method": method, "params": params, **self.tab}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._read()).get("id") != message["id"]:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def reported(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def run(self, code, *arguments):
        """The value of a JavaScript expression; or with arguments, of that function at them."""
        code = f"({code})(...{json.dumps(arguments)})" if arguments else code
        answer = self.call("Runtime.evaluate", expression=code, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer["result"].get("description")
        return answer["result"].get("value")

    def open(self, path):
        """Returns once the explorer, which is then `page`, has drawn its first point."""
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.reported("Page.loadEventFired"):
            self._read()
        self.run("opened.then((explorer) => { window.page = explorer; })")

    def complaints(self):
        """Errors. The page's policy makes one of any attempt to load something."""
        logged = [each for each in self.reported("Log.entryAdded") if each["entry"]["level"] == "error"]
        return self.reported("Runtime.exceptionThrown") + logged

    def text(self, selector):
        return self.run("(selector) => document.querySelector(selector).innerText", selector)

    def pixel(self, plot, x, y):
        """Where these values are on the screen, by plotly's account and not by the page's own."""
        return self.run(
            """(id, x, y) => {
                const plot = document.getElementById(id), { xaxis, yaxis } = plot._fullLayout;
                const { left, top } = plot.querySelector(".nsewdrag").getBoundingClientRect();
                return { x: left + xaxis.d2p(x), y: top + yaxis.d2p(y) };
            }""",
            *(plot, x, y),
        )

    def hover(self, plot, x, y):
        self.call("Input.dispatchMouseEvent", type="mouseMoved", **self.pixel(plot, x, y))

    def drag(self, plot, *places):
        pixels, left = [self.pixel(plot, *place) for place in places], {"button": "left", "clickCount": 1}
        self.call("Input.dispatchMouseEvent", type="mousePressed", **pixels[0], **left)
        for pixel in pixels[1:]:
            self.call("Input.dispatchMouseEvent", type="mouseMoved", buttons=1, **pixel, **left)
        self.call("Input.dispatchMouseEvent", type="mouseReleased", **pixels[-1], **left)
        self.run("page.busy")

    def click(self, plot, x, y):
        self.drag(plot, (x, y))

    def press(self, key, code):
        for type_ in ("rawKeyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=type_, key=key, windowsVirtualKeyCode=code)
        self.run("page.busy")

    def screenshot(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", optimizeForSpeed=True, **options)["data"])
