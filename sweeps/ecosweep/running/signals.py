"""Turning signals into an exception, so that a process that is told to stop can put its affairs in order."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Seconds after which a signal is sent again, if it came where no exception can be raised.
RETRY = 0.05


class Interrupted(KeyboardInterrupt):
    """Its argument is the signal."""


def _imports_under_way(frame: FrameType | None) -> int:
    callers = traceback.walk_stack(frame) if frame else ()
    return sum(caller.f_code.co_filename.startswith("<frozen importlib") for caller, _ in callers)


@contextmanager
def interrupting(*signals: signal.Signals) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    outer, retries = _imports_under_way(sys._getframe()), list[threading.Timer]()

    def again(number: int) -> None:
        retries.append(threading.Timer(RETRY, os.kill, (os.getpid(), number)))
        retries[-1].start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        # An exception in the set-up of an extension module, such as JAX's, crashes the process.
        if _imports_under_way(frame) <= outer:
            raise Interrupted(signal.Signals(number))
        again(number)

    def discarded(event: "sys.UnraisableHookArgs") -> None:
        # JAX runs Python code in a callback of the garbage collector, which is such a place.
        if isinstance(event.exc_value, Interrupted):
            again(event.exc_value.args[0])
        else:
            hook(event)

    hook, sys.unraisablehook = sys.unraisablehook, discarded
    handlers = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
