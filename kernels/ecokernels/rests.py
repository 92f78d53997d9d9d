"""Rest states: which are stable, the traps around them, and whether an orbit is ending at one."""

from typing import NamedTuple

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.catalogue import attractor
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import Inspection, Linearisation, Root, TrapJob, TrapSize
from ecokernels.layout import Queue
from ecokernels.library import xp
from ecokernels.orbits import is_patient, is_start
from ecokernels.records import OPEN, STALLED, Attractor, Candidate, Given, Motion, Orbit, Role, Step
from ecokernels.spectra import largest
from ecokernels.system import LARGEST_UNROLLED, Column
from ecokernels.tables import amend


def linearised(field: Linearisation, lost: Column) -> Column:
    """In the survivors' coordinates and the lost densities, without the latter's effect on the former.

    For a lost population, `f` is its per-capita rate.
    """
    return among(~lost, field.jacobian) + spectra.diagonal(xp.where(lost, field.f, 0.0))


def among(chosen: Column, matrix: Column) -> Column:
    return xp.where(chosen[:, None] & chosen, matrix, 0.0)


def noise(matrix: Column) -> Column:
    """The rate below which a sign means nothing.

    The rates of a population that is being used up do not count: they are infinite but for a ceiling.
    """
    return tol.NEUTRAL_RATE * largest(xp.where(abs(matrix) < tol.INFLOW, matrix, 0.0))


def as_attractor(
    system: Space, x: Column, lost: Column, rates: Column, exponent: Column, pull: Column
) -> Attractor:
    # The rate at which totals are restored, or held populations fall, is no rate of the model.
    own = (abs(rates + pull) > tol.SAME_ROOT * pull) & (rates.real < 0)
    masked = abs(exponent + pull) < tol.STEADY * pull
    exponent = xp.where(masked, xp.where(own, rates.real, -np.inf).max(axis=0), exponent)
    x = xp.where(lost, tol.ABSENT, system.wrapped(x))
    return attractor(int(Motion.REST), lost, x=x, low=x, high=x, mean=system.values(x), exponent=exponent)


def trap_job(batch: Batch, point: Column, rest: Attractor, seen: Inspection, wanted: Column) -> TrapJob:
    lost = seen.lost
    matrix = xp.where(~lost[:, None] & lost, seen.traces / tol.TRACE, linearised(seen.end, lost))
    rates, modes = batch.spectra.real_modes(matrix, wanted)
    if len(lost) > LARGEST_UNROLLED:
        order = xp.argsort(-rates.real, axis=0, stable=True)
        rates, modes = xp.take_along_axis(rates, order, 0), xp.take_along_axis(modes, order[None], 1)
    first = tol.FIRST_TRAP * abs(rates.real).min(axis=0) / largest(rates)
    # Widening must reach the largest radius in a bounded number of rounds, whatever the rates.
    first = xp.fmax(first, tol.NEUTRAL_RATE)
    return TrapJob(point, -1, rest.x, lost, modes, batch.spectra.inverse(modes, wanted), rates.real, first)


def set_traps(batch: Batch, rows: Column, valid: Column) -> None:
    job, radius = batch.trap_jobs.read(rows), batch.table("results", TrapSize).get("radius", rows)
    batch.found.put("matrix", job.number, valid & (radius > 0), job.inverse_modes / radius)


class _Ahead(NamedTuple):
    """The end of the motion that lies ahead of an orbit."""

    #: Whether it is to be entered as a stable rest state.
    found: Column
    #: Whether the orbit is within its linear range: the Jacobian is the same, to a share of the slowest rate.
    certain: Column
    #: Whether the orbit is at a neutral rest state.
    neutral: Column
    rates: Column
    leading: Column


