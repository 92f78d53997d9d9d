"""Executables: compiled side by side when first needed, and run on arrays that stay on the device."""

import ctypes
import os
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Lowered

from ecokernels import spectra
from ecokernels.backend import cpu, gpu
from ecokernels.backend.machine_code import Processor
from ecokernels.backend.queues import Kernel
from ecokernels.batch import Batch
from ecokernels.compiler import on_one, options_for
from ecokernels.kernels import TABLES, kernel, precision, registers
from ecokernels.layout import Plan, Pool, Queue, input_arrays, plan_arrays, pool_arrays, screen_arrays
from ecokernels.library import xp
from ecokernels.system import Array, System, Tree

Arrays = dict[str, jax.Array]
Shapes = dict[str, jax.ShapeDtypeStruct]
Executable = Callable[[Tree, Tree], tuple[Arrays, Tree]]
#: The arrays that hold a system's constants, in each precision.
CONSTANTS: dict[type, str] = {np.float64: "constants", np.float32: "single constants"}


class Program(NamedTuple):
    """A function from the arrays that it may write and those that it reads, to the former and a result."""

    #: Determines its code, with the shapes.
    key: str
    function: Executable
    written: Shapes
    read: Tree
    #: It may be left out while this is empty.
    serves: Queue | None = None
    #: A kernel's: makes what does the same on a CPU, without XLA.
    direct: Callable[[], Executable] | None = None


def _address(array: Tree) -> int:
    return array.ctypes.data if isinstance(array, np.ndarray) else array.unsafe_buffer_pointer()  # type: ignore[no-any-return]


def _counters(control: Tree) -> Any:
    """Of a batch on a CPU, in place, once its programs so far have ended: each of them writes `control`."""
    if isinstance(control, np.ndarray):
        return control
    return (ctypes.c_int32 * control.size).from_address(_address(control.block_until_ready()))


def drain(machine: "Machine", system: System, queue: Queue, pool: Pool) -> Program:
    """A kernel, which empties its queue."""
    (target, *sources), dtype, first = TABLES[queue], precision(queue), queue * pool.queue
    shapes = pool_arrays(pool) | screen_arrays(pool)
    shapes["coefficients"] = jax.ShapeDtypeStruct((pool.points, system.coefficients), np.float64)
    shapes[CONSTANTS[dtype]] = jax.ShapeDtypeStruct((max(system.constants, 1),), dtype)
    names, widths = (
        ("queues", *sources, "coefficients", CONSTANTS[dtype]),
        {n: shapes[n].shape[1] for n in TABLES[queue]},
    )
    lanes = machine.lanes(pool, registers(system, queue), dtype)
    key = repr((system.key, queue.name, lanes, widths))
    compiled = partial(machine.compiled, key, partial(kernel, system, queue, widths), lanes)

    def in_xla(written: Arrays, read: Arrays) -> tuple[Arrays, None]:
        control = written["control"]
        places = first + np.array([0, 1], np.int32) * control[int(queue)]
        results = compiled().traced(places, *(read[name] for name in names), written[target])
        return {"control": xp.with_entry(control, queue, 0), target: results}, None

    def direct() -> Executable:
        loaded = compiled()

        def call(written: Arrays, read: Arrays) -> tuple[Arrays, None]:
            counters = _counters(written["control"])
            loaded(
                first,
                first + counters[queue],
                *(_address(read[name]) for name in names),
                _address(written[target]),
            )
            counters[queue] = 0
            return written, None

        return call

    written, read = ({name: shapes[name] for name in each} for each in (("control", target), names))
    return Program(repr((key, first)), in_xla, written, read, queue, direct)


