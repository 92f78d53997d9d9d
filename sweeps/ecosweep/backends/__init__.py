"""JAX's devices, whatever `JAX_PLATFORMS` leaves out."""

import os
import threading

import jax

_starting = threading.Lock()


def devices(platform: str) -> list[jax.Device]:
    """Raises RuntimeError if there are none.

    A GPU site's `JAX_PLATFORMS=cuda` removes the CPU too. It is added last, so the user's default stays.
    """
    with _starting:
        # Unlike its other settings, JAX does not read this one from the environment.
        if os.environ.get("JAX_CPU_ENABLE_ASYNC_DISPATCH") == "0":
            jax.config.update("jax_cpu_enable_async_dispatch", False)
        if platform == "cpu":
            # JAX starts all its platforms at once, and would reserve most of each GPU's memory.
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        chosen = jax.config.values["jax_platforms"]
        if not chosen or "cpu" in chosen.split(","):
            return jax.local_devices(backend=platform)
        jax.config.update("jax_platforms", f"{chosen},cpu")
        try:
            return jax.local_devices(backend=platform)
        finally:
            jax.config.update("jax_platforms", chosen)


def for_small_work() -> jax.Device:
    """The CPU; or JAX's default device, if the user's own code has already started JAX without one."""
    try:
        return devices("cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]