def _look_ahead(
    batch: Batch, given: Given, x: Column, root: Root, seen: Inspection, wanted: Column
) -> _Ahead:
    system, lost, here, end = batch.system, seen.lost, seen.start, seen.end
    matrix = linearised(end, lost)
    small = xp.maximum(noise(matrix), noise(here.jacobian))
    # Among lost populations that feed one another, or compete by their ratio, the ratios must settle too.
    coupling = among(lost, end.jacobian)
    spectrum = batch.spectra.eigenvalues(xp.stack([matrix, coupling], axis=2), wanted)
    rates, ratios = spectrum[:, 0], spectrum[:, 1].real
    slowest = xp.where(abs(ratios) > small, ratios, -np.inf).max(axis=0)
    leading = xp.maximum(rates.real.max(axis=0), slowest)
    # Just past a fold they only linger, and the rates still change along the drift.
    drift = largest(spectra.product(coupling, xp.where(lost, end.f, 0.0)))
    # Rounding in the fast rates keeps the end astir along a far slower direction.
    astir = xp.clip(-tol.ROUNDING * largest(matrix) / leading, 10 * tol.ROOT, tol.SAME_ROOT / 10)
    balanced = (abs(end.f) <= 10 * tol.ROOT * abs(end.jacobian).max(axis=1)) & (abs(root.change) < astir)
    finite = xp.isfinite(root.x).all(axis=0)
    stable = finite & (drift <= tol.SETTLED_RATIO * slowest**2) & (leading < -small)
    stable &= (lost | balanced).all(axis=0) & batch.within_fences(given, root.x)

    near = abs(system.difference(x, root.x)) < tol.LINEAR_DISTANCE
    steady = abs(here.f - end.f) <= -tol.LINEAR_SHARE * end.f
    certain = stable & xp.where(lost, steady, near).all(axis=0)
    certain &= largest(here.jacobian - end.jacobian) < -tol.LINEAR_SHARE * leading
    # At a fold, the eigenvalues do not keep their sign on both sides.
    sides = xp.stack([linearised(side, lost) for side in (seen.one_side, seen.other_side)], axis=2)
    change = abs(sides - matrix[:, :, None]).sum(axis=1).max(axis=(0, 1))
    doubtful = stable & ~certain & ~(tol.CLEAR_OF_FOLD * change < -leading)
    stable &= ~doubtful | (batch.spectra.eigenvalues(sides, wanted & doubtful).real < 0).all(axis=(0, 1))

    # Rounding moves the end along a curve of equilibria and so a little off it: zero is known less well here.
    zero = small * tol.ROOT / tol.NEUTRAL_RATE
    close = abs(system.difference(system.values(x), system.values(root.x))) < tol.LINEAR_DISTANCE
    resting = finite & (close & (lost | (abs(end.f) <= zero))).all(axis=0)
    neutral = resting & ~stable & (leading <= zero) & (abs(rates.real).min(axis=0) <= zero)
    return _Ahead(certain | (stable & seen.regular), certain, neutral, rates, leading)


def _halted(batch: Batch, orbit: Orbit, seen: Inspection, asked: Column) -> Orbit:
    """End the orbits that are at a multiple root, or on a saddle, before rounding can carry them past."""
    system, x, f = batch.system, orbit.x, seen.start.f
    gone = system.are("population") & (x < tol.FADED)
    here = among(~gone, seen.start.jacobian)
    filler = spectra.diagonal(gone * largest(here))
    matrices = xp.stack([here - filler, among(~gone, seen.stepped) - filler], axis=2)
    spectrum = batch.spectra.eigenvalues(matrices, asked)
    still = (gone | (f == 0)).all(axis=0) & ~gone.all(axis=0)
    distance, lasting = xp.where(still, 0.0, largest(seen.step)), asked & (~gone | (f < 0)).all(axis=0)
    determinant_left = (abs(spectrum[:, 1]) / abs(spectrum[:, 0])).prod(axis=0)
    multiple = lasting & (distance < tol.NEAR_MULTIPLE) & (determinant_left < tol.SINGULAR_SHARE)
    unstable = spectrum[:, 0].real.max(axis=0) > tol.NEAR_MULTIPLE * largest(here)
    # A real state may dip to all but zero and return, as a population does.
    dipping = (system.are("real") & (x != 0) & (abs(x) < tol.ON_SADDLE)).any(axis=0)
    listed = (batch.settings.listed > 0) & is_start(orbit)
    saddle = lasting & unstable & (distance < tol.ON_SADDLE) & (is_patient(orbit) | (listed & ~dipping))
    orbit = amend(orbit, saddle, outcome=int(Outcome.SADDLE), resting=True)
    return amend(orbit, multiple, outcome=int(Outcome.NEUTRAL), resting=True)


def judge_looks(batch: Batch, rows: Column, valid: Column) -> None:
    """A patient orbit has had the time to leave any rest state that does not hold it."""
    system, orbit, root = batch.system, batch.orbits.read(rows), batch.roots.read(rows)
    given, seen = batch.given.read(orbit.point), batch.inspections.read(rows)
    looking = orbit.step == Step.LOOK
    ahead = _look_ahead(batch, given, orbit.x, root, seen, valid & looking)
    found, certain = valid & looking & ahead.found, looking & ahead.certain
    rest = as_attractor(system, root.x, seen.lost, ahead.rates, ahead.leading, given.pull)
    batch.candidates.write(rows, found, Candidate(rest, certain, seen.regular))
    batch.trap_jobs.write(rows, found, trap_job(batch, orbit.point, rest, seen, found))

    asked = valid & ~certain & (~looking | is_patient(orbit) | (orbit.outcome == STALLED))
    orbit = _halted(batch, orbit._replace(outcome=OPEN), seen, asked)
    # One that has not moved for a whole round needs no more patience.
    x = system.values(orbit.x)
    neutral = looking & ahead.neutral & (is_patient(orbit) | (largest(x - orbit.seen) < tol.ROOT))
    orbit = amend(orbit, neutral & ~orbit.resting, outcome=int(Outcome.NEUTRAL), resting=True)
    orbit = amend(orbit._replace(step=int(Step.BEGIN)), looking, step=int(Step.LOOKED), seen=x)
    batch.orbits.write(rows, valid, amend(orbit, orbit.role == Role.SCOUT, outcome=int(Outcome.UNDECIDED)))
    batch.push(rows, {Queue.ENTER: found, Queue.ROUTE: valid & ~found})
