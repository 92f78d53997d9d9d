"""All equilibria of each point, inside and on the faces where some populations are absent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import RootJob, join, take
from ecokernels.orbits import Batch
from ecokernels.rests import Rests, are_regular, look_ahead, record
from ecokernels.spectra import largest
from ecokernels.system import Array, System

# With more populations than this, the faces (two to their number) are no longer all searched.
ALL_FACES_UP_TO = 8
# In their place, the motion is followed ahead from this many communities, each of a random part of the species.
COMMUNITIES = 192
# Guesses span these logarithms; Newton's method goes on from there by a factor of five or ten a step.
GUESSED_LOGS = (-4.0, 0.5)


def _faces(system: System) -> Iterator[Array]:
    """Columns that mark the absent populations."""
    populations = np.flatnonzero(system.are("population"))
    m = len(populations)
    for absent in range(m + 1) if m <= ALL_FACES_UP_TO else (0, 1, m - 1, m):
        for chosen in combinations(populations, absent):
            yield np.isin(np.arange(system.size), chosen)[:, None]


def _spread(dimensions: int, count: int) -> Array:
    """Evenly spread points of the unit cube, by Roberts's additive recurrence."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + root ** -np.arange(1.0, dimensions + 1)[:, None] * np.arange(count)) % 1


def _guesses(system: System, middle: Array, unit: Array) -> Array:
    """Shaped (coordinates, guesses, points). `middle` is the centre of each point's box."""
    logs = GUESSED_LOGS[0] + (GUESSED_LOGS[1] - GUESSED_LOGS[0]) * np.sqrt(unit)
    offsets = np.where(system.are("angle"), 2 * np.pi, 2.0) * (unit - 0.5)
    return np.where(
        system.are("population")[..., None], logs[..., None], middle[:, None] + offsets[..., None]
    )


def _on_face(batch: Batch, middle: Array, lost: Array) -> Rests:
    system, free = batch.system, int((~lost).sum())
    if not lost.any():
        count = min(8 * free, 32) if system.are("real", "angle").any() or free != 2 else 8
    else:
        count = min(3 * free, 6) if system.size <= 4 and free else min(free + 1, 2)
    unit = np.zeros((system.size, count))
    unit[~lost[:, 0]] = _spread(free, count)
    x = np.where(lost[..., None], tol.ABSENT, _guesses(system, middle, unit)).reshape(system.size, -1)
    point = np.tile(np.arange(batch.points), count)
    jobs = RootJob(batch.coefficients_at(point), x, np.broadcast_to(~lost, x.shape), np.zeros(len(point)))
    root = batch.kernels.roots(jobs)

    kept = (root.converged > 0) & (np.where(lost, root.f, 0.0) < tol.INFLOW).all(axis=0)
    kept, x = kept.reshape(count, -1), root.x.reshape(system.size, count, -1)
    for i in range(1, count):
        same = np.abs(system.difference(x[:, :i], x[:, i : i + 1])).max(axis=0) < tol.SAME_ROOT
        kept[i] &= ~(same & kept[:i]).any(axis=0)
    root, point = take(root, kept.ravel()), point[kept.ravel()]
    lost = np.repeat(lost, len(point), axis=1)
    return Rests(point, root.x, lost, root.f, root.jacobian, are_regular(batch, point, root.x, lost))


def find_equilibria(batch: Batch, middle: Array) -> Rests:
    return join([_on_face(batch, middle, lost) for lost in _faces(batch.system)])


def stability(rests: Rests) -> tuple[Array, Array]:
    """The eigenvalues, which are NaN where the field is singular, and which equilibria are stable."""
    rates = np.where(rests.regular, spectra.eigenvalues(rests.linearised()), np.nan)
    return rates, rates.real.max(axis=0) < -rests.noise()


def record_stable(batch: Batch, rests: Rests, middle: Array) -> None:
    rates, stable = stability(rests)
    if stable.any():
        record(batch, take(rests, stable), rates.real.max(axis=0)[stable])
    system = batch.system
    if system.are("population").sum() > ALL_FACES_UP_TO:
        random = np.random.default_rng(0)
        rare = system.are("population") & (
            random.random((system.size, COMMUNITIES)) < random.random(COMMUNITIES)
        )
        guesses = _guesses(system, middle, _spread(system.size, COMMUNITIES))
        # The first step is that of the fastest equilibrium found, to keep the search free of the unit of time.
        fastest = np.zeros(batch.points)
        np.fmax.at(fastest, rests.point, largest(rates))
        for guess, absent in zip(guesses.transpose(1, 0, 2), rare.T, strict=True):
            look_ahead(
                batch, np.arange(batch.points), np.where(absent[:, None], tol.BYSTANDER, guess), 1 / fastest
            )
