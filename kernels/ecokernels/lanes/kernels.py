"""One system's kernels on one device: compiled on first use, and fed from NumPy arrays of any length."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from numpy.typing import DTypeLike

from ecokernels.lanes.jobs import (
    Column,
    FieldJob,
    Leg,
    LegJob,
    Linearisation,
    PerPoint,
    Ray,
    Root,
    RootJob,
    Screened,
    ScreenJob,
    Section,
    Trap,
    TrapJob,
    TrapSize,
)
from ecokernels.system import LARGEST_UNROLLED, Array, System, Tree

if TYPE_CHECKING:
    from ecokernels.lanes.queue import Program


class Sizes(NamedTuple):
    lanes: int
    #: Jobs in one call. It is fixed, so that one executable serves every grid.
    queue: int
    #: For calls with so few jobs that moving the whole queue to the device would cost more than doing them.
    small: "Sizes | None" = None

    def lanes_of(self, kernel: str) -> int:
        """As many bytes of lanes in either precision."""
        return self.lanes * 8 // np.dtype(_dtype(kernel)).itemsize


# A CPU wants its lanes in the first-level cache, and few of them idle behind the last job. A GPU wants about
# a thousand for each of its multiprocessors, and a queue long enough to refill them several times.
# A power of two would put all the rows of the CPU's queue in the same set of its cache.
SIZES = {"cpu": Sizes(32, 4104), "gpu": Sizes(2**17, 2**20, small=Sizes(2**12, 2**15))}
# LLVM's first level compiles these loops in half the time, and they run no slower.
_COMPILER_OPTIONS: dict[str, Tree] = {
    "cpu": {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1},
    "gpu": {},
}

KERNELS = ("field", "root", "trap", "screen", "leg", "measured leg", "implicit leg", "implicit measured leg")

#: Given a kernel's name and sizes, and a way to compile it, returns the executable, perhaps from a cache.
Provider = Callable[[str, Callable[[], Compiled]], Compiled]


def _dtype(name: str) -> type[np.floating]:
    # No verdict rests on the screen alone, and an orbit that leaves the range of float32 is just not cleared.
    return np.float32 if name == "screen" else np.float64


def _program(system: System, name: str, native: bool) -> tuple["Program", Tree]:
    """A kernel's lane program, and the shapes of its job."""
    # Imported late: with diffrax they take a second, which a run from cached executables need not spend.
    from ecokernels.lanes import legs, roots, screen

    n, s = system.size, jax.ShapeDtypeStruct((), _dtype(name))
    c, v = (s,) * system.coefficients, (s,) * n
    matrix = (v,) * n if n <= LARGEST_UNROLLED else jax.ShapeDtypeStruct((n, n), s.dtype)
    trap, measured = Trap(v, v, matrix), "measured" in name
    match name:
        case "field":
            return roots.field_program(system), FieldJob(c, v)
        case "root":
            return roots.root_program(system), RootJob(c, v, v, s)
        case "trap":
            return roots.trap_program(system), TrapJob(c, v, v, matrix, matrix, v, s)
        case "screen":
            return screen.screen_program(system), ScreenJob(c, v, trap, Ray(v, v, v))
    program = legs.leg_program(system, implicit="implicit" in name, measured=measured, native=native)
    return program, LegJob(c, v, s, s, s, Section(v, v, v, s, s), v if measured else trap, s)


def _spans(places: Tree) -> Tree:
    """Each field's first row and shape, from the rows of its entries."""
    if hasattr(places, "_fields"):
        return type(places)(*map(_spans, places))
    return int(np.min(places)), np.shape(places)


def _unpack(spans: Tree, rows: Array) -> Tree:
    if hasattr(spans, "_fields"):
        return type(spans)(*(_unpack(part, rows) for part in spans))
    first, shape = spans
    return rows[first : first + math.prod(shape)].reshape(*shape, rows.shape[1])


@jax.tree_util.register_dataclass
@dataclass
class _Results:
    rows: jax.Array
    #: The result's record, saying where in a row each field is.
    spans: Tree = field(metadata={"static": True})


