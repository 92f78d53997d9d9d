"""A short cut for the usual point, which has one attractor and so no separatrix to be careful about.

Its starts take loose steps until they are in the trap of its one stable rest state or, in the plane, cross a
ray from its one inner equilibrium. Orbits cannot cross, so those that meet the ray share the fate of two that
enclose them: the equilibrium's own probe, and an outrider launched beyond the farthest crossing. If the point
then proves to have a second attractor, or any orbit fails, all its starts are followed again in the ordinary
way.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.jobs import PerPoint, Ray, ScreenJob, Trap, take
from ecokernels.orbits import OPEN, Batch, Orbits
from ecokernels.rests import Rests
from ecokernels.system import Array

# The axes' directions, anticlockwise. In a predator-prey model a ray along an axis is often a nullcline.
_COMPASS = np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])


class Screening(NamedTuple):
    #: Which orbits need no more steps if their point has one attractor.
    cleared: Array
    outrider_point: Array
    outrider_x: Array


def _rays(batch: Batch, rests: Rests) -> Ray:
    """From each point's only inner equilibrium, if it is a focus or a node; elsewhere all zero."""
    rays = Ray(*np.zeros((3, batch.system.size, batch.points)))
    if not batch.system.planar or batch.fenced:
        return rays
    inner = take(rests, np.flatnonzero(~rests.lost.any(axis=0)))
    inner = take(inner, np.bincount(inner.point)[inner.point] == 1)
    (a, b), (c, d) = inner.jacobian
    usable = (a * d > b * c) & (abs(a + d) > 2 * inner.noise())
    point, origin, sense = inner.point[usable], inner.x[:, usable], np.where(c > b, 1, -1)[usable]
    # The next axis downstream of the middle of the box, which most starts then meet soon.
    east, north = batch.given.middle[:, point] - origin
    quarter = np.floor(np.arctan2(north, east) / (np.pi / 2)).astype(int) + (sense > 0)
    rays.origin[:, point], rays.direction[:, point] = origin, _COMPASS[:, quarter % 4]
    rays.normal[:, point] = _COMPASS[:, (quarter + sense) % 4]
    return rays


def screen(batch: Batch, rests: Rests, point: Array, x: Array, optional: Array, allowed: Array) -> Screening:
    """Screen the `allowed` orbits from `x`; those that are not `optional` only where there is a ray."""
    catalogue, rays = batch.catalogue, _rays(batch, rests)
    has_ray, known = rays.direction.any(axis=0), catalogue.counts()
    traps = catalogue.traps(catalogue.sole())
    has_trap = np.isfinite(traps.form).all(axis=(0, 1))
    # A multiple root holds the orbits on one side of it, and loose steps would pass it.
    has_ray, has_trap = has_ray & ~batch.degenerate, has_trap & ~batch.degenerate
    index = np.flatnonzero(allowed & ((has_ray & (known < 2))[point] | (optional & has_trap[point])))
    cleared, farthest = np.zeros(len(point), bool), np.zeros(batch.points)
    if len(index):
        shared = partial(PerPoint, point=point[index])
        trap, ray = Trap(*map(shared, traps)), Ray(*map(shared, rays))
        found = batch.kernels.screen(ScreenJob(shared(batch.coefficients), x.take(index, axis=1), trap, ray))
        cleared[index] = (found.trapped > 0) | (found.distance > 0)
        np.maximum.at(farthest, point[index], found.distance)
    crossed = np.flatnonzero(farthest > 0)
    return Screening(cleared, crossed, (rays.origin + tol.OUTRIDER * farthest * rays.direction)[:, crossed])


def confirm(orbits: Orbits, cleared: Array) -> None:
    """Settle the cleared orbits of the points at which all the others reached one and the same attractor."""
    sole = orbits.batch.catalogue.sole()
    followed = np.flatnonzero(~cleared)
    point = orbits.point[followed]
    sole[point[orbits.outcome[followed] != sole[point]]] = OPEN
    orbits.outcome[cleared] = sole[orbits.point[cleared]]
