"""What goes into each kernel and what comes out.

In a lane, a field is a scalar or a tuple of them. Outside, it is an array whose last axis runs over the jobs.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ecokernels.system import Array

#: A field of a job or of a result, in either of those two forms.
Column = Any
Record = TypeVar("Record", bound=tuple[Any, ...])


def take(record: Record, which: Array) -> Record:
    """Some of the jobs of a record, by mask or by index."""
    index = np.flatnonzero(which) if which.dtype == bool else which
    fields = (take(a, index) if isinstance(a, tuple) else a.take(index, axis=-1) for a in record)
    return type(record)(*fields)  # type: ignore[arg-type]


def join(records: list[Record]) -> Record:
    columns = zip(*records, strict=True)
    fields = (join(list(a)) if isinstance(a[0], tuple) else np.concatenate(a, axis=-1) for a in columns)
    return type(records[0])(*fields)  # type: ignore[arg-type]


@dataclass
class PerPoint:
    """A field that a point's jobs share. It is copied out for them one cache-sized queue at a time."""

    table: Array
    point: Array


class Section(NamedTuple):
    """A hyperplane, and the part of it in which a crossing counts as a return."""

    anchor: Column
    #: Of unit length, on the side to which the orbit must cross. Zero for no section.
    normal: Column
    #: 1 for the coordinates that count in distances, 0 for populations that have faded.
    tracked: Column
    #: A return is within `radius` of the anchor, or within `closeness` times the farthest that the leg went.
    radius: Column
    closeness: Column


class Trap(NamedTuple):
    """The ellipsoid `|form @ q| < 1`, all of which leads to a rest state.

    `q` is the offset from `centre`, or the density itself for a population that is `lost` there.
    """

    centre: Column
    lost: Column
    form: Column


class LegJob(NamedTuple):
    """Follow an orbit until it returns to `section`, or for `budget` steps."""

    coefficients: Column
    x: Column
    #: The first step; 0 to have it estimated.
    h: Column
    tolerance: Column
    budget: Column
    section: Section
    #: A `Trap` to stop in, or, for a measured leg, the tangent to carry along.
    extra: Any
    #: Whether a plain leg pauses where the orbit all but stops.
    wary: Column


class Stop(IntEnum):
    RUNNING = 0
    BUDGET = 1
    RETURNED = 2
    TRAPPED = 3
    DIVERGED = 4
    NOT_FINITE = 5
    HETEROCLINIC = 6
    STALLED = 7


class Leg(NamedTuple):
    stop: Column
    x: Column
    f: Column
    h: Column
    time: Column
    steps: Column
    #: The number of explicit steps that stability alone would demand.
    stiffness: Column
    #: The greatest distance from the anchor.
    excursion: Column
    #: A plain leg's `Landmarks`, or a measured leg's `Measures`.
    extra: Any


class Landmarks(NamedTuple):
    """Sampled once a round."""

    high: Column
    #: Where the orbit was fastest: the best place for a section.
    fastest_x: Column
    fastest_f: Column


class Measures(NamedTuple):
    low: Column
    high: Column
    #: Time integrals: of each density or other state, and of the field's divergence in the tracked
    #: coordinates.
    integral: Column
    divergence: Column
    first_f: Column
    #: The tangent, across the flow and of unit length, and the logarithm of its growth.
    tangent: Column
    growth: Column


class Ray(NamedTuple):
    """A half-line in the plane, to be crossed towards `normal`. Zero directions for no ray."""

    origin: Column
    direction: Column
    normal: Column


class ScreenJob(NamedTuple):
    coefficients: Column
    x: Column
    trap: Trap
    ray: Ray


class Screened(NamedTuple):
    trapped: Column
    #: Along the ray, where the orbit crossed it; 0 if it did not.
    distance: Column


class RootJob(NamedTuple):
    """Solve `f = 0` in the `free` coordinates or, given a step `h`, look ahead to where the motion ends."""

    coefficients: Column
    x: Column
    free: Column
    h: Column


class Root(NamedTuple):
    x: Column
    #: The last change of each coordinate.
    change: Column
    #: 1 at a simple root, -1 at a multiple one, and else 0.
    converged: Column


class FieldJob(NamedTuple):
    coefficients: Column
    x: Column


class Linearisation(NamedTuple):
    f: Column
    jacobian: Column


class TrapJob(NamedTuple):
    """Find how far the linear modes of a stable rest state describe the motion."""

    coefficients: Column
    centre: Column
    lost: Column
    modes: Column
    inverse_modes: Column
    decay: Column
    first_radius: Column


class TrapSize(NamedTuple):
    radius: Column
