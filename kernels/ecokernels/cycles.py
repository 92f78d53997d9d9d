"""Orbits that come round again: to a cycle that is known at their point, or to where they were themselves."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import Motion
from ecokernels.lanes.jobs import Stop, take
from ecokernels.orbits import OPEN, Orbits
from ecokernels.shooting import own_section, shoot
from ecokernels.spectra import norm, product
from ecokernels.system import Array

# Returns that an orbit is given to close in on a known cycle, or on its own, before it runs freely again.
APPROACHES, RETURNS = 10, 6


def _approach(orbits: Orbits, index: Array, numbers: Array, budget: int) -> None:
    """Capture takes returns that contract as the cycle's linearisation says: an orbit may only pass by."""
    cycles, streak = take(orbits.batch.catalogue.found, numbers), np.zeros(len(index))
    last = np.full((orbits.system.size, len(index)), np.nan)
    for _ in range(APPROACHES):
        if not len(index):
            return
        reach = np.ones_like(cycles.size) if orbits.system.forced else cycles.size
        section = orbits.section(cycles.x, cycles.normal, cycles.lost, radius=tol.NEAR_CYCLE * reach)
        leg = orbits.travel(index, section, np.maximum(budget, 2 * cycles.steps))
        returned = (leg.stop == Stop.RETURNED) & (orbits.outcome[index] == OPEN)
        offset = orbits.system.difference(leg.x, cycles.x) * section.tracked
        contraction, before = 1 - cycles.multiplier, norm(last)
        on_it = tol.ON_CYCLE * cycles.size * contraction
        surprise = norm(offset - product(cycles.matrix, last))
        streak = np.where(surprise < tol.PREDICTED * contraction * before, streak + 1, 0)
        # So near, the steps' own error may be all that is left of the offset.
        stays = (
            (before < on_it) & (norm(offset) < on_it) & ((streak > 0) | (surprise < tol.PREDICTED * on_it))
        )
        closes_in = (cycles.multiplier > tol.SLOW_CAPTURE) & (streak >= tol.STREAK)
        if orbits.system.planar:
            # With no rival known only another cycle could hold it, and one so near counts as the same.
            alone = orbits.batch.catalogue.counts()[cycles.point] == 1
            stays |= alone & (norm(offset) < on_it * np.where(streak > 0, tol.SAME_CYCLE / tol.ON_CYCLE, 1))
        reached = returned & (stays | closes_in) & (~cycles.lost | (leg.x < tol.FADED)).all(axis=0)
        orbits.outcome[index[reached]] = numbers[reached]
        again = returned & ~reached
        index, numbers, cycles = index[again], numbers[again], take(cycles, again)
        last, streak = offset[:, again], streak[again]


def approach_known_cycles(orbits: Orbits, index: Array, budget: int) -> None:
    """Settle the orbits that reach one of their point's known cycles, which are tried in turn."""
    for numbers in orbits.batch.catalogue.of_motion(Motion.CYCLE, orbits.point[index]):
        due = (numbers >= 0) & (orbits.outcome[index] == OPEN)
        _approach(orbits, index[due], numbers[due], budget)


def seek_own_cycles(orbits: Orbits, index: Array, budget: int) -> None:
    """Move orbits on by about `budget` steps, and shoot for the cycle of each that nearly repeats itself."""
    # The phase of a forcing makes a section anywhere. Otherwise the best place is where the orbit was
    # fastest.
    anchor, heading = (orbits.x, orbits.f) if orbits.system.forced else (orbits.anchor, orbits.heading)
    going = index
    recurring, size = np.zeros(len(orbits.point), bool), np.full(len(orbits.point), np.nan)
    for steps in [budget] + [4 * budget] * RETURNS:
        if not len(going):
            break
        section = own_section(orbits, going, anchor[:, going], heading[:, going], orbits.faded[:, going])
        leg = orbits.travel(going, section, steps)
        returned = (leg.stop == Stop.RETURNED) & (orbits.outcome[going] == OPEN)
        distance = norm(orbits.system.difference(leg.x, section.anchor) * section.tracked)
        near = returned & (distance < np.maximum(tol.SHOOTING_RANGE * leg.excursion, section.radius))
        missed = np.maximum(distance / 3, tol.DOUBLED * np.minimum(leg.excursion, 1)) / leg.excursion
        orbits.nearer[going[near]] = np.fmin(orbits.nearer[going], missed)[near]
        recurring[going[returned]], size[going[near]] = True, leg.excursion[near]
        anchor, heading, going = orbits.x, orbits.f, going[returned & ~near]
    ready = index[np.isfinite(size[index])]
    shoot(orbits, ready, size[ready], 8 * budget)
    if len(left := orbits.open(index[recurring[index]])):
        orbits.travel(left, orbits.no_section(left), budget)
