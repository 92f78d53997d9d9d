"""What the device keeps of each point, orbit and attractor, and of each search that takes several legs."""

from enum import IntEnum
from typing import NamedTuple

from ecokernels.codes import Outcome
from ecokernels.tables import Flag, Flags, Real, Reals, Square, Whole

#: The outcome of an orbit that is still being followed, and of one that has all but stopped and waits to be
#: looked at.
OPEN, STALLED = int(Outcome.NOT_COMPUTED), -101


class Given(NamedTuple):
    """A parameter point, but for its coefficients."""

    #: The centre of the box of starts, the box, and the invariant limits that no start can pass.
    middle: Reals
    low: Reals
    high: Reals
    floor: Reals
    ceiling: Reals
    #: The populations that are held at zero.
    held: Flags
    #: The rate at which totals are restored and held populations fall; zero if there are none.
    pull: Real


class Doubt(IntEnum):
    """In a narrow periodic window, rounding and the steps' error can sustain chaos. These are its signs."""

    NONE = 0
    #: A perturbation grew and then stood still. New chaos needs a longer confirmation.
    LULL = 1
    #: It grew and then shrank. No watch is in single precision either.
    CALM = 2
    #: The chaos did not last through the watch that was to confirm it. All steps are careful.
    REFUTED = 3


class Tally(NamedTuple):
    """What has been learnt of a point."""

    #: The ends of the list of its attractors, or -1, and its length.
    first: Whole
    last: Whole
    attractors: Whole
    #: Its orbits that are neither waiting nor done.
    running: Whole
    #: Whether one of them, or the screen, has needed the implicit method.
    stiff: Flag
    #: Of its finished orbits: how many ended in chaos, how many elsewhere, and the most growth of the latter.
    witnesses: Whole
    leavers: Whole
    longest: Real
    #: Whether a perturbation of one of them has grown as in chaos, and whether one has looked like a torus.
    sensitive: Flag
    quiet: Flag
    #: The greatest `Doubt` that they have cast on its chaos.
    doubt: Whole
    #: Whether one has shown a motion that is no torus, but could pass for one in another orbit.
    delicate: Flag
    #: The steps of its orbits' long rounds, done or due, weighted by their cost.
    work: Real
    #: Whether Newton's method met a multiple root.
    degenerate: Flag
    #: The farthest along its ray that the screen has seen an orbit cross.
    crossing: Real


class Motion(IntEnum):
    REST = 0
    CYCLE = 1
    TORUS = 2
    CHAOS = 3


class Attractor(NamedTuple):
    """NaN stands for what does not apply."""

    #: The row of the next at its point, or -1, and its own place in that list.
    next: Whole
    ordinal: Whole
    motion: Whole
    lost: Flags
    #: A rest state, or where a cycle crosses its section.
    x: Reals
    #: A rest state's trap, or the Jacobian of a cycle's return map.
    matrix: Square
    exponent: Real
    #: Extents in the system's coordinates; the mean is that of the density, not of its logarithm.
    low: Reals
    high: Reals
    mean: Reals
    period: Real
    #: The full period is so many of those, if another section has told more loops apart.
    laps: Whole
    #: Each coordinate's local maxima in a period.
    peaks: Reals
    #: The turns that each angle makes in a period, with their sign.
    winding: Reals
    normal: Reals
    multiplier: Real
    size: Real
    #: Steps for one turn of a cycle, and the radius round `x` that none of its other loops crosses.
    steps: Real
    radius: Real


class Candidate(NamedTuple):
    """An attractor that an orbit has found, which its point may know already."""

    attractor: Attractor
    #: Whether the orbit is certain to reach it, and whether a `TrapJob` stands ready for it.
    reached: Flag
    trappable: Flag


class Mark(IntEnum):
    """How far a seed has come: a start, a probe, an outrider or a scout."""

    NONE = 0
    DUE = 1
    #: Due, unless the screen clears it: a probe from a face, a web's seeds, and whatever is in the screen.
    OPTIONAL = 2
    #: The screen could not clear it. If its point is stiff, loose implicit steps may.
    UNCLEARED = 3
    #: In need of no more steps, if its point has one attractor.
    CLEARED = 4
    #: Followed, but to be followed with more care if its point has several.
    ROUGH = 5
    DONE = 6
    #: Done, at a rest state that is no attractor. That state has taken the seed's place.
    RESTING = 7


class Role(IntEnum):
    """Orbits set off in this order: each can stop once it is bound for an earlier one's attractor."""

    #: Goes one round and looks ahead, for a stable community.
    SCOUT = 0
    OUTRIDER = 1
    #: The first start, under forcing or beyond the plane.
    FIRST = 2
    PROBE = 3
    START = 4


class Step(IntEnum):
    """What an orbit does next, or is doing. A round takes it from `BEGIN` to `END`."""

    #: Is a listed start on a saddle?
    HALT = 0
    BEGIN = 1
    WATCH = 2
    NEXT_CYCLE = 3
    APPROACH = 4
    SEEK = 5
    SHOOT = 6
    ROAM = 7
    LOOK = 8
    LOOKED = 9
    ESCAPE = 10
    END = 11
    #: It waits for the verdict on another orbit that seems to fill the same region, and then takes it up.
    FOLLOW = 12
    REJOIN = 13
    #: A measured leg is under way, for a watch, a shot or an escape.
    MEASURING = 14
    #: It has tried the known cycles, and runs freely to the end of its round.
    TRAIL = 15


