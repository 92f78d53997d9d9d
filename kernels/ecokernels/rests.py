"""Rest states: which are stable, the traps around them, and whether an orbit is ending at one."""

from typing import NamedTuple

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.catalogue import Motion, attractors, values
from ecokernels.codes import Outcome
from ecokernels.lanes.jobs import FieldJob, RootJob, TrapJob, take
from ecokernels.orbits import OPEN, STALLED, Batch, Orbits
from ecokernels.spectra import largest
from ecokernels.system import Array, wrapped


class Rests(NamedTuple):
    """Equilibria, inside or on a face. For a lost population, `f` is its per-capita rate."""

    point: Array
    x: Array
    lost: Array
    f: Array
    jacobian: Array
    #: False where the rates depend on the ratios of the lost populations, as at a ratio-dependent origin.
    regular: Array

    def linearised(self) -> Array:
        """In the survivors' coordinates and the lost densities, without the latter's effect on the former."""
        within = np.where(self.lost[:, None] | self.lost, 0.0, self.jacobian)
        return within + spectra.diagonal(np.where(self.lost, self.f, 0.0))

    def noise(self) -> Array:
        """The rate below which a sign means nothing."""
        return tol.NEUTRAL_RATE * _fastest(self.linearised())


def _fastest(matrix: Array) -> Array:
    """Aside from the rates of a population that is being used up, which are infinite but for a ceiling."""
    return largest(np.where(abs(matrix) < tol.INFLOW, matrix, 0.0))


def are_regular(batch: Batch, point: Array, x: Array, lost: Array) -> Array:
    """Whether the rates on a face stay the same when its lost populations vanish in other proportions."""
    regular, several = np.ones(len(point), bool), np.flatnonzero(lost.sum(axis=0) > 1)
    x, lost, coefficients = x[:, several], lost[:, several], batch.coefficients_at(point[several])
    order = np.arange(len(x))[:, None]
    depths = (tol.ABSENT + 0 * order, tol.ABSENT * (1 + order), tol.ABSENT * (len(x) - order))
    even, *uneven = (batch.kernels.linearise(FieldJob(coefficients, np.where(lost, d, x))).f for d in depths)
    regular[several] = np.all([largest(f - even) <= tol.ROOT * largest(even) for f in uneven], axis=0)
    return regular


def _trap_forms(batch: Batch, rests: Rests) -> Array:
    coefficients, lost = batch.coefficients_at(rests.point), rests.lost
    traces = batch.kernels.linearise(FieldJob(coefficients, np.where(lost, np.log(tol.TRACE), rests.x)))
    matrix = np.where(~lost[:, None] & lost, traces.jacobian / tol.TRACE, rests.linearised())
    rates, modes = spectra.real_modes(matrix)
    inverse = spectra.inverse(modes)
    first = tol.FIRST_TRAP * np.abs(rates.real).min(axis=0) / largest(rates)
    # Widening must reach the largest radius in a bounded number of rounds, whatever the rates.
    first = np.fmax(first, tol.NEUTRAL_RATE)
    radius = batch.kernels.traps(
        TrapJob(coefficients, rests.x, lost, modes, inverse, rates.real, first)
    ).radius
    return np.where(radius > 0, inverse / radius, np.nan)


def record(batch: Batch, rests: Rests, exponent: Array) -> Array:
    """Enter stable rest states in the catalogue, with a trap round each new one. Returns their numbers."""
    system = batch.system
    x = np.where(rests.lost, tol.ABSENT, np.where(system.are("angle"), wrapped(rests.x, np), rests.x))
    found = attractors(
        rests.point, Motion.REST, rests.lost, x=x, low=x, high=x, mean=values(system, x), exponent=exponent
    )
    numbers, new = batch.catalogue.add(found)
    if (new := new & rests.regular).any():
        batch.catalogue.found.matrix[..., numbers[new]] = _trap_forms(batch, take(rests._replace(x=x), new))
    return numbers


