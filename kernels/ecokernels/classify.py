"""From points and starts to attractors and outcomes: the kernels' one entry."""

from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.catalogue import Attractors, Catalogue, Motion
from ecokernels.codes import Kind, Outcome, Reason
from ecokernels.equilibria import find_equilibria, record_stable
from ecokernels.lanes.jobs import FieldJob
from ecokernels.lanes.kernels import Kernels
from ecokernels.orbits import Batch, Orbits
from ecokernels.probes import launch
from ecokernels.screening import confirm, screen
from ecokernels.settling import PATIENT_ROUND, Settling
from ecokernels.spectra import largest
from ecokernels.system import Array, System


class Verdicts(NamedTuple):
    attractors: Attractors
    #: The `Kind` of each attractor.
    kind: Array
    #: Shaped (points, starts): an index into `attractors`, or a negative `Outcome`.
    outcome: Array
    #: The `Reason` bits of each point.
    reason: Array


def _kinds(system: System, found: Attractors) -> Array:
    populations = system.are("population")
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
    """A population that starts at zero gets a trace if it has an inflow. If not, it would never appear."""
    index = np.flatnonzero(np.isneginf(orbits.x).any(axis=0))
    if not len(index):
        return
    x, coefficients = (
        np.maximum(orbits.x[:, index], tol.ABSENT),
        orbits.batch.coefficients_at(orbits.point[index]),
    )
    for _ in range(orbits.system.size):
        inflow = orbits.batch.kernels.linearise(FieldJob(coefficients, x)).f > tol.INFLOW
        x = np.where((x == tol.ABSENT) & inflow, tol.SINGULAR_DEPTH, x)
    orbits.x[:, index] = x
    orbits.outcome[index[(x == tol.ABSENT).any(axis=0)]] = Outcome.ABSENT


def _reasons(orbits: Orbits, starts: int) -> Array:
    outcome = orbits.outcome.copy()
    # A probe may leave the model's domain; only one that is still wandering could hide an attractor.
    outcome[starts:][outcome[starts:] == Outcome.NOT_FINITE] = 0
    reason = np.zeros(orbits.batch.points, np.uint16)
    for bit in Reason:
        reason[orbits.point[outcome == Outcome[str(bit.name)]]] |= np.uint16(bit)
    return reason


def _with_probes(batch: Batch, middle: Array, point: Array, x: Array) -> tuple[Orbits, Array, int]:
    """The orbits of the starts, probes and outriders; which are cleared; and the number of outriders."""
    rests = find_equilibria(batch, middle)
    record_stable(batch, rests, middle)
    origin, probes = launch(batch.system, rests)
    # An inner equilibrium's probes decide whether there is a cycle round it, and are never screened.
    on_face = rests.lost[:, origin].any(axis=0)
    order, screened = np.argsort(~on_face, kind="stable"), len(point) + on_face.sum()
    is_start = np.arange(screened) < len(point)
    point, x = np.append(point, rests.point[origin[order]]), np.hstack([x, probes[:, order]])
    screening = screen(batch, rests, middle, point[:screened], x[:, :screened], is_start)
    orbits = Orbits(batch, np.append(point, screening.outrider_point), np.hstack([x, screening.outrider_x]))
    cleared = np.pad(screening.cleared, (0, len(orbits.point) - screened))
    return orbits, cleared, len(screening.outrider_point)


def classify(kernels: Kernels, coefficients: Array, starts: Array, middle: Array) -> Verdicts:
    """Find each point's attractors, and the one that each of its starts reaches.

    `coefficients` is shaped (coefficients, points), `starts` (coordinates, points, starts), and `middle`, the
    centre of the box, (coordinates, points).
    """
    system, (n, points, count) = kernels.system, starts.shape
    batch = Batch(kernels, coefficients, Catalogue(system, points))
    point, x = np.repeat(np.arange(points), count), starts.reshape(n, -1)
    with np.errstate(all="ignore"):
        if system.forced:
            orbits, cleared, outriders = Orbits(batch, point, x), np.zeros(len(point), bool), 0
        else:
            orbits, cleared, outriders = _with_probes(batch, middle, point, x)
        _replenish(orbits)
        settling, followed = Settling(orbits), np.flatnonzero(~cleared)
        # Outriders, then probes, then starts: each can stop once it is bound for an attractor of the earlier.
        settling.lead(np.arange(len(cleared) - outriders, len(cleared)))
        settling.run(followed[followed >= len(point)], PATIENT_ROUND)
        if system.forced:
            settling.run(followed[::count], PATIENT_ROUND)
        settling.finish(followed)
        confirm(orbits, cleared)
        settling.finish(np.flatnonzero(cleared))
        found = batch.catalogue.found
        outcome = orbits.outcome[: len(point)].reshape(points, count)
        return Verdicts(found, _kinds(system, found), outcome, _reasons(orbits, len(point)))
