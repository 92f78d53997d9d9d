"""What goes into each kernel and what comes out.

In a lane, a field is a scalar or a tuple of them, a flag is 1 or 0, and a job's `point` is that point's
coefficients. In a table it is the point's number.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from ecokernels.tables import Flag, Flags, Real, Reals, Square, Whole


class Section(NamedTuple):
    """A hyperplane, and the part of it in which a crossing counts as a return."""

    anchor: Reals
    #: Of unit length, on the side to which the orbit must cross. Zero for no section.
    normal: Reals
    #: 1 for the coordinates that count in distances, 0 for populations that have faded.
    tracked: Reals
    #: A return is within `radius` of the anchor, or within `closeness` times the farthest that the leg went.
    radius: Real
    closeness: Real


class Trap(NamedTuple):
    """The ellipsoid `|form @ q| < 1`, all of which leads to a rest state.

    `q` is the offset from `centre`, or the density itself for a population that is `lost` there.
    """

    centre: Reals
    lost: Flags
    form: Square


class LegJob(NamedTuple):
    """Follow an orbit until it returns to `section`, or for `budget` steps."""

    point: Whole
    x: Reals
    #: The first step; 0 to have it estimated.
    h: Real
    tolerance: Real
    budget: Real
    section: Section
    #: A `Trap` to stop in, or, for a measured leg, the tangent to carry along.
    extra: Any
    #: Whether a plain leg pauses where the orbit all but stops.
    wary: Flag = False


class Stop(IntEnum):
    RUNNING = 0
    BUDGET = 1
    RETURNED = 2
    TRAPPED = 3
    DIVERGED = 4
    NOT_FINITE = 5
    HETEROCLINIC = 6
    STALLED = 7
    #: A map has emptied a population that would grow back from any trace.
    OVERSHOT = 8


class Leg(NamedTuple):
    stop: Whole
    x: Reals
    f: Reals
    h: Real
    time: Real
    steps: Real
    #: The number of explicit steps that stability alone would demand.
    stiffness: Real
    #: The greatest distance from the anchor.
    excursion: Real
    #: A plain leg's `Landmarks`, or a measured leg's `Measures`.
    extra: Any


class Landmarks(NamedTuple):
    """Sampled once a round."""

    high: Reals
    #: Where the orbit was fastest: the best place for a section.
    fastest_x: Reals
    fastest_f: Reals


class Measures(NamedTuple):
    low: Reals
    high: Reals
    #: Time integrals: of each density or other state, and of the field's divergence in the tracked
    #: coordinates.
    integral: Reals
    divergence: Real
    first_f: Reals
    #: The tangent, across the flow and of unit length, and the logarithm of its growth.
    tangent: Reals
    growth: Real
    #: How many rises and falls each coordinate has begun, negative in a fall, and how far the last got.
    swings: Reals
    crest: Reals


class Ray(NamedTuple):
    """A half-line in the plane, to be crossed towards `normal`. Zero directions for no ray."""

    origin: Reals
    direction: Reals
    normal: Reals


class Goal(NamedTuple):
    """Where the screen stops a point's orbits."""

    trap: Trap
    ray: Ray


class ScreenJob(NamedTuple):
    point: Whole
    x: Reals


class AimedJob(NamedTuple):
    """A `ScreenJob` in a lane, with its point's `Goal`."""

    point: Whole
    x: Reals
    trap: Trap
    ray: Ray


class Screened(NamedTuple):
    trapped: Flag
    #: Along the ray, where the orbit crossed it; 0 if it did not.
    distance: Real
    #: Whether explicit steps are of no use to it.
    stiff: Flag


class RootJob(NamedTuple):
    """Solve `f = 0` in the `free` coordinates or, given a step `h`, look ahead to where the motion ends."""

    point: Whole
    x: Reals
    free: Flags
    h: Real


class Root(NamedTuple):
    x: Reals
    #: The last change of each coordinate.
    change: Reals
    #: 1 at a simple root, -1 at a multiple one, and else 0.
    converged: Whole


class Linearisation(NamedTuple):
    f: Reals
    jacobian: Square


class Inspection(NamedTuple):
    """The field round a `Root`, and where its job began."""

    lost: Flags
    #: False where the rates depend on the ratios of the lost populations, as at a ratio-dependent origin.
    regular: Flag
    end: Linearisation
    #: A little to either side, and with a trace of each lost population.
    one_side: Linearisation
    other_side: Linearisation
    traces: Square
    start: Linearisation
    #: The Newton step from the start, in the coordinates that have not faded, and the Jacobian after it.
    step: Reals
    stepped: Square


class TrapJob(NamedTuple):
    """Find how far the linear modes of a stable rest state describe the motion."""

    point: Whole
    #: The rest state's row among the attractors.
    number: Whole
    centre: Reals
    lost: Flags
    modes: Square
    inverse_modes: Square
    decay: Reals
    first_radius: Real


class TrapSize(NamedTuple):
    radius: Real