def _stable_nearby(batch: Batch, rests: Rests) -> Array:
    """Whether the eigenvalues keep their sign on both sides, as they do not at a fold."""
    stable, aside = (
        np.ones(len(rests.point), bool),
        tol.SAME_ROOT * np.sin(np.arange(1, len(rests.x) + 1) ** 2)[:, None],
    )
    for x in (rests.x + aside, rests.x - aside) if len(stable) else ():
        f, jacobian = batch.kernels.linearise(FieldJob(batch.coefficients_at(rests.point), x))
        stable &= (
            spectra.eigenvalues(rests._replace(f=f, jacobian=jacobian).linearised()).real.max(axis=0) < 0
        )
    return stable


def look_ahead(batch: Batch, point: Array, x: Array, h: Array) -> tuple[Array, Array]:
    """Enter the stable rest states that lie ahead of `x`.

    Returns the number of the one that each `x` is certain to reach, or -1, and whether it is at a neutral
    one.
    Certain means within the linear range: the Jacobian at `x` is that of the end, to a share of the slowest
    rate.
    """
    system, coefficients = batch.system, batch.coefficients_at(point)
    numbers, neutral = np.full(len(point), -1), np.zeros(len(point), bool)
    here = batch.kernels.linearise(FieldJob(coefficients, x))
    h = np.fmin(h, tol.LONGEST_LOOK / _fastest(here.jacobian))
    root = batch.kernels.roots(RootJob(coefficients, x, np.ones_like(x), h))
    index = np.flatnonzero(np.isfinite(root.x).all(axis=0))
    point, x, here, root = point[index], x[:, index], take(here, index), take(root, index)
    end = batch.kernels.linearise(FieldJob(coefficients[:, index], root.x))

    lost = system.are("population") & (root.x < tol.GONE) & (end.f < 0)
    rests = Rests(point, root.x, lost, *end, np.zeros(len(point), bool))
    noise = np.maximum(rests.noise(), tol.NEUTRAL_RATE * _fastest(here.jacobian))
    rates = spectra.eigenvalues(rests.linearised())
    # Among lost populations that feed one another, or compete by their ratio, the proportions must settle
    # too.
    coupling = np.where(lost[:, None] & lost, end.jacobian, 0.0)
    ratios = spectra.eigenvalues(np.where(lost[:, None] | lost, end.jacobian, 0.0) * lost).real
    slowest = np.where(abs(ratios) > noise, ratios, -np.inf).max(axis=0)
    leading = np.maximum(rates.real.max(axis=0), slowest)
    # Just past a fold they only linger, and the rates still change along the drift.
    settled = largest(spectra.product(coupling, np.where(lost, end.f, 0.0))) <= tol.SETTLED_RATIO * slowest**2
    balanced = abs(end.f) <= 10 * tol.ROOT * abs(end.jacobian).max(axis=1)
    stable = settled & (leading < -noise)
    stable &= (lost | (balanced & (abs(root.change) < 10 * tol.ROOT))).all(axis=0)

    stable &= batch.within_fences(point, root.x)

    near = largest(np.where(lost, 0.0, system.difference(x, root.x))) < tol.LINEAR_DISTANCE
    steady = (~lost | (abs(here.f - end.f) <= -tol.LINEAR_SHARE * end.f)).all(axis=0)
    certain = stable & near & steady & (largest(here.jacobian - end.jacobian) < -tol.LINEAR_SHARE * leading)

    stable[stable & ~certain] = _stable_nearby(batch, take(rests, stable & ~certain))
    rests.regular[stable] = are_regular(batch, point[stable], root.x[:, stable], lost[:, stable])
    if (entered := certain | rests.regular).any():
        found = record(batch, take(rests, entered), leading[entered])
        numbers[index[certain]] = found[certain[entered]]
    # Rounding moves the end along a curve of equilibria and so a little off it: zero is known less well here.
    zero = noise * tol.ROOT / tol.NEUTRAL_RATE
    resting = largest(np.where(lost, 0.0, end.f)) <= zero
    close = largest(system.difference(values(system, x), values(system, root.x))) < tol.LINEAR_DISTANCE
    neutral[index] = resting & close & ~stable & (leading <= zero) & (abs(rates).min(axis=0) <= zero)
    return numbers, neutral


