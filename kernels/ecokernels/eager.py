"""A batch whose arrays are NumPy's: its directors run as they stand, and only its kernels are compiled."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from ecokernels.library import eagerly
from ecokernels.programs import Executable, Program, Shapes, Workspace
from ecokernels.system import Array, Tree


class EagerWorkspace(Workspace):
    def _blank(self, shapes: Shapes) -> Tree:
        return {name: np.zeros(shape.shape, shape.dtype) for name, shape in shapes.items()}

    def executables(self, programs: Iterable[Program]) -> list[Executable]:
        programs = list(programs)
        kernels = iter(self._machine.executables(each for each in programs if each.direct))
        return [next(kernels) if each.direct else each.function for each in programs]

    def send(self, arrays: dict[str, Array]) -> None:
        self.arrays |= {name: np.array(array, order="C") for name, array in arrays.items()}

    def run(self, programs: list[tuple[Program, Executable]]) -> Tree:
        with eagerly():
            return super().run(programs)


def call_eagerly(function: Callable[..., Tree], static: Hashable, each: list[Tree]) -> list[Tree]:
    """As `Machine.call`."""
    with eagerly():
        return [function(static, *arguments) for arguments in each]
