"""Progress of work whose length is not known beforehand: what it is doing, and for how long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ecosweep.running.display import duration

#: Seconds between two reports, and before the first, so that quick work stays silent.
IN_A_TERMINAL, IN_A_LOG = 1.0, 15.0

_STAGES: ContextVar[list[str]] = ContextVar("stages")


@contextmanager
def stage(words: str) -> Iterator[None]:
    """Name the work inside. Stages nest, and the outermost reports them all on standard error."""
    if (stages := _STAGES.get(None)) is not None:
        stages.append(words)
        try:
            yield
        finally:
            stages.pop()
        return
    stages, began = [words], time.monotonic()
    token = _STAGES.set(stages)
    try:
        with _reporting(lambda: f"{': '.join(stages)} ({duration(time.monotonic() - began)})"):
            yield
    finally:
        _STAGES.reset(token)


@contextmanager
def _reporting(line: Callable[[], str]) -> Iterator[None]:
    ended = threading.Event()

    def log() -> None:
        while not ended.wait(IN_A_LOG):
            print(line(), file=sys.stderr, flush=True)

    def redraw() -> None:
        if ended.wait(IN_A_TERMINAL):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        console = Console(stderr=True)
        with Live(
            Text(line()), console=console, transient=True, auto_refresh=False, redirect_stdout=False
        ) as live:
            while not ended.wait(IN_A_TERMINAL):
                live.update(Text(line()), refresh=True)

    # A thread, since a single call of a kernel can take minutes.
    reporter = threading.Thread(target=redraw if sys.stderr and sys.stderr.isatty() else log, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        ended.set()
        reporter.join()
