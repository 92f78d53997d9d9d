"""One measured turn: where an orbit returns to its section, and the Jacobian of that map."""

from typing import NamedTuple

import jax
import numpy as np

from ecokernels import spectra
from ecokernels.batch import Batch
from ecokernels.blocks import flat
from ecokernels.lanes.jobs import Leg, LegJob, Section
from ecokernels.library import xp
from ecokernels.orbits import measure
from ecokernels.system import Column


class Turn(NamedTuple):
    leg: Leg
    #: Within the section and the tracked coordinates; it maps everything else to zero.
    jacobian: Column
    multipliers: Column
    #: The logarithm of the leading multiplier, which may itself be too small to represent.
    log_multiplier: Column
    #: The same if the turn is a closed orbit, by the most accurate formula.
    log_floquet: Column


def _missing(section: Section) -> Column:
    """The coordinate that is most nearly across the section. No leg is measured for it."""
    return abs(section.normal).argmax(axis=0)


def _columns(batch: Batch, rows: Column, section: Section) -> tuple[Column, Column, Column]:
    """Each column's row among the measured legs, its tangent, and whether it is wanted, as the first is."""
    column = np.arange(batch.pool.columns, dtype=np.int32)[:, None]
    axis = column + (column >= _missing(section))
    tangents = xp.where(np.arange(batch.system.size)[:, None, None] == axis, section.tracked[:, None], 0.0)
    return rows * len(column) + column, tangents, (tangents > 0).any(axis=0) | (column == 0)


def ask_for_turn(batch: Batch, rows: Column, due: Column, stiff: Column, job: LegJob) -> None:
    """One leg for each column. They take the same steps, since tangents have no say in the error."""
    places, tangents, wanted = _columns(batch, rows, job.section)

    def for_each_column(field: Column) -> Column:
        return xp.tile(field, len(places)) if xp.ndim(field) else field

    jobs, stiff = jax.tree.map(for_each_column, (job._replace(extra=None), stiff))
    measure(batch, places.ravel(), (due & wanted).ravel(), stiff, jobs._replace(extra=flat(tangents)))


def _planar(section: Section, leg: Leg) -> Turn:
    """By Liouville's formula, the one multiplier is the exponential of the divergence's integral."""
    normal, measures = section.normal, leg.extra
    along = xp.stack([normal[1], -normal[0]]) * section.tracked
    speeds = (normal * measures.first_f).sum(axis=0) / (normal * leg.f).sum(axis=0)
    log_floquet = xp.where(spectra.norm(along) > 0, measures.divergence, -np.inf)
    log_multiplier = log_floquet + xp.log(abs(speeds))
    multiplier = xp.exp(log_multiplier)
    return Turn(leg, multiplier * along[:, None] * along, multiplier[None], log_multiplier, log_floquet)


def turn(batch: Batch, rows: Column, valid: Column, section: Section) -> Turn:
    n, (places, tangents, wanted) = batch.system.size, _columns(batch, rows, section)
    legs = batch.measured_legs.read(places)
    leg = jax.tree.map(lambda field: field[..., 0, :], legs)
    if n == 1:
        none, zero = xp.full(len(rows), -np.inf), xp.zeros((1, len(rows)))
        return Turn(leg, zero[None], zero, none, none)
    if n == 2:
        return _planar(section, leg)
    most = xp.where(wanted, legs.extra.growth, -np.inf).max(axis=0)
    columns = xp.where(wanted, legs.extra.tangent * xp.exp(legs.extra.growth - most), 0.0)
    flow = leg.f * section.tracked / (section.normal * leg.f).sum(axis=0)
    columns -= flow[:, None] * (section.normal[:, None] * columns).sum(axis=0)
    # The missing column follows from the others, since a perturbation along the flow changes no return.
    axis, missing, first_f = np.arange(n)[:, None], _missing(section), leg.extra.first_f
    rest = spectra.product(columns, (tangents * first_f[:, None]).sum(axis=0))
    last = xp.where(section.tracked > 0, -rest[:, None] / first_f, 0.0)
    others = xp.take_along_axis(columns, xp.maximum(axis - (axis >= missing), 0)[None], axis=1)
    columns = xp.where(axis == missing, last, others)
    spectrum = batch.spectra.eigenvalues(columns, valid)
    log_multiplier = most + xp.log(spectra.largest(spectrum))
    return Turn(leg, columns * xp.exp(most), spectrum * xp.exp(most), log_multiplier, log_multiplier)
