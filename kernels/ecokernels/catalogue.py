"""The attractors found so far at each point, each once."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import Trap, join, take
from ecokernels.spectra import largest
from ecokernels.system import Array, System, wrapped


class Motion(IntEnum):
    REST = 0
    CYCLE = 1
    TORUS = 2
    CHAOS = 3


class Attractors(NamedTuple):
    point: Array
    motion: Array
    lost: Array
    #: Extents in the system's coordinates; the mean is that of the density, not of its logarithm.
    low: Array
    high: Array
    mean: Array
    exponent: Array
    #: A rest state, or where a cycle crosses its section.
    x: Array
    period: Array
    #: The turns that each angle makes in a period, with their sign.
    winding: Array
    normal: Array
    #: A rest state's trap, or the Jacobian of a cycle's return map. NaN if there is none.
    matrix: Array
    multiplier: Array
    size: Array
    #: Steps for one turn of a cycle.
    steps: Array


def attractors(point: Array, motion: Motion | Array, lost: Array, **known: Array) -> Attractors:
    """Attractors with NaN for what does not apply to them."""
    n, count = lost.shape
    shapes = {"matrix": (n, n)} | dict.fromkeys(("low", "high", "mean", "x", "normal", "winding"), (n,))
    unknown = {
        name: np.full((*shapes.get(name, ()), count), np.nan)
        for name in Attractors._fields[3:]
        if name not in known
    }
    return Attractors(point, np.broadcast_to(motion, count).astype(int), lost, **known, **unknown)


def values(system: System, x: Array) -> Array:
    """Densities in place of their logarithms."""
    return np.where(system.are("population"), np.exp(x), x)


def _same(system: System, a: Attractors, b: Attractors) -> Array:
    """Compares only what does not depend on where along them the two were met."""
    angle = system.are("angle")
    # An angle that goes all the way round has no extent or mean to compare, only a winding.
    rotating = angle & (a.high - a.low > 2 * np.pi - tol.SAME_CYCLE)
    ignored = a.lost | system.are("phase") | rotating
    shift = np.where(angle, a.mean - b.mean - wrapped(a.mean - b.mean, np), 0.0)
    low, high, mean = b.low + shift, b.high + shift, b.mean + shift
    apart = np.where(ignored, 0.0, np.maximum(abs(a.low - low), abs(a.high - high)))
    a_low, a_high, b_low, b_high = (values(system, x) for x in (a.low, a.high, low, high))
    width = np.maximum(a_high, b_high) - np.minimum(a_low, b_low)
    mean_apart = np.where(
        ignored | (width < tol.SAME_ROOT), 0.0, abs(a.mean - mean) / (width + tol.SAME_CYCLE**2)
    )

    rest = largest(apart) < tol.SAME_ROOT
    # How deep a cycle dips, and how long it lasts, is ill-conditioned near a saddle; its shape is not.
    span = np.maximum(a.size, np.where(ignored, 0.0, a.high - a.low))
    cycle = (largest(apart / span) < tol.SAME_CYCLE) & (largest(mean_apart) < tol.SAME_MEAN)
    cycle &= abs(np.log(a.period / b.period)) < tol.SAME_PERIOD
    overlap = np.minimum(a_high, b_high) - np.maximum(a_low, b_low)
    overlapping = ignored | (overlap > np.minimum(a_high - a_low, b_high - b_low) / 2 - tol.SAME_ROOT)
    irregular = overlapping.all(axis=0) & (largest(mean_apart) < tol.SAME_MEAN)
    alike = np.select([a.motion == Motion.REST, a.motion == Motion.CYCLE], [rest, cycle], irregular)
    return (
        alike
        & (a.motion == b.motion)
        & (a.lost == b.lost).all(axis=0)
        & ~(abs(a.winding - b.winding) > 0).any(axis=0)
    )


class Catalogue:
    def __init__(self, system: System, points: int) -> None:
        self.system = system
        self.found = attractors(np.zeros(0, int), Motion.REST, np.zeros((system.size, 0), bool))
        #: For each point, the numbers of its attractors in `found`, then -1.
        self.slots = np.full((0, points), -1)

    def add(self, candidates: Attractors) -> tuple[Array, Array]:
        """Each candidate's number in `found`, and which candidates were new."""
        numbers, new = np.full(len(candidates.point), -1), np.zeros(len(candidates.point), bool)
        for row in self.slots:
            self._match(candidates, numbers, row)
        while len(unknown := np.flatnonzero(numbers < 0)):
            points, first = np.unique(candidates.point[unknown], return_index=True)
            chosen = unknown[first]
            row = np.full(self.slots.shape[1], -1)
            numbers[chosen] = row[points] = len(self.found.point) + np.arange(len(chosen))
            new[chosen] = True
            self.found = join([self.found, take(candidates, chosen)])
            free = (self.slots[:, points] >= 0).sum(axis=0)
            if free.max() == len(self.slots):
                self.slots = np.vstack([self.slots, np.full_like(row, -1)])
            self.slots[free, points] = row[points]
            self._match(candidates, numbers, row)
        return numbers, new

    def _match(self, candidates: Attractors, numbers: Array, row: Array) -> None:
        index = np.flatnonzero((numbers < 0) & (row[candidates.point] >= 0))
        if len(index):
            known = row[candidates.point[index]]
            same = _same(self.system, take(candidates, index), take(self.found, known))
            numbers[index[same]] = known[same]

    def cycles_like(self, seen: Attractors) -> Array:
        """For motions of unknown period, the number of a cycle with the same extents and means, or -1."""
        numbers = np.full(len(seen.point), -1)
        for row in self.of_motion(Motion.CYCLE, seen.point):
            cycle = take(self.found, row)
            guess = seen._replace(motion=cycle.motion, period=cycle.period, size=cycle.size)
            numbers = np.where((row >= 0) & _same(self.system, guess, cycle), row, numbers)
        return numbers

    def counts(self) -> Array:
        return (self.slots >= 0).sum(axis=0)

    def sole(self) -> Array:
        """Each point's attractor if it has just one, and else -1."""
        return np.where(self.counts() == 1, self.slots.max(axis=0, initial=-1), -1)

    def traps(self, numbers: Array) -> Trap:
        """Of these rest states. No orbit is ever in that of -1."""
        found, n, count = self.found, self.system.size, len(numbers)
        if not len(found.point):
            return Trap(np.zeros((n, count)), np.zeros((n, count)), np.full((n, n, count), np.nan))
        form = np.where(numbers >= 0, found.matrix.take(numbers, axis=2), np.nan)
        return Trap(found.x.take(numbers, axis=1), found.lost.take(numbers, axis=1), form)

    def of_motion(self, motion: Motion, point: Array) -> Array:
        """Like the `slots` of these points, with -1 for the attractors of any other motion."""
        slots = self.slots.take(point, axis=1)
        chosen = np.append(self.found.motion == motion, False)[slots]
        return np.where(chosen, slots, -1)[chosen.any(axis=1)]