def director(
    machine: "Machine", function: Callable[..., Tree], pool: Pool, plan: Plan, *, planned: bool, **more: int
) -> Program:
    """A function of a `Batch` and, if it is `planned`, of the `Plan`. It serves every model of its layout."""
    solvers = machine.solvers(pool)

    def traced(written: Arrays, read: Arrays) -> tuple[Arrays, Tree]:
        batch = Batch(pool, written, read, solvers)
        result = function(batch, plan, **more) if planned else function(batch)
        return batch.arrays, result

    traced.__name__, inputs = function.__name__, input_arrays(pool, plan)
    return Program(
        repr((function.__name__, pool, planned and plan, more)),
        traced,
        pool_arrays(pool) | (plan_arrays(pool, plan) if planned else {}),
        inputs if planned else {"settings": inputs["settings"]},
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


#: Given a key that determines XLA's executable or a `Binary`, and a way to compile it, returns it, perhaps
#: from a cache.
Provider = Callable[[str, Callable[[], Any]], Any]


def processor_of(device: jax.Device) -> Processor:
    return cpu.host() if device.platform == "cpu" else gpu.card(round(10 * float(device.compute_capability)))


@dataclass
class Machine:
    """One device, with the executables and the arrays that were used on it last."""

    device: jax.Device
    provider: Provider = lambda _, build: build()
    #: The device's own, unless its programs are only to be lowered for this GPU.
    processor: Processor | None = None
    #: Calls, waits, and bytes to and from the device, for benchmarks.
    traffic: Counter[str] = field(default_factory=Counter)
    _executables: dict[str, Executable] = field(default_factory=dict)
    _solvers: dict[tuple[int, int], spectra.Spectra] = field(default_factory=dict)
    _idle: list[tuple[tuple[type, Pool, Plan], Arrays]] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    # Loaded executables hold memory and address space, so a long-lived process keeps only the latest.
    EXECUTABLES_KEPT = 160

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu" and not self.processor

    def lanes(self, pool: Pool, registers: int, dtype: type) -> int:
        return registers * cpu.register_bytes(cpu.host()) // np.dtype(dtype).itemsize if pool.native else 1

    def compiled(self, key: str, kernel: Callable[[], Kernel], lanes: int) -> Any:
        """A kernel, ready to be called or traced."""
        processor = self.processor or processor_of(self.device)
        if self.is_cpu:
            return cpu.Loaded(self.provider(key, lambda: cpu.build(kernel(), lanes, processor)))
        return gpu.Launcher(self.provider(key, lambda: gpu.build(kernel(), processor)))

    def solvers(self, pool: Pool) -> spectra.Spectra:
        n, lanes = pool.size, self.lanes(pool, 1, np.float64)
        if (n, lanes) not in self._solvers:
            found = {}
            for each in spectra.SOLVERS if n > 2 else ():
                found[each] = self.compiled(
                    repr((each.__name__, n, lanes)), partial(spectra.kernel, each, n), lanes
                )
                if self.is_cpu:
                    found[each].register()
            self._solvers[n, lanes] = spectra.Spectra(found)
        return self._solvers[n, lanes]

    def _executable(self, key: str, program: Program) -> Executable:
        if self.is_cpu and program.direct:
            return program.direct()
        return self.provider(
            key, lambda: lowered(program, device=self.device).compile(options_for(self.device))
        )  # type: ignore[no-any-return]

    def executables(self, programs: Iterable[Program]) -> list[Executable]:
        keyed = [
            (repr((each.key, jax.tree.map(_shape, (each.written, each.read)))), each) for each in programs
        ]
        with self._lock:
            known = {key: self._executables.pop(key) for key, _ in keyed if key in self._executables}
            self._executables |= known
        if missing := {key: program for key, program in keyed if key not in known}:
            pool = ThreadPoolExecutor(min(len(missing), cores()), thread_name_prefix="ecosweep-compile")
            try:
                known |= zip(missing, pool.map(self._executable, missing, missing.values()), strict=True)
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
        return jax.block_until_ready(placed) if self.is_cpu else placed

    def receive(self, arrays: Tree) -> Tree:
        """This is the one place where the host waits for a GPU."""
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
        return self._machine.executables(programs)

    def send(self, arrays: dict[str, Array]) -> None:
        self.arrays |= self._machine.send(arrays)

    def run(self, programs: list[tuple[Program, Executable]]) -> Tree:
        arrays, result = self.arrays, None
        for program, executable in programs:
            if (
                self._machine.is_cpu
                and program.serves is not None
                and not _counters(arrays["control"])[program.serves]
            ):
                continue
            written, result = executable(
                {k: arrays[k] for k in program.written}, {k: arrays[k] for k in program.read}
            )
            arrays.update(written)
        self._machine.traffic["calls"] += len(programs)
        return result

    def close(self) -> None:
        self._machine.give_back(self._layout, self.arrays)
