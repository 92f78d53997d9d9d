"""One measured turn: where an orbit returns to its section, and the Jacobian of that map."""

from typing import NamedTuple

import numpy as np

from ecokernels import spectra
from ecokernels.lanes.jobs import Leg, Section, take
from ecokernels.orbits import Orbits
from ecokernels.system import Array


class Turn(NamedTuple):
    leg: Leg
    #: Within the section and the tracked coordinates; it maps everything else to zero.
    jacobian: Array
    #: The logarithm of the leading multiplier, which may itself be too small to represent.
    log_multiplier: Array
    #: The same if the turn is a closed orbit, by the most accurate formula.
    log_floquet: Array


def _planar(section: Section, leg: Leg) -> Turn:
    """By Liouville's formula, the one multiplier is the exponential of the divergence's integral."""
    normal, measures = section.normal, leg.extra
    along = np.array([normal[1], -normal[0]]) * section.tracked
    speeds = (normal * measures.first_f).sum(axis=0) / (normal * leg.f).sum(axis=0)
    log_floquet = np.where(spectra.norm(along) > 0, measures.divergence, -np.inf)
    log_multiplier = log_floquet + np.log(abs(speeds))
    return Turn(leg, np.exp(log_multiplier) * along[:, None] * along, log_multiplier, log_floquet)


def turn(orbits: Orbits, index: Array, x: Array, section: Section, budget: Array, tolerance: Array) -> Turn:
    n, count = x.shape
    if n <= 2:
        leg = orbits.leg(index, x, section, budget, tolerance, np.zeros_like(x))
        none = np.full(count, -np.inf)
        return _planar(section, leg) if n == 2 else Turn(leg, np.zeros((1, 1, count)), none, none)
    # One job for each column. They take the same steps, since tangents have no say in the error.
    wanted = section.tracked > 0
    wanted[0] = True
    column, orbit = np.nonzero(wanted)
    tangent = np.eye(n)[:, column] * section.tracked[:, orbit]
    legs = orbits.leg(
        index[orbit], x[:, orbit], take(section, orbit), budget[orbit], tolerance[orbit], tangent
    )
    leg, growth, columns = take(legs, np.arange(count)), np.full((n, count), -np.inf), np.zeros((n, n, count))
    growth[column, orbit] = legs.extra.growth
    most = growth.max(axis=0)
    columns[:, column, orbit] = legs.extra.tangent * np.exp(legs.extra.growth - most[orbit])
    flow = leg.f * section.tracked / (section.normal * leg.f).sum(axis=0)
    columns -= flow[:, None] * (section.normal[:, None] * columns).sum(axis=0)
    log_multiplier = most + np.log(spectra.largest(spectra.eigenvalues(columns)))
    return Turn(leg, columns * np.exp(most), log_multiplier, log_multiplier)
