"""From points and starts to attractors and outcomes: the kernels' one entry."""

from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import Attractors, Catalogue, Motion
from ecokernels.codes import Kind, Outcome, Reason
from ecokernels.equilibria import find_equilibria, record_stable
from ecokernels.lanes.jobs import FieldJob
from ecokernels.lanes.kernels import Kernels
from ecokernels.orbits import Batch, Orbits, Points
from ecokernels.probes import launch, scatter
from ecokernels.rests import settle_on_saddles, without_pull
from ecokernels.screening import confirm, screen
from ecokernels.settling import PATIENT_ROUND, Settling
from ecokernels.spectra import largest
from ecokernels.system import Array, System


class Verdicts(NamedTuple):
    attractors: Attractors
    #: Shaped (points, starts): an index into `attractors`, or a negative `Outcome`.
    outcome: Array
    #: The `Reason` bits of each point.
    reason: Array
    #: Shaped (coordinates, points, starts): where a start rests that reached no attractor, and else NaN.
    final: Array


def kinds(system: System, found: Attractors, populations: Array) -> Array:
    """The `Kind` of each attractor, given a column that marks the populations which count."""
    total, left = populations.sum(), (populations & ~found.lost).sum(axis=0)
    rest = np.select(
        [np.full(len(left), total == 0), left == 0, left == 1, left == total],
        [Kind.EQUILIBRIUM, Kind.EXTINCTION, Kind.CAPACITY, Kind.COEXISTENCE],
        Kind.EQUILIBRIUM,
    )
    # Under forcing everything repeats with the forcing's phase, even a state that does not move.
    still = largest(np.where(found.lost | system.are("phase"), 0.0, found.high - found.low)) < tol.STILL
    motions = [
        still | (found.motion == Motion.REST),
        found.motion == Motion.CYCLE,
        found.motion == Motion.TORUS,
    ]
    return np.select(motions, [rest, Kind.CYCLE, Kind.TORUS], Kind.CHAOS)


def _replenish(orbits: Orbits) -> None:
    """A population that starts at zero gets a trace, unless it can only fall."""
    index = np.flatnonzero(np.isneginf(orbits.x).any(axis=0))
    if not len(index):
        return
    empty, point = np.isneginf(orbits.x[:, index]), orbits.point[index]
    x = np.where(empty, tol.ABSENT, orbits.x[:, index])
    held = (
        orbits.batch.kernels.linearise(FieldJob(orbits.batch.coefficients_at(point), x)).f
        == -orbits.batch.given.pull[point]
    )
    orbits.x[:, index] = np.where(empty & ~held, tol.SINGULAR_DEPTH, x)


def _reasons(orbits: Orbits, starts: int) -> Array:
    outcome = orbits.outcome.copy()
    # A probe may leave the model's domain, or end where it is no attractor. Only one that is still wandering
    # could hide one.
    outcome[starts:][(outcome[starts:] == Outcome.NOT_FINITE) | orbits.resting[starts:]] = 0
    reason = np.zeros(orbits.batch.points, np.uint16)
    for bit in Reason:
        reason[orbits.point[outcome == Outcome[str(bit.name)]]] |= np.uint16(bit)
    return reason


def _with_probes(batch: Batch, point: Array, x: Array, listed: bool) -> tuple[Orbits, Array, int]:
    """The orbits of the starts, probes and outriders; which are cleared; and the number of outriders."""
    if batch.system.forced:
        origin, probes = scatter(batch)
        return (
            Orbits(batch, np.append(point, origin), np.hstack([x, probes])),
            np.zeros(len(point) + len(origin), bool),
            0,
        )
    rests = find_equilibria(batch)
    record_stable(batch, rests)
    origin, probes = launch(batch.system, rests)
    inside = batch.within_fences(rests.point[origin], probes)
    origin, probes = origin[inside], probes[:, inside]
    # An inner equilibrium's probes decide whether there is a cycle round it, and are never screened.
    on_face = rests.lost[:, origin].any(axis=0)
    order, screened = np.argsort(~on_face, kind="stable"), len(point) + on_face.sum()
    is_start = np.arange(screened) < len(point)
    point, x = np.append(point, rests.point[origin[order]]), np.hstack([x, probes[:, order]])
    # A listed start may have been put exactly on a separatrix, or on a face.
    allowed = ~(is_start & listed)
    screening = screen(batch, rests, point[:screened], x[:, :screened], is_start, allowed)
    orbits = Orbits(batch, np.append(point, screening.outrider_point), np.hstack([x, screening.outrider_x]))
    cleared = np.pad(screening.cleared, (0, len(orbits.point) - screened))
    return orbits, cleared, len(screening.outrider_point)


def _are_contested(orbits: Orbits, starts: int) -> Array:
    """The starts that a small error could send to another attractor, as far as is known."""
    if orbits.system.size <= 2:
        return np.zeros(starts, bool)
    return (orbits.batch.catalogue.counts() > 1)[orbits.point[:starts]]


def classify(kernels: Kernels, given: Points, starts: Array, *, listed: bool) -> Verdicts:
    """Find each point's attractors, and the one that each of its starts reaches.

    `starts` is shaped (coordinates, points, starts). A forcing begins at the phase zero.
    """
    system, (n, points, count) = kernels.system, starts.shape
    batch = Batch(kernels, given, Catalogue(system, points))
    point = np.repeat(np.arange(points), count)
    x = np.pad(starts.reshape(n, -1), ((0, 1), (0, 0))) if system.forced else starts.reshape(n, -1)
    with np.errstate(all="ignore"):
        orbits, cleared, outriders = _with_probes(batch, point, x, listed)
        _replenish(orbits)
        first = orbits.x[:, : len(point)].copy() if system.size > 2 else x
        if listed:
            orbits.listed[: len(point)] = True
            settle_on_saddles(orbits, np.arange(len(point)))
        settling, followed = Settling(orbits), np.flatnonzero(~cleared)
        # Outriders, then probes, then starts: each can stop once it is bound for an attractor of the earlier.
        settling.lead(np.arange(len(cleared) - outriders, len(cleared)))
        if system.forced:
            settling.run(np.arange(len(point))[:: count or 1], PATIENT_ROUND)
        settling.run(followed[followed >= len(point)], PATIENT_ROUND)
        careful = _are_contested(orbits, len(point))
        orbits.tolerance[np.flatnonzero(careful)] = tol.CAREFUL
        careful[:: count or 1] &= not system.forced
        settling.finish(followed)
        confirm(orbits, cleared)
        settling.finish(np.flatnonzero(cleared))
        again = np.flatnonzero(
            _are_contested(orbits, len(point)) & ~careful & (settling.round[: len(point)] <= PATIENT_ROUND)
        )
        if len(again):
            settling.restart(again, first[:, again])
            orbits.tolerance[again] = tol.CAREFUL
            settling.finish(again)
        without_pull(batch)
    outcome = orbits.outcome[: len(point)].reshape(points, count)
    final = np.full((system.size, len(point)), np.nan)
    resting = np.flatnonzero(orbits.resting[: len(point)])
    final[:, resting] = np.where(
        system.are("population") & (orbits.x[:, resting] < tol.FLOOR / 2), -np.inf, orbits.x[:, resting]
    )
    return Verdicts(
        batch.catalogue.found,
        outcome,
        _reasons(orbits, len(point)),
        final.reshape(system.size, points, count),
    )
