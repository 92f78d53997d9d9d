"""A batch whose arrays are NumPy's: its directors run as they stand, and only its kernels are compiled."""

import math
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from ecokernels.library import eagerly
from ecokernels.programs import Executable, Program, Shapes, Workspace
from ecokernels.system import Array, Tree

# XLA reads an array where it lies only if it begins at a multiple of so many bytes, and else copies it.
_ALIGNMENT = 64


def _aligned(shape: Tree) -> Array:
    size = math.prod(shape.shape) * shape.dtype.itemsize
    room = np.zeros(size + _ALIGNMENT, np.uint8)
    first = -room.ctypes.data % _ALIGNMENT
    return room[first : first + size].view(shape.dtype).reshape(shape.shape)


class EagerWorkspace(Workspace):
    """Does everything at once. A kernel writes to a table of its own, whose rows are then copied."""

    def _blank(self, shapes: Shapes) -> Tree:
        return {name: _aligned(shape) for name, shape in shapes.items()}

    def executables(self, programs: Iterable[Program]) -> list[Executable]:
        programs = list(programs)
        kernels = iter(self._machine.executables(each for each in programs if each.queue is not None))
        return [each.function if each.queue is None else next(kernels) for each in programs]

    def send(self, arrays: dict[str, Array]) -> None:
        for name, array in arrays.items():
            if name not in self.arrays or self.arrays[name].shape != array.shape:
                self.arrays[name] = _aligned(array)
            self.arrays[name][...] = array

    def run(self, programs: list[tuple[Program, Executable]]) -> Tree:
        arrays, result = self.arrays, None
        with eagerly():
            for program, executable in programs:
                if program.serves is not None and not arrays["control"][program.serves]:
                    continue
                if program.queue is None:
                    written, result = executable(arrays, arrays)
                    arrays.update(written)
                elif count := arrays["control"][program.queue]:
                    self._drain(program, executable, program.queue * self._layout[1].queue, count)
                    arrays["control"][program.queue] = 0
        return result

    def _drain(self, program: Program, executable: Executable, first: int, count: int) -> None:
        arrays = self.arrays
        (target,) = program.written.keys() - {"control"}
        own = f"the kernels' {target}"
        written = {"control": arrays["control"], target: arrays.pop(own, arrays[target])}
        arrays[own] = executable(written, {name: arrays[name] for name in program.read})[0][target]
        rows = arrays["queues"][first : first + count, 0]
        arrays[target][rows] = np.asarray(arrays[own])[rows]


def call_eagerly(function: Callable[..., Tree], static: Hashable, each: list[Tree]) -> list[Tree]:
    """As `Machine.call`."""
    with eagerly():
        return [function(static, *arguments) for arguments in each]
