"""Choosing JAX devices, and sharing them among threads."""

from __future__ import annotations

import importlib.util
import os
import runpy
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ecosweep.messages.errors import InputError
from ecosweep.running import runtime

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
    """This process's devices of one platform. Given their number, `share` says which to keep."""

    def __init__(self, choice: str, share: Callable[[int], slice] | None = None) -> None:
        found = _find(choice)
        self._devices = found[share(len(found))] if share and len(found) > 1 else found
        self._load = [0] * len(self._devices)
        self._lock = threading.Lock()
        platform, kind = self._devices[0].platform, self._devices[0].device_kind
        self.device = Device(platform, platform if kind == platform else f"{platform} ({kind})")
        #: Whether there is just JAX's usual CPU device, which stands for all the cores.
        self.are_cores = platform == "cpu" and len(found) == 1
        #: Batches that a worker computes at once. A GPU goes on with one while the host prepares another.
        self.depth = 1 if self.are_cores else 2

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


def in_job_without_gpu() -> bool:
    """Not every SLURM hides a node's GPUs from a job that was given none."""
    given = ["SLURM_JOB_GPUS", "SLURM_GPUS_ON_NODE", "SLURM_SHARDS_ON_NODE"]
    if "CUDA_VISIBLE_DEVICES" in os.environ:  # without it, the other is left over from the submitting shell
        given.append("SLURM_STEP_GPUS")
    return "SLURM_JOB_ID" in os.environ and not any(map(os.environ.get, given))


def is_cpu(choice: str) -> bool:
    """Whether that is certain without JAX, which takes seconds to ask."""
    without_gpu = in_job_without_gpu() or not importlib.util.find_spec("jax_plugins")
    return choice == "cpu" or (choice == "auto" and without_gpu)


def memory() -> int:
    """The bytes that this process may use, within a container's or a SLURM job's limit."""
    # This one file, since the whole package would hold up every thread for a second.
    package = importlib.util.find_spec("distributed")
    assert package and package.origin
    return int(runpy.run_path(str(Path(package.origin).with_name("system.py")))["MEMORY_LIMIT"])


def _find(choice: str) -> list[jax.Device]:
    from ecosweep import backends

    if choice == "gpu" or (choice == "auto" and not in_job_without_gpu()):
        # Asked for by name, since JAX's default falls back to the CPU in silence, and kernels are PTX.
        try:
            return backends.devices("cuda")
        except RuntimeError as error:
            if choice == "gpu":
                raise InputError(
                    "a GPU was asked for, and JAX finds none. On a machine with an NVIDIA GPU, install "
                    'ecosweep with its extra cuda12 or cuda13, or run `pip install "jax[cuda12]"`. '
                    f"Or use --device cpu.\nJAX says: {error}"
                ) from None
    else:
        runtime.keep_to_the_cpu()
    try:
        return backends.devices("cpu")
    except RuntimeError as error:
        raise InputError(
            "JAX cannot compute on the CPU. Before Python starts, unset JAX_PLATFORMS, or set it to "
            f'"cpu" or "cuda,cpu".\nJAX says: {error}'
        ) from None
