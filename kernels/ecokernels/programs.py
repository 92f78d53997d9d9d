"""Executables: compiled side by side when first needed, and run on arrays that stay on the device."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from ecokernels.batch import Batch
from ecokernels.compiler import on_one, options_for
from ecokernels.kernels import TABLES, Arrays, run
from ecokernels.layout import Plan, Pool, Queue, input_arrays, plan_arrays, pool_arrays, screen_arrays
from ecokernels.system import Array, System, Tree

Shapes = dict[str, jax.ShapeDtypeStruct]


class Program(NamedTuple):
    """A function from the arrays that it may write and those that it reads, to the former and a result."""

    #: Determines its code, with the shapes.
    key: str
    function: Callable[[Arrays, Tree], tuple[Arrays, Tree]]
    written: Shapes
    read: Tree
    optimised: bool = True
    #: What to compile if this version of JAX or XLA refuses it.
    fallback: "Program | None" = None
    #: Whether it works on blocks, for which XLA's newer emitters write faster loops.
    blocks: bool = False
    #: A kernel's.
    queue: Queue | None = None
    #: A director may be left out while this is empty.
    serves: Queue | None = None


def kernel(system: System, queue: Queue, pool: Pool, lanes: int, native: bool) -> Program:
    shapes = pool_arrays(pool) | screen_arrays(pool)
    shapes["coefficients"] = jax.ShapeDtypeStruct((pool.points, system.coefficients), np.float64)
    target, *sources = TABLES[queue]
    if system.constants:
        shapes["constants"] = jax.ShapeDtypeStruct((system.constants,), np.float64)
        sources = [*sources, "constants"]
    # A block's matrix products are a library's.
    native &= system.unrolled
    return Program(
        repr((system.key, queue.name, lanes, native, native and pool.brief)),
        lambda written, read: (
            run(system, queue, written, read, lanes=lanes, native=native, brief=pool.brief),
            None,
        ),
        {name: shapes[name] for name in ("control", target)},
        {name: shapes[name] for name in ("queues", "coefficients", *sources)},
        # Beyond the plane, a single orbit can take a million steps.
        not pool.brief or (pool.size > 2 and "LEG" in queue.name),
        # Which operations a native function may hold is up to XLA. The ordinary way is half as fast.
        kernel(system, queue, pool, lanes, False) if native else None,
        not system.unrolled,
        queue,
    )


def director(function: Callable[..., Tree], pool: Pool, plan: Plan, *, planned: bool, **more: int) -> Program:
    """A function of a `Batch` and, if it is `planned`, of the `Plan`. It serves every model of its layout."""

    def traced(written: Arrays, read: Arrays) -> tuple[Arrays, Tree]:
        batch = Batch(pool, written, read)
        result = function(batch, plan, **more) if planned else function(batch)
        return batch.arrays, result

    traced.__name__, inputs = function.__name__, input_arrays(pool, plan)
    return Program(
        repr((function.__name__, pool, planned and plan, more)),
        traced,
        pool_arrays(pool) | (plan_arrays(pool, plan) if planned else {}),
        inputs if planned else {"settings": inputs["settings"]},
        not pool.brief,
    )


def lowered(program: Program, platform: str | None = None, device: jax.Device | None = None) -> Lowered:
    """Ready to compile for `device`, or for an absent `platform`."""
    sharding = device and on_one(device)
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), (program.written, program.read)
    )
    with jax.enable_x64(True):
        traced = jax.jit(program.function, donate_argnums=0).trace(*shapes)
        return traced.lower(lowering_platforms=(platform,) if platform else None)


#: Given a key that determines an executable, and a way to compile it, returns it, perhaps from a cache.
Provider = Callable[[str, Callable[[], Compiled]], Compiled]


@dataclass
class Machine:
    """One device, with the executables and the arrays that were used on it last."""

    device: jax.Device
    provider: Provider = lambda _, build: build()
    #: Calls, waits, and bytes to and from the device, for benchmarks.
    traffic: Counter[str] = field(default_factory=Counter)
    _executables: dict[str, Compiled] = field(default_factory=dict)
    _idle: list[tuple[tuple[type, Pool, Plan], Arrays]] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    # Loaded executables hold memory and address space, so a long-lived process keeps only the latest.
    EXECUTABLES_KEPT = 160

    def _compile(self, program: Program) -> Compiled:
        options = dict(options_for(self.device))
        if not program.optimised:
            options["xla_backend_optimization_level"] = 0
        if program.blocks:
            options.pop("xla_cpu_use_fusion_emitters", None)
        try:
            return lowered(program, device=self.device).compile(options)
        except Exception:
            if program.fallback:
                return self._compile(program.fallback)
            raise

    def executables(self, programs: Iterable[Program]) -> list[Compiled]:
        keyed = [
            (
                repr((program.key, program.optimised, jax.tree.map(_shape, (program.written, program.read)))),
                program,
            )
            for program in programs
        ]
        with self._lock:
            known = {key: self._executables.pop(key) for key, _ in keyed if key in self._executables}
            self._executables |= known
        if missing := {key: program for key, program in keyed if key not in known}:
            pool = ThreadPoolExecutor(min(len(missing), cores()), thread_name_prefix="ecosweep-compile")
            try:
                built = pool.map(
                    lambda key: self.provider(key, partial(self._compile, missing[key])), missing
                )
                known |= zip(missing, built, strict=True)
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
            with self._lock:
                self._executables = dict(list((self._executables | known).items())[-self.EXECUTABLES_KEPT :])
        return [known[key] for key, _ in keyed]

    def borrow(self, layout: tuple[type, Pool, Plan], blank: Callable[[Shapes], Arrays]) -> Arrays:
        """Arrays that hold anything. Making them anew would take longer than a small batch."""
        with self._lock:
            # Those of another layout go, so that no more are held than were ever in use at once.
            idle, self._idle = self._idle, [each for each in self._idle if each[0] == layout]
            if self._idle:
                return self._idle.pop()[1]
        spare = idle[-1][1] if idle and idle[-1][0][0] is layout[0] else {}
        shapes = pool_arrays(layout[1]) | plan_arrays(*layout[1:])
        kept = {
            name: spare[name] for name in shapes.keys() & spare if _shape(spare[name]) == _shape(shapes[name])
        }
        return kept | blank({name: shape for name, shape in shapes.items() if name not in kept})

    def give_back(self, layout: tuple[type, Pool, Plan], arrays: Arrays) -> None:
        with self._lock:
            self._idle.append((layout, arrays))

    def send(self, arrays: Tree) -> Tree:
        self.traffic["bytes"] += sum(array.nbytes for array in jax.tree.leaves(arrays))
        return self.put(arrays)

    def put(self, arrays: Tree, may_alias: bool | None = None) -> Tree:
        placed = jax.device_put(arrays, self.device, may_alias=may_alias)
        # A CPU hands a call to another thread if its arrays are still being copied, and so all that follow.
        return jax.block_until_ready(placed) if self.device.platform == "cpu" else placed

    def receive(self, arrays: Tree) -> Tree:
        """This is the one place where the host waits for a program."""
        self.traffic.update(waits=1, bytes=sum(array.nbytes for array in jax.tree.leaves(arrays)))
        return jax.tree.map(np.asarray, arrays)

    def call(self, function: Callable[..., Tree], static: Hashable, each: list[Tree]) -> list[Tree]:
        """`function(static, *arguments)` for each tuple of arguments, all on the device and of one shape."""
        program = Program(
            repr((function.__name__, static)), lambda _, read: ({}, function(static, *read)), {}, each[0]
        )
        (executable,) = self.executables([program])
        self.traffic["calls"] += len(each)
        return [executable({}, arguments)[1] for arguments in each]


def _shape(array: Tree) -> str:
    return f"{array.dtype}{list(array.shape)}"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


Executable = Callable[[Tree, Tree], tuple[Arrays, Tree]]
#: Programs by name, with their executables.
Ready = dict[Hashable, tuple[Program, Executable]]


class Workspace:
    """The arrays of one batch. Nothing here waits for a GPU."""

    def __init__(self, machine: Machine, pool: Pool, plan: Plan) -> None:
        self._machine, self._layout = machine, (type(self), pool, plan)
        self.arrays: dict[str, Tree] = machine.borrow(self._layout, self._blank)

    def _blank(self, shapes: Shapes) -> Arrays:
        zeros = {name: np.zeros(a.shape, a.dtype) for name, a in shapes.items()}
        # Copied, since a program cannot work in place on memory that it shares with NumPy.
        return self._machine.put(zeros, may_alias=False)  # type: ignore[no-any-return]

    def executables(self, programs: Iterable[Program]) -> list[Executable]:
        return [*self._machine.executables(programs)]

    def send(self, arrays: dict[str, Array]) -> None:
        self.arrays |= self._machine.send(arrays)

    def run(self, programs: list[tuple[Program, Executable]]) -> Tree:
        arrays, result = self.arrays, None
        for program, executable in programs:
            written, result = executable(
                {k: arrays[k] for k in program.written}, {k: arrays[k] for k in program.read}
            )
            arrays.update(written)
        self._machine.traffic["calls"] += len(programs)
        return result

    def close(self) -> None:
        self._machine.give_back(self._layout, self.arrays)
