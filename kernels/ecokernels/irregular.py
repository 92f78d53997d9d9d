"""Orbits that neither rest nor repeat: chaos and tori, told by the growth of a perturbation."""

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import Attractors, Catalogue, Motion, attractors
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, Stop, join, take
from ecokernels.orbits import OPEN, Orbits
from ecokernels.spectra import largest
from ecokernels.system import Array

# A watch is cut into this many windows, to see whether the motion is still changing.
WINDOWS = 4
# The outcome of an orbit that waits for the verdict on another.
_WAITING = -100


class Watch:
    """Each orbit's perturbation, and its growth for as long as it has kept growing."""

    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits
        generic = np.cos(np.arange(1, orbits.system.size + 1) ** 2)[:, None]
        self.tangent = np.repeat(generic, len(orbits.point), axis=1)
        self.growth, self.time, self.divergence = np.zeros((3, len(orbits.point)))
        #: The most growth that each orbit ever gathered, and whether it looked chaotic at its last watch.
        self.most_growth, self.chaotic = np.zeros(len(orbits.point)), np.zeros(len(orbits.point), bool)
        #: Each orbit's extent at its last watch, at most 1. Errors must be small beside it, or they could
        #: sustain a weakly damped spiral.
        self.size = np.ones(len(orbits.point))
        #: The orbit for whose verdict each waits, or once waited; -1 for none.
        self.leader = np.full(len(orbits.point), -1)

    def _wait_for_one(self, index: Array, found: Attractors) -> None:
        """Of the orbits that seem to fill the same torus, let one go on to prove it."""
        groups, first = Catalogue(self.orbits.system, self.orbits.batch.points).add(found)
        leaders = np.empty(len(index), int)
        leaders[groups[first]] = index[first]
        self.leader[index[~first]], self.orbits.outcome[index[~first]] = leaders[groups[~first]], _WAITING

    def release(self) -> bool:
        """Waiting orbits share their leader's torus. If it found none, they go on, and this is true."""
        outcome, waiting = self.orbits.outcome, self.orbits.outcome == _WAITING
        is_torus = np.append(self.orbits.batch.catalogue.found.motion == Motion.TORUS, False)
        while len(index := np.flatnonzero((outcome == _WAITING) & (outcome[self.leader] != _WAITING))):
            verdict = outcome[self.leader[index]]
            outcome[index] = np.where(is_torus[np.maximum(verdict, -1)], verdict, OPEN)
        return bool((outcome[waiting] == OPEN).any())

    def _windows(self, index: Array, budget: int) -> Leg:
        """Legs with one more axis, for the windows, before the last."""
        orbits, legs, tolerance = self.orbits, [], tol.TRAVEL * self.size[index]
        for _ in range(WINDOWS):
            x, section = orbits.x[:, index], orbits.no_section(index)
            # A trace of every direction, lest a population that was taken for faded stay out of the tangent.
            tangent = (self.tangent[:, index] + 1e-9) * section.tracked
            legs.append(leg := orbits.leg(index, x, section, budget // WINDOWS, tolerance, tangent))
            orbits.move(index, leg)
            self.tangent[:, index] = np.nan_to_num(leg.extra.tangent)
        return take(join(legs), np.arange(WINDOWS * len(index)).reshape(WINDOWS, -1))

    def required_growth(self, index: Array, budget: int) -> Array:
        """The e-foldings after which chaos counts as an attractor, given what its point's orbits did."""
        orbits, catalogue = self.orbits, self.orbits.batch.catalogue
        points, is_chaos = orbits.batch.points, np.append(catalogue.found.motion == Motion.CHAOS, False)
        in_chaos = is_chaos[np.maximum(orbits.outcome, -1)]
        left = ~in_chaos & (
            (orbits.outcome >= 0) | np.isin(orbits.outcome, (Outcome.DIVERGENT, Outcome.HETEROCLINIC))
        )
        longest = np.zeros(points)
        np.maximum.at(longest, orbits.point[left], self.most_growth[left])
        rival = ((catalogue.slots >= 0) & ~is_chaos[catalogue.slots]).any(axis=0)
        rival |= np.bincount(orbits.point[left], minlength=points) > 0
        witnesses = np.bincount(orbits.point[in_chaos | (self.chaotic & ~left)], minlength=points)
        rival &= budget < tol.RIVAL_STEPS
        joint = np.where(rival, tol.JOINT_GROWTH_WITH_RIVAL, tol.JOINT_GROWTH) / np.maximum(witnesses, 1)
        outlast = np.where(longest > tol.TRANSIENT_GROWTH, tol.OUTLAST * longest, 0.0)
        return np.maximum(np.maximum(joint, outlast), tol.LEAST_GROWTH)[orbits.point[index]]

    def __call__(self, index: Array, budget: int) -> None:
        """Move orbits on by `budget` steps, and settle those that prove chaotic or quasi-periodic."""
        orbits, system = self.orbits, self.orbits.system
        before, faded = orbits.x[:, index], orbits.faded[:, index]
        legs = self._windows(index, budget)
        seen, time = legs.extra, legs.time.sum(axis=0)
        growth, divergence = seen.growth.sum(axis=0), seen.divergence.sum(axis=0)
        # The pull back to a total shrinks volumes, but not within it.
        divergence += system.totals * orbits.batch.given.pull[orbits.point[index]] * time
        low, high = seen.low.min(axis=1), seen.high.max(axis=1)
        orbits.note_fading(index, before, high)
        orbits.check_traps(orbits.open(index))

        late = seen.growth[WINDOWS // 2 :].sum(axis=0) / legs.time[WINDOWS // 2 :].sum(axis=0)
        growing = (growth > 0) & (late > growth / time / 4)
        self.most_growth[index] = np.fmax(self.most_growth[index], self.growth[index] + np.maximum(growth, 0))
        for total, more in ((self.growth, growth), (self.time, time), (self.divergence, divergence)):
            total[index] = np.where(growing, total[index] + more, 0.0)
        self.chaotic[index] = self.growth[index] > tol.TRANSIENT_GROWTH

        # The first window and the last must cover the same ground, and the lost populations keep falling.
        ignored = faded | system.are("phase") | (system.are("angle") & (high - low > 2 * np.pi))
        # Peaks are compared, since the depth of a trough varies wildly on a logarithmic scale.
        shift = np.where(ignored, 0.0, seen.high[:, 0] - seen.high[:, -1])
        drift = largest(shift / np.maximum((seen.high - seen.low).min(axis=1), tol.SMALLEST_CYCLE))
        falling = (~faded | (np.diff(seen.high, axis=1) < 0).all(axis=1)).all(axis=0)
        usable = (orbits.outcome[index] == OPEN) & (legs.stop == Stop.BUDGET).all(axis=0) & falling
        size = largest(np.where(faded | system.are("phase"), 0.0, seen.high[:, -1] - seen.low[:, -1]))
        usable &= (orbits.faded[:, index] == faded).all(axis=0) & (size > self.size[index] / 10)
        self.size[index] = np.clip(np.nan_to_num(size), tol.SMALLEST_CYCLE, 1)

        chaos = usable & (drift < 0.5) & (self.growth[index] > self.required_growth(index, budget))
        quiet = usable & (drift < tol.STEADY) & (abs(growth) < tol.TORUS_GROWTH) & ~chaos
        found = attractors(
            orbits.point[index],
            np.where(chaos, Motion.CHAOS, Motion.TORUS),
            faded,
            low=low,
            high=high,
            mean=seen.integral.sum(axis=1) / time,
            exponent=np.where(chaos, self.growth[index] / self.time[index], growth / time),
        )
        # Where angles are all there is, the state space is itself the torus, and has no need to contract.
        angles_alone = (faded | system.are("angle", "phase")).all(axis=0)
        contraction = abs(np.where(chaos, self.divergence[index], divergence))
        self._judge(index, found, chaos, quiet, budget, (contraction < tol.CONTRACTION) & ~angles_alone)

    def _judge(
        self, index: Array, found: Attractors, chaos: Array, quiet: Array, budget: int, conservative: Array
    ) -> None:
        """`quiet` marks steady motion in which a perturbation neither grew nor shrank."""
        orbits, catalogue = self.orbits, self.orbits.batch.catalogue
        # A barely stable cycle is quiet too, and its orbits may be slow to close.
        cycle = np.where(quiet, catalogue.cycles_like(found), -1)
        orbits.outcome[index[cycle >= 0]] = cycle[cycle >= 0]
        quiet = quiet & (cycle < 0) & ~orbits.by_a_flip[index]
        proved = chaos | (quiet & (budget >= tol.TORUS_STEPS))
        orbits.outcome[index[proved & conservative]] = Outcome.NEUTRAL
        orbits.outcome[index[proved & ~conservative]] = catalogue.add(take(found, proved & ~conservative))[0]
        waiting = quiet & ~proved & (self.leader[index] < 0)
        self._wait_for_one(index[waiting], take(found, waiting))