class Orbit(NamedTuple):
    point: Whole
    #: While it waits, those of its point with a lower gate go first.
    gate: Whole
    #: Its seed's number at its point.
    seed: Whole
    role: Whole
    round: Whole
    step: Whole
    #: A row among the attractors, or a negative `Outcome`.
    outcome: Whole
    #: Whether it has ended at a rest state that is no attractor.
    resting: Flag
    x: Reals
    f: Reals
    h: Real
    tolerance: Real
    #: Whether it is a start that set off beyond the plane without the care that several attractors call for.
    rough: Flag
    #: Whether it may set off, or has, with loose steps in place of the screen's.
    loose: Flag
    stiff: Flag
    #: Steps and stiffness since the method was last chosen.
    steps: Real
    stiffness: Real
    #: How often it has all but stopped.
    stalls: Whole
    #: A point of the recent past to return to, with the velocity there; zero for none.
    anchor: Reals
    heading: Reals
    faded: Flags
    #: The rest state in whose trap its leg stops, and the cycle that it is tried on; or -1.
    target: Whole
    cycle: Whole
    #: Its returns, to that cycle or to itself; how many in a row were as predicted; and the last offset.
    returns: Whole
    streak: Whole
    offset: Reals
    #: How near to its anchor it must come to have returned, as a share of its excursion; the share that would
    #: exclude all its returns so far; and the excursion before its last.
    closeness: Real
    nearer: Real
    excursion: Real
    #: Whether it has hovered by a cycle that is doubling its period, or come back folded. That is no torus.
    delicate: Flag
    #: Its point's `Doubt`, as of its round's start or its last verdict: the tally changes within a tick.
    doubt: Whole
    #: Its values after the last round, and the farthest from its box that a round has left it.
    seen: Reals
    farthest: Real
    #: A perturbation's growth for as long as it has kept growing, and the most that it ever gathered.
    growth: Real
    most_growth: Real
    #: The e-foldings by which it has shrunk of late, on a motion that holds its ground.
    calm: Real


class Shot(NamedTuple):
    x: Reals
    heading: Reals
    faded: Flags
    #: The extent of the last turn, at most 1.
    size: Real
    #: The length of the Newton step that led here; infinite if none did.
    last_step: Real
    #: How far the faded populations fell in the last turn.
    last_fall: Reals
    #: After a skip, how the next turn should move the orbit, and how far it may differ; else NaN.
    predicted: Reals
    leeway: Real
    #: The share of the longest skip to take.
    stride: Real
    #: The steps that the next turn may take.
    budget: Real
    #: The leading multiplier where the orbit itself was left for a Newton step; NaN until then.
    parting: Real
    #: The same before the Newton step that led here; NaN if none did.
    last_multiplier: Real
    turns: Whole
    setbacks: Whole


class Ladder(NamedTuple):
    """An orbit's copy on one rung of the way to infinity. Rung 0 is the orbit itself."""

    x: Reals
    rung: Whole
    window: Whole
    #: Each coordinate's greatest magnitude in the last window, and its least gain from one to the next.
    reach: Reals
    gain: Reals
    diverged: Flag
    #: The coordinate that gains fastest, and those that grow with it.
    leading: Flags
    growing: Flags


class Watch(NamedTuple):
    """An orbit's perturbation, from one round's watch to the next."""

    #: The orbit for whose verdict it waits, or once waited; -1 for none.
    leader: Whole
    tangent: Reals
    #: Over the stretch of `Orbit.growth`. The first two leave out its blind windows, and give the exponent.
    time: Real
    growth: Real
    divergence: Real
    #: Its extent at the last watch, at most 1. Errors must be small beside it, or they could sustain a weakly
    #: damped spiral.
    size: Real
    #: Whether this watch is a lean kernel's, and whether those have given out.
    lean: Flag
    rugged: Flag
    #: Whether this watch is in single precision, and whether the next must not be.
    single: Flag
    exacting: Flag
    #: Whether only its last window carries the perturbation. An orbit that is chaotic then was so all along.
    blind: Flag
    #: Whether it has all the evidence of chaos but a careful watch: its own, or its leader's.
    confirming: Flag
    #: The steps of this watch; between two, those that the next one needs, or infinity if that is not known.
    steps: Real


class Windows(NamedTuple):
    """What the windows of one watch have shown so far."""

    count: Whole
    before: Reals
    time: Real
    growth: Real
    divergence: Real
    #: Of the later half, or of all that is not blind.
    late_time: Real
    late_growth: Real
    low: Reals
    high: Reals
    integral: Reals
    first_high: Reals
    last_high: Reals
    narrowest: Reals
    #: Whether each coordinate's peak fell from every window to the next, and whether all ran their length.
    falling: Flags
    whole: Flag


class Suspect(NamedTuple):
    """The motion that a watch saw, before it is weighed against the other orbits of its point."""

    attractor: Attractor
    #: Whether it held its ground; and whether it was steady, and a perturbation neither grew nor shrank.
    lasting: Flag
    quiet: Flag
    #: The e-foldings of a perturbation in this watch alone.
    growth: Real
    #: The exponent as chaos, and the shrinking of volumes as chaos and as a torus.
    exponent: Real
    contraction: Real
    divergence: Real
