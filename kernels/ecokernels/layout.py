"""The sizes of a batch's arrays. They are fixed, so that one set of executables serves every grid."""

from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from ecokernels import records
from ecokernels import tolerances as tol
from ecokernels.lanes import jobs
from ecokernels.system import LARGEST_UNROLLED, System
from ecokernels.tables import Reals, spans, width

# With more states than this there are too many faces to search each one hard, or between all roots.
FEW_STATES = 4


class Sizes(NamedTuple):
    #: Orbits that are judged at once.
    tile: int
    #: The most orbits that are followed at once, and the most bytes that they may take. Powers of two.
    orbits: int
    memory: int
    #: Whether they are for a CPU. Else kernels have one lane in each of many threads, wherever they run.
    native: bool
    #: Whether they are for so little work that it would leave the usual blocks mostly empty.
    brief: bool = False
    #: Whether compiling the directors would take longer than it saves, so that NumPy runs them.
    eager: bool = False

    def shrunk(self, factor: int) -> "Sizes":
        tile, orbits, memory = (max(size // factor, min(size, 32)) for size in self[:3])
        return self._replace(tile=tile, orbits=orbits, memory=memory)


def sizes_for(platform: str, size: int, *, brief: bool = False, eager: bool = False) -> Sizes:
    """A CPU wants its tiles in its caches.

    The flags have no effect on a GPU, which wants enough jobs to refill its threads several times.
    """
    if platform != "cpu":
        return Sizes(2**17, 2**21, 2**33, False)
    orbits, tile = (2**16, 248) if size <= 2 else (2**13 if brief else 2**15, min(56, 512 // size + 1))
    # NumPy takes as long to start an operation as to do it for a thousand numbers.
    tile = max(2**14 // size**2, 32) if eager else tile
    return Sizes(tile, orbits, 2**27, True, brief, eager)


class Queue(IntEnum):
    """Lists of rows. The first are the kernels', and the others those of the programs between them."""

    ROOT = 0
    INSPECTION = auto()
    SCREEN = auto()
    IMPLICIT_SCREEN = auto()
    TRAP = auto()
    LEG = auto()
    IMPLICIT_LEG = auto()
    MEASURED_LEG = auto()
    IMPLICIT_MEASURED_LEG = auto()
    LEAN_LEG = auto()
    BLIND_LEG = auto()
    SINGLE_LEAN_LEG = auto()
    SINGLE_BLIND_LEG = auto()
    SHOOT = auto()
    WATCH = auto()
    ESCAPE = auto()
    LOOK = auto()
    ENTER = auto()
    SIZED = auto()
    TRAVELLED = auto()
    ROUTE = auto()
    WAITING = auto()
    #: Between two passes of one program.
    SPARE = auto()


#: The watches' kernels. One's place is 1 if it is blind, and 2 more in single precision.
LEAN = (Queue.LEAN_LEG, Queue.BLIND_LEG, Queue.SINGLE_LEAN_LEG, Queue.SINGLE_BLIND_LEG)


class Register(IntEnum):
    """The numbers that follow the queues' lengths in the array `control`: all that the host ever reads."""

    #: The `Turn` that is due, and how many rounds of them have had work.
    TURN = len(Queue)
    TICKS = auto()
    #: How often an orbit has begun a round or ended, up to overflow. It stands still only if the batch does.
    PROGRESS = auto()
    #: Orbits in the pool; attractors in all; and the most at one point.
    LOADED = auto()
    FOUND = auto()
    MOST = auto()
    #: The first point of the block in hand, and of the next; and how often its roots have been sifted.
    FIRST = auto()
    NEXT = auto()
    SIFTS = auto()
    #: Whether a point had more equilibria than there is room for.
    CROWDED = auto()
    #: Whether the screen has given up an orbit for its stiffness, and whether a point has no stable rest.
    STIFF = auto()
    RESTLESS = auto()


class Pool(NamedTuple):
    """All that the programs which direct orbits depend on. They know nothing else of the model."""

    size: int
    forced: bool
    #: Which coordinates are angles.
    angles: tuple[bool, ...]
    tile: int
    orbits: int
    points: int
    attractors: int
    native: bool

    @property
    def queue(self) -> int:
        """The room in a queue, with a tile to spare."""
        return max(self.orbits * self.columns, self.screened) + self.tile

    @property
    def screened(self) -> int:
        """Seeds in a block. Theirs are short rows, and a large system needs many to keep its lanes full."""
        return max(self.orbits, 2**15 * (self.size > LARGEST_UNROLLED))

    @property
    def watched(self) -> bool:
        """Whether there is room for chaos or a torus."""
        return self.size > 2 or sum(self.angles) + self.forced == 2

    @property
    def columns(self) -> int:
        """Measured legs for a turn: one for each dimension of the section."""
        return max(self.size - 1, 1)


class Plan(NamedTuple):
    """The sizes of what is done for every point alike, a block of points at a time."""

    block: int
    points: int
    #: Room, at each point.
    starts: int
    #: Only a web has any. Its attractors are found by orbits alone, without a search for equilibria.
    scouts: int
    guesses: int
    rests: int
    pairs: int

    @property
    def outrider(self) -> int:
        """A point's seeds are its starts, its probes, its outrider and its scouts."""
        return self.starts + tol.MOST_PROBES

    @property
    def seeds(self) -> int:
        return self.outrider + 1 + self.scouts


def power_above(number: int) -> int:
    return 1 << max(number - 1, 0).bit_length()


def _power_below(number: int) -> int:
    return 1 << max(number, 1).bit_length() - 1


@cache
def _orbit_tables(pool: Pool) -> dict[str, tuple[int, int]]:
    """Rows for each orbit, and their width. An orbit does one thing at a time, so they share tables."""

    def widest(*kinds: type | tuple[type, object]) -> int:
        pairs = (kind if isinstance(kind, tuple) else (kind, None) for kind in kinds)
        return max(width(spans(kind, pool.size, extra)) for kind, extra in pairs)

    notes = (
        jobs.Inspection,
        records.Candidate,
        records.Shot,
        records.Ladder,
        records.Windows,
        records.Suspect,
    )
    return {
        "orbits": (1, widest(records.Orbit)),
        "jobs": (1, widest((jobs.LegJob, jobs.Trap), jobs.RootJob, jobs.TrapJob)),
        "results": (1, widest((jobs.Leg, jobs.Landmarks), jobs.Root)),
        "notes": (1, widest(*notes)),
        "measured jobs": (pool.columns, widest((jobs.LegJob, Reals))),
        "measured results": (pool.columns, widest((jobs.Leg, jobs.Measures))),
        "watches": (int(pool.watched), widest(records.Watch)),
    }


def lay_out(
    system: System, sizes: Sizes, *, starts: int, scouts: int, guesses: int, rests: int, attractors: int
) -> tuple[Pool, Plan]:
    """With room for at least so many of each at a point; of `attractors`, on average."""
    angles = tuple(kind == "angle" for kind in system.coordinates)
    pool = Pool(system.size, system.forced, angles, sizes.tile, 0, 0, 0, sizes.native)
    each = 8 * sum(rows * columns for rows, columns in _orbit_tables(pool).values())
    usual = min(sizes.orbits, _power_below(sizes.memory // each))
    pairs = rests * (rests - 1) // 2 if system.size <= FEW_STATES else 0
    plan = Plan(0, 0, power_above(max(starts, 16)), scouts, guesses, rests, pairs)
    rows = max(plan.seeds, guesses + pairs)
    # Most points need no more than four orbits: the screen clears their starts.
    orbits, points = max(usual, power_above(rows)), max(usual // 4, 1)
    room = pool._replace(orbits=orbits).screened if scouts else orbits
    block = min(_power_below(room // rows), 64 if sizes.brief else points, points)
    # A power of two would put all of an array's rows in the same set of a CPU's cache.
    askew = 0 if scouts else block // 128
    orbits, points, block = (count + count // block * askew for count in (orbits, points, block))
    return (
        pool._replace(
            tile=min(sizes.tile, orbits), orbits=orbits, points=points, attractors=points * attractors
        ),
        plan._replace(block=block, points=block * max(1, min(points, points * 32 // plan.starts) // block)),
    )


def _table(rows: int, columns: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((rows + 1, columns), np.float64)


def pool_arrays(pool: Pool) -> dict[str, jax.ShapeDtypeStruct]:
    by_point = {"given": records.Given, "tallies": records.Tally}
    return {
        "control": jax.ShapeDtypeStruct((len(Queue) + len(Register),), np.int32),
        "queues": jax.ShapeDtypeStruct((len(Queue) * pool.queue + 1, 1), np.int32),
        "found": _table(pool.attractors, width(spans(records.Attractor, pool.size))),
        **{name: _table(pool.points, width(spans(kind, pool.size))) for name, kind in by_point.items()},
        **{
            name: _table(rows * pool.orbits, columns) for name, (rows, columns) in _orbit_tables(pool).items()
        },
    }


def screen_arrays(pool: Pool) -> dict[str, jax.ShapeDtypeStruct]:
    return {
        "goals": _table(pool.points, width(spans(jobs.Goal, pool.size))),
        "screen jobs": _table(pool.screened, width(spans(jobs.ScreenJob, pool.size))),
        "screened": _table(pool.screened, width(spans(jobs.Screened, pool.size))),
    }


def plan_arrays(pool: Pool, plan: Plan) -> dict[str, jax.ShapeDtypeStruct]:
    return {
        "seeds": jax.ShapeDtypeStruct((pool.size, plan.points, plan.seeds), np.float64),
        "marks": jax.ShapeDtypeStruct((plan.points, plan.seeds), np.int32),
        #: An attractor's place in its point's list, or a negative `Outcome`.
        "outcomes": jax.ShapeDtypeStruct((plan.points, plan.seeds), np.int32),
        #: For the block in hand, the row of each distinct root among the jobs, or -1.
        "rests": jax.ShapeDtypeStruct((plan.rests, plan.block), np.int32),
        **screen_arrays(pool),
    }


def input_arrays(pool: Pool, plan: Plan) -> dict[str, jax.ShapeDtypeStruct]:
    """What the host sends, besides the coefficients."""
    n = pool.size
    shapes = {
        # Which coordinates are populations, and then the `Settings`.
        "settings": (n + len(Settings._fields),),
        "guesses": (n, plan.guesses),
        "communities": (n, plan.scouts and plan.scouts + tol.MOST_PROBES),
        "points": (width(spans(records.Given, n)), plan.points),
        "starts": (n, plan.points, plan.starts),
    }
    return {name: jax.ShapeDtypeStruct(shape, np.float64) for name, shape in shapes.items()}


class Settings(NamedTuple):
    points: int
    starts: int
    #: Whether the starts were listed, and so may lie exactly on a separatrix, or on a face.
    listed: int
    #: As in `System`.
    totals: int
    #: How often the budget of steps is doubled; negative to halve it.
    doublings: int
    #: Whether states jump, and whether they do nothing else.
    jumps: int
    discrete: int
    #: How many phases of the forcing a step must meet exactly.
    landmarks: int
