"""The orbits of a batch of points, and how to move some of them on by a leg."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import Catalogue, Motion
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Leg, LegJob, Section, Stop, Trap, join, take
from ecokernels.lanes.kernels import Kernels
from ecokernels.spectra import norm, product
from ecokernels.system import Array, System, wrapped

#: One number for all the orbits, or one for each.
Each = float | Array

#: The outcome of an orbit that is still being followed.
OPEN = int(Outcome.NOT_COMPUTED)


#: That of an orbit which has all but stopped, and waits to be looked at.
STALLED = -101


class Points(NamedTuple):
    """Parameter points of one system. A forcing's phase is not among the coordinates here."""

    coefficients: Array
    #: The centre of the box of starts, by (coordinate, point).
    middle: Array
    #: By (coordinate, point, end): the box, and the invariant limits that no start can pass.
    box: Array
    fences: Array
    #: The rate at which totals are restored and held populations fall; zero if there are none.
    pull: Array


@dataclass
class Batch:
    """Parameter points of one system, and what is known of them."""

    kernels: Kernels
    given: Points
    catalogue: Catalogue

    def __post_init__(self) -> None:
        self.coefficients = self.given.coefficients
        #: Where Newton's method met a multiple root.
        self.degenerate = np.zeros(self.points, bool)
        fences = self.given.fences
        self.fenced = bool(np.isfinite(fences).any())

    @property
    def system(self) -> System:
        return self.kernels.system

    @property
    def points(self) -> int:
        return self.coefficients.shape[1]

    def coefficients_at(self, point: Array) -> Array:
        return self.coefficients.take(point, axis=1)

    def within_fences(self, point: Array, x: Array) -> Array:
        if not self.fenced:
            return np.ones(len(point), bool)
        fences, x = self.given.fences[:, point], x[: len(self.given.fences)]
        beyond = np.fmax(fences[..., 0] - x, x - fences[..., 1]) > tol.SAME_ROOT
        return np.asarray(~beyond.any(axis=0))


