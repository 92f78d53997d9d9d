"""Turning signals into an exception, so that a process that is told to stop can put its affairs in order."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Seconds after which a signal is sent again, if its exception was raised where Python discards exceptions.
RETRY = 0.05


class Interrupted(KeyboardInterrupt):
    """Its argument is the signal."""


@contextmanager
def interrupting(*signals: signal.Signals) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: object) -> None:
        raise Interrupted(signal.Signals(number))

    def discarded(event: "sys.UnraisableHookArgs") -> None:
        # JAX runs Python code in a callback of the garbage collector, which is such a place.
        if isinstance(event.exc_value, Interrupted):
            threading.Timer(RETRY, os.kill, (os.getpid(), event.exc_value.args[0])).start()
        else:
            hook(event)

    hook, sys.unraisablehook = sys.unraisablehook, discarded
    handlers = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