def _settle_stalled(orbits: Orbits, index: Array, *, patient: bool) -> None:
    """End the orbits that are at a multiple root, or on a saddle, before rounding can carry them past."""
    batch, x = orbits.batch, orbits.x[:, index]
    coefficients, gone = (
        batch.coefficients_at(orbits.point[index]),
        orbits.system.are("population") & (x < tol.FADED),
    )
    identity = np.eye(len(x))[..., None]

    def linearised(x: Array) -> tuple[Array, Array]:
        f, jacobian = batch.kernels.linearise(FieldJob(coefficients, x))
        return f, np.where(gone[:, None] | gone, 0.0, jacobian)

    f, here = linearised(x)
    filler = identity * gone * largest(here)
    inverse = spectra.inverse(here - filler)
    step = -spectra.product(inverse, np.where(gone, 0.0, f))
    still = (gone | (f == 0)).all(axis=0) & ~gone.all(axis=0)
    distance, lasting = np.where(still, 0.0, largest(step)), (~gone | (f < 0)).all(axis=0)
    change = spectra.eigenvalues(np.einsum("ij...,jk...->ik...", inverse, linearised(x + step)[1] - filler))
    multiple = lasting & (distance < tol.NEAR_MULTIPLE) & (abs(change).prod(axis=0) < tol.SINGULAR_SHARE)
    unstable = spectra.eigenvalues(here).real.max(axis=0) > tol.NEAR_MULTIPLE * largest(here)
    # A real state may dip to all but zero and return, as a population does.
    dipping = (orbits.system.are("real") & (x != 0) & (abs(x) < tol.ON_SADDLE)).any(axis=0)
    saddle = lasting & unstable & (distance < tol.ON_SADDLE) & (patient | (orbits.listed[index] & ~dipping))
    orbits.outcome[index[saddle]], orbits.outcome[index[multiple]] = Outcome.SADDLE, Outcome.NEUTRAL
    orbits.resting[index[saddle | multiple]] = True


def settle_on_saddles(orbits: Orbits, index: Array) -> None:
    """Of orbits that have not moved yet."""
    if len(index) and not orbits.system.forced:
        _settle_stalled(orbits, index, patient=False)


def settle_at_rest(orbits: Orbits, index: Array, *, patient: bool) -> None:
    """`patient` says that the orbits have had the time to leave any rest state that does not hold them."""
    stalled = index[orbits.outcome[index] == STALLED]
    orbits.outcome[stalled] = OPEN
    if not len(index := orbits.open(index)) or orbits.system.forced:
        return
    numbers, neutral = look_ahead(orbits.batch, orbits.point[index], orbits.x[:, index], orbits.h[index])
    orbits.outcome[index[numbers >= 0]] = numbers[numbers >= 0]
    orbits.check_traps(orbits.open(index))
    if len(due := orbits.open(index if patient else stalled)):
        _settle_stalled(orbits, due, patient=patient)
    # One that has not moved for a whole round needs no more patience.
    x = values(orbits.system, orbits.x[:, index])
    idle, orbits.seen[:, index] = largest(x - orbits.seen[:, index]) < tol.ROOT, x
    index = orbits.open(index[neutral & (patient | idle)])
    orbits.outcome[index], orbits.resting[index] = Outcome.NEUTRAL, True


def without_pull(batch: Batch) -> None:
    """Correct the exponents that are only the rate at which totals are restored, or held populations fall."""
    found = batch.catalogue.found
    pull = batch.given.pull[found.point]
    masked = (pull > 0) & (abs(found.exponent + pull) < tol.STEADY * pull)
    found.exponent[masked] = np.nan
    if len(index := np.flatnonzero(masked & (found.motion == Motion.REST))):
        point, x, lost = found.point[index], found.x[:, index], found.lost[:, index]
        field = batch.kernels.linearise(FieldJob(batch.coefficients_at(point), x))
        rates = spectra.eigenvalues(Rests(point, x, lost, *field, lost[0]).linearised())
        own = (abs(rates + pull[index]) > tol.SAME_ROOT * pull[index]) & (rates.real < 0)
        found.exponent[index] = np.where(own, rates.real, -np.inf).max(axis=0)