def on_one(device: jax.Device) -> jax.sharding.Sharding:
    """The sharding that puts an array on this device."""
    return (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(
        device
    )


def lowered(
    system: System,
    name: str,
    sizes: Sizes,
    platform: str | None = None,
    *,
    native: bool = False,
    sharding: jax.sharding.Sharding | None = None,
) -> Lowered:
    """One of `KERNELS`, ready to compile for the device of `sharding`, or for an absent `platform`."""
    from ecokernels.lanes.queue import drain, places, result_shapes

    dtype = _dtype(name)
    with jax.enable_x64(dtype is np.float64), np.errstate(over="ignore"):
        program, job = _program(system, name, native)

        def kernel(queue: jax.Array, count: jax.Array) -> _Results:
            rows = drain(program, job, queue, count, lanes=sizes.lanes_of(name), native=native)
            return _Results(rows, _spans(places(result_shapes(program, job))))

        height = sum(leaf.size for leaf in jax.tree.leaves(job))
        queue = jax.ShapeDtypeStruct((height, sizes.queue), dtype, sharding=sharding)
        traced = jax.jit(kernel).trace(queue, jax.ShapeDtypeStruct((), np.int32, sharding=sharding))
        return traced.lower(lowering_platforms=(platform,) if platform else None)


@dataclass
class Kernels:
    system: System
    device: jax.Device
    sizes: Sizes
    provider: Provider = lambda _, build: build()
    _executables: dict[tuple[str, Sizes], Compiled] = field(default_factory=dict)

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

    def _executable(self, name: str, sizes: Sizes) -> Compiled:
        platform, sharding = self.device.platform, on_one(self.device)

        def build(native: bool = platform == "cpu") -> Compiled:
            kernel = lowered(self.system, name, sizes, native=native, sharding=sharding)
            try:
                return kernel.compile(_COMPILER_OPTIONS[platform])
            except jax.errors.JaxRuntimeError:
                # Which operations a native function may hold is up to XLA. The ordinary way is half as fast.
                if native:
                    return build(native=False)
                raise

        if (key := (name, sizes)) not in self._executables:
            self._executables[key] = self.provider(repr(key), build)
        return self._executables[key]

    def _run(self, name: str, jobs: Tree) -> Tree:
        parts = [_in_rows(leaf, _dtype(name)) for leaf in jax.tree.leaves(jobs)]
        count, small = (
            len(parts[0].point) if isinstance(parts[0], PerPoint) else parts[0].shape[1],
            self.sizes.small,
        )
        sizes = small if small and count <= small.queue else self.sizes
        height = sum(len(part.table if isinstance(part, PerPoint) else part) for part in parts)
        queue, capacity = _aligned((height, sizes.queue), _dtype(name)), sizes.queue
        with jax.enable_x64(queue.dtype == np.float64):
            executable = self._executable(name, sizes)
            output = executable.out_info
            rows = np.empty((output.rows.shape[1], count))
            for first in range(0, count, capacity):
                size = min(capacity, count - first)
                np.concatenate(
                    [_columns(part, slice(first, first + size)) for part in parts], out=queue[:, :size]
                )
                rows[:, first : first + size] = np.asarray(executable(queue, np.int32(size)).rows)[:size].T
        return _unpack(output.spans, rows)


def _in_rows(leaf: Column, dtype: DTypeLike) -> Column:
    if isinstance(leaf, PerPoint):
        return PerPoint(np.ascontiguousarray(_in_rows(leaf.table, dtype), dtype), leaf.point)
    return leaf.reshape(math.prod(leaf.shape[:-1]), leaf.shape[-1])


def _columns(part: Array | PerPoint, jobs: slice) -> Array:
    return part.table.take(part.point[jobs], axis=1) if isinstance(part, PerPoint) else part[:, jobs]


def _aligned(shape: tuple[int, int], dtype: DTypeLike) -> Array:
    """Memory that XLA can read in place, which needs a 64-byte boundary."""
    memory = np.empty(math.prod(shape) + 16, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + math.prod(shape)].reshape(shape)
