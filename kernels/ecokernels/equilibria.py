"""All equilibria of each point, inside and on the faces where some populations are absent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.groups import pairs
from ecokernels.lanes.jobs import FieldJob, PerPoint, Root, RootJob, join, take
from ecokernels.lattice import spread
from ecokernels.orbits import Batch
from ecokernels.rests import Rests, are_regular, look_ahead, record
from ecokernels.spectra import largest
from ecokernels.system import Array, System

# With more states than this there are too many faces to search each one hard.
FEW_STATES = 4
# With more populations than this, the faces (two to their number) are no longer all searched.
ALL_FACES_UP_TO = 8
# In their place, the motion is followed ahead from this many communities, each of a random part of the
# species.
COMMUNITIES = 192
# Two guesses in three span the first logarithms, the others the second. Newton's method goes on from there by
# a factor of five or ten a step.
GUESSED_LOGS, WIDE_LOGS = (-4.0, 0.5), (-10.0, 2.0)


def _faces(system: System) -> Iterator[Array]:
    """Columns that mark the absent populations."""
    populations = np.flatnonzero(system.are("population"))
    m = len(populations)
    for absent in range(m + 1) if m <= ALL_FACES_UP_TO else (0, 1, m - 1, m):
        for chosen in combinations(populations, absent):
            yield np.isin(np.arange(system.size), chosen)[:, None]


def _guesses(system: System, middle: Array, free: Array, count: int) -> Array:
    """Shaped (coordinates, guesses, points). `middle` is the centre of each point's box."""
    unit, usual = np.zeros((system.size, count)), count - count // 3
    unit[free] = np.hstack([spread(free.sum(), usual), (spread(free.sum(), count // 3) + 0.55) % 1])
    wide = np.arange(count) >= usual
    logs = np.where(wide, np.interp(unit, (0, 1), WIDE_LOGS), np.interp(np.sqrt(unit), (0, 1), GUESSED_LOGS))
    offsets = np.where(system.are("angle"), 2 * np.pi, np.where(wide, 6.0, 2.0)) * (unit - 0.5)
    return np.where(
        system.are("population")[..., None], logs[..., None], middle[:, None] + offsets[..., None]
    )


def _guess_count(system: System, free: int) -> int:
    if free == system.size:
        return 12 if system.are("population").all() and free == 2 else min(12 * free, 48)
    return min(6 * free, 12) if system.size <= FEW_STATES and free else min(free + 1, 3)


def _newton(batch: Batch, point: Array, x: Array, lost: Array) -> Root:
    jobs = RootJob(
        PerPoint(batch.coefficients, point), np.where(lost, tol.ABSENT, x), ~lost, np.zeros(len(point))
    )
    root = batch.kernels.roots(jobs)
    batch.degenerate[point[root.converged < 0]] = True
    return root._replace(converged=root.converged * batch.within_fences(point, root.x))


def _described(batch: Batch, point: Array, x: Array, lost: Array) -> Rests:
    field = batch.kernels.linearise(FieldJob(batch.coefficients_at(point), x))
    rests = Rests(point, x, lost, field.f, field.jacobian, are_regular(batch, point, x, lost))
    # A population with an inflow has no face.
    return take(rests, np.where(lost, field.f, 0.0).max(axis=0) < tol.INFLOW)


def _on_face(batch: Batch, lost: Array, effort: int) -> Rests:
    system = batch.system
    count = _guess_count(system, int((~lost).sum())) * (1 if lost.all() else effort)
    x = _guesses(system, batch.given.middle, ~lost[:, 0], count)
    x = np.broadcast_to(x, (system.size, count, batch.points)).reshape(system.size, -1)
    point, lost = np.tile(np.arange(batch.points), count), np.broadcast_to(lost, x.shape)
    root = _newton(batch, point, x, lost)

    kept, x = (root.converged > 0).reshape(count, -1), root.x.reshape(system.size, count, -1)
    for i in range(1, count):
        same = np.abs(system.difference(x[:, :i], x[:, i : i + 1])).max(axis=0) < tol.SAME_ROOT
        kept[i] &= ~(same & kept[:i]).any(axis=0)
    index = np.flatnonzero(kept)
    return _described(batch, point[index], root.x[:, index], lost[:, index])


def _in_between(batch: Batch, rests: Rests) -> Rests:
    """Further roots, from halfway between two known ones: Newton's method often slips past a saddle."""
    system, none = batch.system, np.zeros(0, int)
    one, other = map(np.concatenate, zip((none, none), *pairs(rests.point), strict=True))
    a, b, lost = rests.x[:, one], rests.x[:, other], rests.lost[:, one] & rests.lost[:, other]
    halfway = np.where(system.are("population"), np.logaddexp(a, b) - np.log(2), (a + b) / 2)
    root = _newton(batch, rests.point[one], halfway, lost)

    index = np.flatnonzero(root.converged > 0)
    point, x = np.append(rests.point, rests.point[one[index]]), np.hstack([rests.x, root.x[:, index]])
    new = np.ones(len(point), bool)
    for earlier, later in pairs(point):
        new[later] &= (
            largest(system.difference(x.take(earlier, axis=1), x.take(later, axis=1))) >= tol.SAME_ROOT
        )
    index = index[new[len(rests.point) :]]
    return _described(batch, rests.point[one[index]], root.x[:, index], lost[:, index])


def find_equilibria(batch: Batch, effort: int = 1) -> Rests:
    """`effort` multiplies the number of guesses."""
    rests = join([_on_face(batch, lost, effort) for lost in _faces(batch.system)])
    return join([rests, _in_between(batch, rests)]) if batch.system.size <= FEW_STATES else rests


def stability(rests: Rests) -> tuple[Array, Array]:
    """The eigenvalues, which are NaN where the field is singular, and which equilibria are stable."""
    rates = np.where(rests.regular, spectra.eigenvalues(rests.linearised()), np.nan)
    return rates, rates.real.max(axis=0) < -rests.noise()


def record_stable(batch: Batch, rests: Rests) -> None:
    rates, stable = stability(rests)
    if stable.any():
        record(batch, take(rests, stable), rates.real.max(axis=0)[stable])
    if batch.system.are("population").sum() > ALL_FACES_UP_TO:
        # The first step is that of the fastest equilibrium found, to keep the search free of the unit of
        # time.
        fastest = np.zeros(batch.points)
        np.fmax.at(fastest, rests.point, largest(rates))
        _assemble_communities(batch, batch.given.middle, 1 / fastest)


def _assemble_communities(batch: Batch, middle: Array, h: Array) -> None:
    system, random = batch.system, np.random.default_rng(0)
    rare = system.are("population") & (random.random((system.size, COMMUNITIES)) < random.random(COMMUNITIES))
    guesses = np.where(
        rare[..., None], tol.BYSTANDER, _guesses(system, middle, np.ones(system.size, bool), COMMUNITIES)
    )
    # In parts, since each guess has a Jacobian.
    for part in np.array_split(guesses, 6, axis=1):
        point = np.tile(np.arange(batch.points), part.shape[1])
        look_ahead(batch, point, part.reshape(system.size, -1), h[point])
