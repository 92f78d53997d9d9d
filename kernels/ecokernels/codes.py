"""The verdicts. Stores hold these numbers, so none may change."""

from enum import IntEnum, IntFlag


class Kind(IntFlag):
    """What an orbit settles to. A point's regime is the union of its kinds."""

    CAPACITY = 1
    COEXISTENCE = 2
    CYCLE = 4
    EXTINCTION = 8
    EQUILIBRIUM = 16
    TORUS = 32
    CHAOS = 64
    DIVERGENT = 128
    UNRESOLVED = 256


class Outcome(IntEnum):
    """Why a start reached no attractor slot."""

    NOT_COMPUTED = -1
    DIVERGENT = -2
    NO_SLOT = -3
    UNDECIDED = -4
    NEUTRAL = -5
    HETEROCLINIC = -6
    TRANSIENT = -7
    NOT_FINITE = -8
    ABSENT = -9
    SADDLE = -10


class Reason(IntFlag):
    """Why a point is unresolved: the union over its starts and probes. Named as in `Outcome`."""

    UNDECIDED = 1
    NEUTRAL = 2
    HETEROCLINIC = 4
    TRANSIENT = 8
    NOT_FINITE = 16
    ABSENT = 32
    SADDLE = 64


EXPLANATIONS = {
    Reason.UNDECIDED: "an orbit had not settled when its steps ran out; a larger `budget` gives it more",
    Reason.NEUTRAL: "the motion is neutrally stable: a continuum of orbits, or exactly a bifurcation",
    Reason.HETEROCLINIC: "an orbit approaches a heteroclinic cycle, lingering ever longer at its saddles",
    Reason.TRANSIENT: "an orbit looks chaotic, but may yet settle; a larger `budget` follows it for longer",
    Reason.NOT_FINITE: "a rate or a start is not a finite number; check the domain of each function",
    Reason.ABSENT: "a start has a population at zero, which an earlier release did not follow",
    Reason.SADDLE: "a start ends on a saddle or another unstable rest state; move it a little",
}
