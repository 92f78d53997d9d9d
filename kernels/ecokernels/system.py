"""What the kernels know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

#: One lane's number: an array without axes.
Scalar = Any
#: A scalar for each coordinate if the system is `unrolled`, and else one block: an array of them all.
Vector = tuple[Scalar, ...]
Matrix = Any
#: A job, a lane or a result: records and tuples, nested, of scalars and small arrays.
Tree = Any
Field = Callable[[Vector], Vector]
#: The lane's own coefficients, as a vector, and an array of the constants that all points share.
Point = tuple[Vector, Any]
#: Outside the lanes, arrays have their coordinates first and their orbits, jobs or points last.
Array = NDArray[Any]
#: Such an array on the device, or a number that stands for one.
Column = Any

#: Up to this many coordinates, all vectors and matrices are written out in scalars. Beyond, the code
#: would take too long to trace.
LARGEST_UNROLLED = 4

Coordinate = Literal["population", "real", "angle", "phase"]


@dataclass(frozen=True)
class System:
    """The autonomous system `x' = rates(x, point)`, in coordinates without units.

    A population's coordinate is the logarithm of its density over the top of its box, and a real state's is
    its value over the width of its box. A forced model has one more coordinate, the last: the forcing's
    phase.
    """

    coordinates: tuple[Coordinate, ...]
    rates: Callable[[Vector, Point], Vector]
    #: How many coefficients the rates take.
    coefficients: int
    #: Determines the code of the rates: the same for renamed symbols, and for any parameter values.
    key: str
    #: So many of the last coefficients are phases of the forcing at which a step must end.
    landmarks: int = 0
    #: So many directions only lead back to a conserved total, each at the rate `Given.pull`.
    totals: int = 0
    #: How many constants the rates take.
    constants: int = 0
    #: The diagonal of the Jacobian, where it is too large to be had by differentiating `rates`.
    diagonal: Callable[[Vector, Point], Vector] | None = None
    #: The state after each pulse. Their phases are the last of the landmarks, in the same order.
    jumps: tuple[Callable[[Vector, Point], Vector], ...] = ()
    #: Whether it is a map: its one jump is then a whole step, which also turns the phase, and nothing flows.
    discrete: bool = False
    #: Whether the coordinate before the phase only fills a place. The verdicts on two coordinates take it
    #: that orbits cannot cross, which is false of one state that jumps.
    padded: bool = False

    @property
    def size(self) -> int:
        return len(self.coordinates)

    @property
    def unrolled(self) -> bool:
        return self.size <= LARGEST_UNROLLED

    @property
    def forced(self) -> bool:
        return self.coordinates[-1] == "phase"

    @property
    def planar(self) -> bool:
        """Whether the states fill a plane, where a closed orbit has an inside and an outside."""
        return self.size == 2 and not self.are("angle", "phase").any()

    def are(self, *kinds: Coordinate) -> Array:
        """A column that marks the coordinates of these kinds."""
        return np.array([[kind in kinds] for kind in self.coordinates])

    def vector(self, numbers: Any) -> Vector:
        """A known number for each coordinate."""
        return tuple(np.ravel(numbers).tolist()) if self.unrolled else (np.ravel(numbers),)

    def marks(self, *kinds: Coordinate) -> Vector:
        return self.vector(self.are(*kinds))


def wrapped(angle: Any, xp: Any) -> Any:
    return angle - 2 * np.pi * xp.floor(angle / (2 * np.pi) + 0.5)
