"""Growth without bound that is too slow to be followed to the end: a steady drift, or a widening spiral.

The orbit is restarted on a ladder of ever larger copies of itself. It diverges if it gains ground on every
rung: an attractor farther out would turn it back on one of them.
"""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import values
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Stop
from ecokernels.orbits import Orbits
from ecokernels.spectra import norm
from ecokernels.system import Array

# The first window lets the other coordinates adjust. Each must hold a whole turn of a spiral.
WINDOWS, LONGEST_WINDOW = 4, 4096
# A coordinate grows with the leading one if it gains at least this share as fast, for its size.
COMPANION = 0.1


def _reach(orbits: Orbits, index: Array, x: Array, steps: int) -> tuple[Array, Array]:
    """Each coordinate's greatest magnitude in the later windows, and which orbits went off to infinity."""
    system, reach, diverged = orbits.system, [], np.zeros(len(index), bool)
    for _ in range(WINDOWS):
        leg = orbits.leg(index, x, orbits.no_section(index), steps, tol.ESCAPE, np.zeros_like(x))
        x, diverged = leg.x, diverged | (leg.stop == Stop.DIVERGED)
        size = np.maximum(*(abs(values(system, end)) for end in (leg.extra.low, leg.extra.high)))
        reach.append(np.where(system.are("angle", "phase") | (leg.stop != Stop.BUDGET), np.nan, size))
    return np.array(reach[1:]), diverged


def settle_escaping(orbits: Orbits, index: Array, budget: int) -> None:
    system, middle = orbits.system, orbits.batch.given.middle
    x = values(system, orbits.x[:, index])
    x[: len(middle)] -= np.where(system.are("real")[: len(middle)], middle[:, orbits.point[index]], 0.0)
    outside = (abs(x) > tol.OUTSIDE) & system.are("population", "real")
    distance = norm(np.where(outside, x, 0.0))
    far, orbits.farthest[index] = distance > orbits.farthest[index], np.fmax(distance, orbits.farthest[index])
    if not len(index := index[far]):
        return
    steps = min(budget // 2, LONGEST_WINDOW)
    reach = _reach(orbits, index, orbits.x[:, index], steps)[0]
    gain = np.nan_to_num(np.diff(np.log(reach), axis=0).min(axis=0), posinf=0)
    leader = np.where(outside[:, far], gain, 0.0).argmax(axis=0)
    best = np.where(outside[:, far], gain, 0.0).max(axis=0)
    growing, going = gain >= COMPANION * best, np.flatnonzero(best > 0)
    # In a few goes, since most that fail do so on the top rung or on the lowest.
    for rungs in np.split(np.r_[tol.RUNGS, 1 : tol.RUNGS], (1, 5)):
        if not len(going):
            return
        each, factor = np.repeat(going, len(rungs)), tol.RUNG ** np.tile(rungs, len(going))
        x, factor = orbits.x[:, index[each]], np.where(growing[:, each], factor, 1.0)
        reach, diverged = _reach(
            orbits, index[each], np.where(system.are("population"), x + np.log(factor), x * factor), steps
        )
        gains = diverged | (np.diff(reach[:, leader[each], np.arange(len(each))], axis=0) > 0).all(axis=0)
        going = going[gains.reshape(len(going), -1).all(axis=1)]
    orbits.outcome[index[going]] = Outcome.DIVERGENT
