"""Choosing JAX devices, and sharing them among threads."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from ecosweep.messages.errors import InputError

if TYPE_CHECKING:
    import jax

CHOICES = ("auto", "cpu", "gpu")


def check_choice(choice: object) -> str:
    if choice not in CHOICES:
        raise InputError(f'device must be "auto", "cpu" or "gpu", not {choice!r}')
    return str(choice)


class Device(NamedTuple):
    platform: str
    name: str


class Devices:
    """This process's devices of one platform."""

    def __init__(self, choice: str) -> None:
        self._devices = _find(choice)
        self._load = [0] * len(self._devices)
        self._lock = threading.Lock()
        platform, kind = self._devices[0].platform, self._devices[0].device_kind
        self.device = Device(platform, platform if kind == platform else f"{platform} ({kind})")
        #: Whether there is just JAX's usual CPU device, which stands for all the cores.
        self.are_cores = platform == "cpu" and len(self._devices) == 1

    def default_workers(self) -> int:
        return cores() if self.are_cores else len(self._devices)

    @contextmanager
    def least_busy(self) -> Iterator[jax.Device]:
        with self._lock:
            index = self._load.index(min(self._load))
            self._load[index] += 1
        try:
            yield self._devices[index]
        finally:
            with self._lock:
                self._load[index] -= 1


def cores() -> int:
    """Those that this process may use."""
    from dask.system import cpu_count  # knows of CPU affinity and of a container's quota

    # Not every SLURM confines a job to the cores that it was given.
    allotted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(allotted)) if allotted.isdecimal() else cpu_count()


def _find(choice: str) -> list[jax.Device]:
    import jax

    if choice != "cpu":
        # Asked for by name, since JAX's default falls back to the CPU in silence.
        try:
            return jax.local_devices(backend="gpu")
        except (RuntimeError, AssertionError) as error:  # the second under JAX_PLATFORMS=cuda
            if choice == "gpu":
                raise InputError(
                    "a GPU was asked for, and JAX finds none. On a machine with an NVIDIA GPU, install "
                    'ecosweep with its extra cuda12 or cuda13, or run `pip install "jax[cuda12]"`. '
                    f"Or use --device cpu.\nJAX says: {str(error) or 'no backend'}"
                ) from None
    return jax.local_devices(backend="cpu")
