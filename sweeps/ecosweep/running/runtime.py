"""Settings for a whole process, made before JAX starts. A user's own program keeps its own."""

import atexit
import gc
import os
import sys
import threading

_ASYNCHRONOUS = "JAX_CPU_ENABLE_ASYNC_DISPATCH"
_taken_over = threading.Event()


def take_over() -> None:
    """For a process that runs ecosweep and nothing else."""
    _taken_over.set()
    # Seeking garbage among JAX's objects at its start and end takes 0.7 s.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Every core has a batch of its own, and XLA's threads would spin between the calls handed to them.
    os.environ.setdefault(_ASYNCHRONOUS, "0")


def keep_to_one_core() -> None:
    """XLA still hands parts of a call to a pool, whose threads then spin in search of each other's work."""
    # With asynchronous dispatch, all calls would go through the one thread.
    if os.environ.get(_ASYNCHRONOUS) == "0":
        os.environ.setdefault("PJRT_NPROC", "1")


def keep_to_the_cpu() -> None:
    """JAX would open every GPU that it sees. A user's own program may want one later, and so keeps them."""
    if _taken_over.is_set():
        os.environ["JAX_PLATFORMS"] = "cpu"
        if jax := sys.modules.get("jax"):
            jax.config.update("jax_platforms", "cpu")
