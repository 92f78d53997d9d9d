"""The lane programs that find rest states and size the traps around them."""

from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.backend.queues import Program, at_once
from ecokernels.lanes.jobs import Root, RootJob, TrapJob, TrapSize
from ecokernels.lanes.vectors import (
    anywhere,
    apply,
    column_sizes,
    dot,
    jacobian,
    largest,
    pick,
    scaled,
    solver,
    times,
    transposed,
)
from ecokernels.system import Array, Matrix, Scalar, System, Vector
from ecokernels.tables import choose

ITERATIONS_A_ROUND = 4
# A trap is tried in a bounded number of directions besides its modes, of which the slowest come first.
PAIRED_MODES, MOST_MIXTURES = 6, 32


class _Search(NamedTuple):
    root: Root
    #: The first time step, and the reciprocal of the next; 0 makes the iteration Newton's.
    h: Scalar
    damping: Scalar
    iterations: Scalar
    #: How many short steps have only halved, as they do at a multiple root.
    halvings: Scalar


def _fastest(matrix: Matrix) -> Scalar:
    """Aside from the rates of a population that is being used up, which are infinite but for a ceiling."""
    return largest(
        column_sizes(jax.tree.map(lambda rate: jnp.where(abs(rate) < tol.INFLOW, rate, 0.0), matrix))
    )


def root_program(system: System) -> Program:
    """Newton's method, or linearly implicit Euler steps of growing length (Kelley and Keyes 1998).

    The second has a limit even where the first has none: lost populations drift down a straight line.
    """
    rates, populations = jax.jit(system.rates), system.marks("population")

    def start(job: RootJob) -> _Search:
        zero = jnp.zeros(())
        root = Root(job.x, tuple(jnp.full_like(xi, jnp.inf) for xi in job.x), zero)
        return _Search(root, job.h, zero, zero, zero)

    def newton_change(full: Vector) -> Vector:
        # Per-capita rates are nearer linear in densities than in their logarithms, so the step is taken
        # there.
        bounds = [(pick(p, -tol.LARGEST_FALL, -1.0), pick(p, tol.LARGEST_RISE, 1.0)) for p in populations]
        cut = [jnp.clip(d, *bound) for d, bound in zip(full, bounds, strict=True)]
        # Single precision, for speed: an error in a Newton step only delays convergence.
        logs = (jnp.where(abs(d) < 1e-2, d - d * d / 2, jnp.log((1 + d).astype(jnp.float32))) for d in cut)
        return tuple(map(pick, populations, logs, cut))

    def iterate(job: RootJob, search: _Search) -> _Search:
        x, ahead = search.root.x, job.h > 0
        f, J = rates(x, job.point), jacobian(lambda x: rates(x, job.point), x)
        residual = tuple(jnp.where(w > 0, fi, 0.0) for w, fi in zip(job.free, f, strict=True))
        first = ahead & (search.iterations == 0)
        fastest = _fastest(J)
        h = jnp.where(first, jnp.fmin(job.h, tol.LONGEST_LOOK / fastest), search.h)
        damping = jnp.where(first, 1 / h, search.damping)
        full = solver(J, damping, job.free)(residual)
        change = choose(ahead, full, newton_change(full))
        size = largest(change)
        # Only a simple root is approached this fast.
        last = largest(search.root.change)
        converged = ~ahead & (size < tol.ROOT) & (size <= last / 10)
        halvings = search.halvings + (
            ~ahead & (size < tol.MULTIPLE_ROOT) & (size > 0.4 * last) & (size < 0.85 * last)
        )
        # Logarithms that the field subtracts from one another must keep their digits.
        columns = column_sizes(J)
        shallow = h * largest(times(columns, x)) < tol.DEEPEST_COUPLED
        # A look ahead is over once the lost touch nothing, and what drives the others could not move them
        # by more than `ROOT` at any rate that is not neutral.
        parts = zip(populations, x, change, columns, strict=True)
        left = largest(jnp.where(p & (xi < tol.ABSENT) & (d < 0) & (c == 0), 0.0, d) for p, xi, d, c in parts)
        over = ahead & (left < tol.ROOT) & (left * damping < tol.ROOT * tol.NEUTRAL_RATE * fastest)
        iterations = jnp.where(over, tol.ROOT_ITERATIONS, search.iterations + 1)
        damping = jnp.where(shallow, damping / 4, damping)
        damping = jnp.where(ahead, jnp.maximum(damping, largest(columns) / tol.LONGEST_LOOK), 0.0)
        root = Root(
            tuple(map(jnp.add, x, change)), change, jnp.where(halvings >= tol.HALVINGS, -1.0, converged * 1.0)
        )
        return choose(search.root.converged != 0, search, _Search(root, h, damping, iterations, halvings))

    def advance(job: RootJob, search: _Search) -> tuple[_Search, Scalar]:
        search = jax.lax.fori_loop(0, ITERATIONS_A_ROUND, lambda _, search: iterate(job, search), search)
        strayed = ~(largest(times(job.free, search.root.x)) < jnp.inf)
        wandering = (search.iterations >= tol.ROOT_ITERATIONS / 2) & (
            largest(search.root.change) > tol.WANDER
        )
        strayed |= (job.h == 0) & wandering
        parts = zip(populations, job.free, search.root.x, strict=True)
        strayed |= (job.h == 0) & anywhere(
            p & (free > 0) & (abs(x) > tol.FARTHEST_ROOT) for p, free, x in parts
        )
        return search, strayed | (search.root.converged != 0) | (search.iterations >= tol.ROOT_ITERATIONS)

    return Program(start, advance, lambda _, search: search.root)


