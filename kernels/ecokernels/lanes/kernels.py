"""One system's kernels on one device: compiled on first use, and fed from NumPy arrays of any length."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from ecokernels.lanes.jobs import (
    FieldJob,
    Leg,
    LegJob,
    Linearisation,
    Root,
    RootJob,
    Screened,
    ScreenJob,
    TrapJob,
    TrapSize,
)
from ecokernels.system import LARGEST_UNROLLED, Array, System


class Sizes(NamedTuple):
    lanes: int
    #: Jobs in one call. It is fixed, so that one executable serves every grid.
    queue: int


# A CPU wants its lanes in the first-level cache, and few of them idle behind the last job. A GPU wants about a
# thousand for each of its multiprocessors, and a queue long enough to refill them several times.
# A power of two would put all the rows of the CPU's queue in the same set of its cache.
SIZES = {"cpu": Sizes(32, 4104), "gpu": Sizes(2**17, 2**20)}
# LLVM's first level compiles these loops in half the time, and they run no slower.
_COMPILER_OPTIONS = {
    "cpu": {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1},
    "gpu": {},
}

#: Given a kernel's name and a way to compile it, returns the executable, perhaps from a cache.
Provider = Callable[[str, Callable[[], Any]], Any]


def _program(system: System, name: str) -> Any:
    # Imported late: with diffrax they take a second, which a run from cached executables need not spend.
    from ecokernels.lanes import legs, roots, screen

    if name.endswith("leg"):
        return legs.leg_program(system, implicit="implicit" in name, measured="measured" in name)
    programs = {
        "screen": screen.screen_program,
        "field": roots.field_program,
        "root": roots.root_program,
        "trap": roots.trap_program,
    }
    return programs[name](system)


def _in_a_lane(array: Array) -> Any:
    if array.ndim == 1 or (array.ndim == 3 and len(array) > LARGEST_UNROLLED):
        return jax.ShapeDtypeStruct(array.shape[:-1], np.float64)
    return tuple(map(_in_a_lane, array))


def _spans(places: Any) -> Any:
    """Each field's first row and shape, from the rows of its entries."""
    if hasattr(places, "_fields"):
        return type(places)(*map(_spans, places))
    return int(np.min(places)), np.shape(places)


def _unpack(spans: Any, rows: Array) -> Any:
    if hasattr(spans, "_fields"):
        return type(spans)(*(_unpack(part, rows) for part in spans))
    first, shape = spans
    return rows[first : first + math.prod(shape)].reshape(*shape, rows.shape[1])


@jax.tree_util.register_dataclass
@dataclass
class _Results:
    rows: Any
    #: The result's record, saying where in a row each field is.
    spans: Any = field(metadata={"static": True})


def on_one(device: Any) -> Any:
    """The sharding that puts an array on this device."""
    return (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(
        device
    )


def traced(system: System, name: str, jobs: Any, sizes: Sizes, *, native: bool, sharding: Any = None) -> Any:
    """A kernel for jobs shaped like these, ready to be lowered for any platform."""
    from ecokernels.lanes.queue import drain, places, result_shapes

    program, job = _program(system, name), jax.tree.map(_in_a_lane, jobs)

    def kernel(queue: jax.Array, count: jax.Array) -> _Results:
        rows = drain(program, job, queue, count, lanes=sizes.lanes, native=native)
        return _Results(rows, _spans(places(result_shapes(program, job))))

    height = sum(leaf.size for leaf in jax.tree.leaves(job))
    queue = jax.ShapeDtypeStruct((height, sizes.queue), np.float64, sharding=sharding)
    return jax.jit(kernel).trace(queue, jax.ShapeDtypeStruct((), np.int32, sharding=sharding))


@dataclass
class Kernels:
    system: System
    device: Any
    sizes: Sizes
    provider: Provider = lambda _, build: build()
    _executables: dict[str, Any] = field(default_factory=dict)

    def legs(self, jobs: LegJob, *, implicit: bool, measured: bool) -> Leg:
        return self._run("implicit " * implicit + "measured " * measured + "leg", jobs)

    def screen(self, jobs: ScreenJob) -> Screened:
        return self._run("screen", jobs)

    def linearise(self, jobs: FieldJob) -> Linearisation:
        return self._run("field", jobs)

    def roots(self, jobs: RootJob) -> Root:
        return self._run("root", jobs)

    def traps(self, jobs: TrapJob) -> TrapSize:
        return self._run("trap", jobs)

    def _executable(self, name: str, jobs: Any) -> Any:
        platform, sharding = self.device.platform, on_one(self.device)

        def build(native: bool = platform == "cpu") -> Any:
            lowered = traced(self.system, name, jobs, self.sizes, native=native, sharding=sharding).lower()
            try:
                return lowered.compile(_COMPILER_OPTIONS[platform])
            except jax.errors.JaxRuntimeError:
                # Which operations a native function may hold is up to XLA. The ordinary way is half as fast.
                if native:
                    return build(native=False)
                raise

        if name not in self._executables:
            self._executables[name] = self.provider(name, build)
        return self._executables[name]

    def _run(self, name: str, jobs: Any) -> Any:
        count, capacity = jobs.coefficients.shape[-1], self.sizes.queue
        parts = [leaf.reshape(math.prod(leaf.shape[:-1]), count) for leaf in jax.tree.leaves(jobs)]
        queue = _aligned((sum(map(len, parts)), capacity))
        with jax.enable_x64(True):
            executable = self._executable(name, jobs)
            output = executable.out_info
            rows = np.empty((output.rows.shape[1], count))
            for first in range(0, count, capacity):
                size = min(capacity, count - first)
                np.concatenate([part[:, first : first + size] for part in parts], out=queue[:, :size])
                rows[:, first : first + size] = np.asarray(executable(queue, np.int32(size)).rows)[:size].T
        return _unpack(output.spans, rows)


def _aligned(shape: tuple[int, int]) -> Array:
    """Memory that XLA can read in place, which needs a 64-byte boundary."""
    memory = np.empty(shape[0] * shape[1] + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + shape[0] * shape[1]].reshape(shape)
