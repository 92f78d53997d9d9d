"""Choosing JAX devices, and sharing them among threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ecosweep.errors import InputError

CHOICES = ("auto", "cpu", "gpu")


def check_choice(choice: object) -> str:
    if choice not in CHOICES:
        raise InputError(f'device must be "auto", "cpu" or "gpu", not {choice!r}')
    return str(choice)


class Devices:
    """This process's devices of one platform."""

    def __init__(self, choice: str) -> None:
        self._devices = _find(choice)
        self._load = [0] * len(self._devices)
        self._lock = threading.Lock()
        self.platform: str = self._devices[0].platform
        kind = self._devices[0].device_kind
        self.name = self.platform if kind == self.platform else f"{self.platform} ({kind})"

    def default_workers(self) -> int:
        """One for each device, except that the single CPU device stands for all the cores."""
        from dask.system import cpu_count  # knows of CPU affinity and of a container's quota

        return cpu_count() if self.platform == "cpu" and len(self._devices) == 1 else len(self._devices)

    @contextmanager
    def least_busy(self) -> Iterator[Any]:
        with self._lock:
            index = self._load.index(min(self._load))
            self._load[index] += 1
        try:
            yield self._devices[index]
        finally:
            with self._lock:
                self._load[index] -= 1


def _find(choice: str) -> list[Any]:
    import jax

    if choice != "cpu":
        # Asked for by name, since JAX's default falls back to the CPU in silence.
        try:
            return jax.local_devices(backend="gpu")
        except RuntimeError as error:
            if choice == "gpu":
                raise InputError(
                    "a GPU was asked for, and JAX finds none. On a machine with an NVIDIA GPU, install ecosweep "
                    'with its extra cuda12 or cuda13, or run `pip install "jax[cuda12]"`. Or use --device cpu.\n'
                    f"JAX says: {error}"
                ) from None
    return jax.local_devices(backend="cpu")