def _directions(n: int) -> Array:
    """Each mode alone, the first modes in pairs in a few mixtures, and some mixtures of all."""
    axes = np.eye(n)
    angles = np.pi / 8 * np.array([1, 2, 3, 5, 6, 7]) if n == 2 else np.pi / 4 * np.array([1, 3])
    paired = combinations(axes[:PAIRED_MODES], 2)
    pairs = [np.cos(a) * one + np.sin(a) * other for one, other in paired for a in angles]
    mixtures = np.random.default_rng(0).normal(size=(min(8 * max(n - 2, 0), MOST_MIXTURES), n))
    half = np.vstack([axes, *pairs, mixtures])
    return np.vstack([half, -half])


class _Ray(NamedTuple):
    """To the unit sphere."""

    offset: Vector
    logarithms: Vector
    #: Those of the flow's outward part there, and its bound.
    weights: Vector
    bound: Scalar


def _logarithm(value: Scalar) -> Scalar:
    return jnp.log(value.astype(jnp.float32) + 1e-37).astype(value.dtype)


def trap_program(system: System) -> Program:
    """Widen a sphere in the modes' coordinates while the flow points well inward all over it."""
    directions = _directions(system.size)

    def ray(job: TrapJob, direction: Vector) -> _Ray:
        pairs = zip(job.lost, apply(job.modes, direction), strict=True)
        q = tuple(jnp.where(lost > 0, abs(qi), qi) for lost, qi in pairs)
        z = apply(job.inverse_modes, q)
        stretch = jax.lax.rsqrt(dot(z, z))
        q, z = scaled(stretch, q), scaled(stretch, z)
        bound = tol.TRAP_MARGIN * dot(times(job.decay, z), z)
        return _Ray(q, tuple(map(_logarithm, q)), apply(transposed(job.inverse_modes), z), bound)

    def inward(job: TrapJob, radius: Scalar, ray: _Ray) -> Scalar:
        lost, q = [flag > 0 for flag in job.lost], scaled(radius, ray.offset)
        logs = (log + _logarithm(radius) for log in ray.logarithms)
        f = system.rates(tuple(map(jnp.where, lost, logs, map(jnp.add, job.centre, q))), job.point)
        return dot(ray.weights, tuple(map(jnp.where, lost, times(q, f), f))) < radius * ray.bound

    def wider(job: TrapJob, radius: Scalar) -> Scalar:
        if system.unrolled:
            return jnp.maximum(tol.TRAP_GROWTH * radius, job.first_radius)
        factor = jnp.where(radius < tol.LINEAR_DISTANCE, *tol.LARGE_TRAP_GROWTH)
        return jnp.minimum(jnp.maximum(factor * radius, job.first_radius), tol.LARGEST_TRAP)

    def size(job: TrapJob) -> TrapSize:
        def along(bound: Scalar, direction: Array) -> tuple[Scalar, None]:
            """As far as the earlier directions allow. A ray costs more than the field, so it is made once."""
            outward = ray(job, tuple(direction) if system.unrolled else (direction,))

            def widen(state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
                trial = wider(job, state[0])
                held = inward(job, trial, outward)
                return jnp.where(held, trial, state[0]), held & (trial < bound)

            return jax.lax.while_loop(lambda state: state[1], widen, (jnp.zeros(()), bound > 0))[0], None

        return TrapSize(jax.lax.scan(along, jnp.asarray(tol.LARGEST_TRAP), directions)[0])

    return at_once(size)