class Orbits:
    """Where each orbit is. An outcome is a number in the catalogue, or a negative `Outcome`."""

    def __init__(self, batch: Batch, point: Array, x: Array) -> None:
        self.batch, self.system, self.point, self.x = batch, batch.system, point, x.copy()
        self.outcome = np.full(len(point), OPEN)
        self.f, self.h = np.zeros_like(x), np.zeros(len(point))
        self.tolerance = np.full(len(point), tol.TRAVEL)
        self.stiff, self.stalls = np.zeros(len(point), bool), np.zeros(len(point), int)
        #: Steps and stiffness since the method was last chosen.
        self._effort = np.zeros((2, len(point)))
        #: A point of the recent past to return to, with the velocity there; zero for none.
        self.anchor, self.heading = np.zeros_like(x), np.zeros_like(x)
        self.faded = np.zeros(x.shape, bool)
        #: How near to its anchor each orbit must come to have returned, as a share of its excursion; and the
        #: share that would exclude all its returns so far.
        self.closeness, self.nearer = np.ones((2, len(point)))
        #: Whether the orbit has hovered by a cycle that is doubling its period. That motion is no torus.
        self.by_a_flip = np.zeros(len(point), bool)
        #: Whether the orbit was listed, and so may lie exactly on a separatrix; and whether it has ended at a
        #: rest state that is no attractor.
        self.listed, self.resting = np.zeros((2, len(point)), bool)
        #: Its values after the last round, and the farthest from its box that a round has left it.
        self.seen, self.farthest = np.full_like(x, np.nan), np.zeros(len(point))

    def open(self, index: Array) -> Array:
        return index[self.outcome[index] == OPEN]

    def section(
        self, anchor: Array, heading: Array, faded: Array, *, radius: Each = 0.0, closeness: Each = 0.0
    ) -> Section:
        """Across the flow at `anchor`; for a forced system, at the anchor's phase."""
        tracked = (~faded & ~self.system.are("phase")).astype(float)
        normal = heading * (self.system.are("phase") if self.system.forced else tracked)
        length, one = norm(normal), np.ones(anchor.shape[1])
        return Section(
            anchor, np.where(length > 0, normal / length, 0.0), tracked, radius * one, closeness * one
        )

    def no_section(self, index: Array) -> Section:
        x = self.x.take(index, axis=1)
        return self.section(x, np.zeros_like(x), self.faded.take(index, axis=1))

    def leg(
        self, index: Array, x: Array, section: Section, budget: Each, tolerance: Each, extra: Trap | Array
    ) -> Leg:
        """Integrate from `x`, by each orbit's own method. The leg is measured if `extra` is a tangent."""
        one, stiff = np.ones(len(index)), self.stiff[index]
        coefficients = self.batch.coefficients_at(self.point[index])
        wary = self.stalls[index] < tol.MOST_STALLS
        jobs = LegJob(coefficients, x, self.h[index], tolerance * one, budget * one, section, extra, wary)
        measured, run = not isinstance(extra, Trap), self.batch.kernels.legs
        if not stiff.any() or stiff.all():
            return run(jobs, implicit=bool(stiff.any()), measured=measured)
        parts = [
            run(take(jobs, stiff == implicit), implicit=implicit, measured=measured)
            for implicit in (False, True)
        ]
        return take(join(parts), np.argsort(np.argsort(stiff, kind="stable")))

    def travel(self, index: Array, section: Section, budget: Each) -> Leg:
        """Move orbits on by a plain leg, and settle those that end in a trap."""
        x = self.x.take(index, axis=1)
        target = self.nearest_trap(index, x)[0]
        leg = self.leg(index, x, section, budget, self.tolerance[index], self.batch.catalogue.traps(target))
        self.move(index, leg)
        trapped = leg.stop == Stop.TRAPPED
        self.outcome[index[trapped]] = target[trapped]
        self.check_traps(index[(self.outcome[index] == OPEN) | (self.outcome[index] == STALLED)])
        left = np.flatnonzero((self.outcome[index] == OPEN) | (self.outcome[index] == STALLED))
        index, marks = index[left], take(leg.extra, left)
        self.anchor[:, index], self.heading[:, index] = marks.fastest_x, marks.fastest_f
        self.note_fading(index, x[:, left], marks.high)
        return leg

    def move(self, index: Array, leg: Leg) -> None:
        self.x[:, index], self.f[:, index], self.h[index] = leg.x, leg.f, leg.h
        for i in np.flatnonzero(self.system.are("angle", "phase")):
            self.x[i, index] = wrapped(leg.x[i], np)
        self.outcome[index[leg.stop == Stop.DIVERGED]] = Outcome.DIVERGENT
        self.outcome[index[leg.stop == Stop.NOT_FINITE]] = Outcome.NOT_FINITE
        self.outcome[index[leg.stop == Stop.STALLED]] = STALLED
        self.stalls[index] += leg.stop == Stop.STALLED
        if len(deep := index[leg.stop == Stop.HETEROCLINIC]):
            # A population that was used up in finite time comes back as soon as it has an inflow.
            fed = (self.x[:, deep] < tol.GONE) & (self.f[:, deep] > tol.INFLOW)
            self.x[:, deep], self.h[deep] = np.where(fed, tol.SINGULAR_DEPTH, self.x[:, deep]), 0
            self.outcome[deep[~fed.any(axis=0)]] = Outcome.HETEROCLINIC
        self._effort[0, index] += leg.steps
        self._effort[1, index] += leg.stiffness
        due = index[self._effort[0, index] >= tol.STIFF_AFTER]
        threshold = np.where(self.stiff[due], tol.IMPLICIT_GAIN, tol.STIFF_SHARE)
        self.stiff[due] = self._effort[1, due] > threshold * self._effort[0, due]
        self._effort[:, due] = 0

    def adopt_method(self, index: Array) -> None:
        """Start orbits on the implicit method where another of their point has needed it."""
        stiff = np.zeros(self.batch.points, bool)
        stiff[self.point[self.stiff]] = True
        self.stiff[index] = stiff[self.point[index]]

    def note_fading(self, index: Array, before: Array, high: Array) -> None:
        falling = self.x[:, index] < before - tol.LEAST_FALL
        self.faded[:, index] = self.system.are("population") & (high < tol.FADED) & falling

    def nearest_trap(self, index: Array, x: Array) -> tuple[Array, Array]:
        """The number of a rest state, or -1, and the distance from it in radii of its trap."""
        nearest, distance = np.full(len(index), -1), np.full(len(index), np.inf)
        for numbers in self.batch.catalogue.of_motion(Motion.REST, self.point[index]):
            some = np.flatnonzero(numbers >= 0)
            trap, here = self.batch.catalogue.traps(numbers[some]), x.take(some, axis=1)
            radii = norm(
                product(
                    trap.form, np.where(trap.lost, np.exp(here), self.system.difference(here, trap.centre))
                )
            )
            nearer = radii < distance[some]
            nearest[some[nearer]], distance[some[nearer]] = numbers[some[nearer]], radii[nearer]
        return nearest, distance

    def check_traps(self, index: Array) -> None:
        nearest, distance = self.nearest_trap(index, self.x.take(index, axis=1))
        self.outcome[index[distance < 1]] = nearest[distance < 1]
