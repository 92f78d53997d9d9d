"""A worker process of a local run, for machines with more cores than threads can use.

`multiprocessing` would not do. Forking hangs once JAX has run; spawning runs the user's script again unless
it is guarded; and its workers outlive a parent that is killed.
"""

import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, cast

from ecosweep.engine.cache import NotCachedError, loading_only
from ecosweep.running import runtime
from ecosweep.running.executor import Batch
from ecosweep.running.order import Delivery, Order, describe


class WorkerProcess:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "JAX_PLATFORMS": "cpu"},
            start_new_session=True,  # Ctrl-C is the parent's to answer
        )
        self.alive = True
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)

    def work(self, order: Order, batch: Batch, may_compile: bool) -> Delivery | None:
        """None if it lacks a kernel that it may not compile, or is no longer `alive`."""
        try:
            pickle.dump((order, batch, may_compile), self._requests)
            self._requests.flush()
            return pickle.load(self._replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.alive = False
            return None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


def _work(order: Order, batch: Batch, may_compile: bool) -> Delivery | None:
    if may_compile:
        loading_only.clear()
    else:
        loading_only.set()
    try:
        return order.work(batch)
    except NotCachedError:
        return None


def _serve() -> None:
    runtime.take_over()
    runtime.keep_to_one_core()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not land among the replies
    requests: queue.SimpleQueue[tuple[Order, Batch, bool]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent is gone, and nobody waits for the batch in hand
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        importlib.import_module("ecosweep.engine.points")  # before its first batch is known
        describe("cpu")
        while True:
            pickle.dump(_work(*requests.get()), replies)
            replies.flush()
    finally:  # after an error the parent does the batch itself, and so meets the error first hand
        os._exit(1)


if __name__ == "__main__":
    _serve()
