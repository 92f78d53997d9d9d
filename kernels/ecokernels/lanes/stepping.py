"""One Runge-Kutta step of one orbit, explicit or implicit. The methods and their tableaus are diffrax's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from ecokernels import tolerances as tol
from ecokernels.lanes.vectors import apply, dot, inverse, jacobian, largest, minus, mix, moved, scaled, total
from ecokernels.system import Field, Scalar, System, Vector

# Steps between looks at the lanes. Half a round is wasted on each job, and a look costs about one step.
STEPS_A_ROUND = 8
# Tsit5 is stable on the negative real axis as far as this multiple of 1/h.
STABILITY_LIMIT = 3.5
# Chord iterations for each implicit stage. What the last one still corrects counts as error, ten times over,
# so a stage that has not converged shortens the step.
CHORD_ITERATIONS = 3
CHORD_PENALTY = 10.0


class Step(NamedTuple):
    x: Vector
    f: Vector
    error: Vector
    #: The number of explicit steps that stability alone would demand for this one.
    stiffness: Scalar
    #: Where the field was sampled, for integrals along the orbit.
    stages: tuple[Vector, ...]


class Method(NamedTuple):
    step: Callable[[Field, Vector, Vector, Scalar], Step]
    weights: Any


def _explicit_step(field: Field, x: Vector, f: Vector, h: Scalar) -> Step:
    tableau = diffrax.Tsit5.tableau
    stages, slopes = [x], [f]
    for row in tableau.a_lower:
        stages.append(moved(x, h, mix(row, slopes)))
        slopes.append(field(stages[-1]))
    # The last two stages share their time, so their quotient estimates the fastest rate (Hairer and Wanner, IV.2).
    df, dx = minus(slopes[-1], slopes[-2]), minus(stages[-1], stages[-2])
    fastest = jnp.sqrt(jax.lax.stop_gradient(dot(df, df) / (dot(dx, dx) + 1e-300)))
    error = scaled(h, mix(tableau.b_error, slopes))
    return Step(stages[-1], slopes[-1], error, h * fastest / STABILITY_LIMIT, tuple(stages))


def _implicit_step(field: Field, x: Vector, f: Vector, h: Scalar) -> Step:
    tableau: Any = diffrax.Kvaerno5.tableau
    diagonal = h * float(tableau.a_diagonal[-1])
    J = jacobian(field, jax.lax.stop_gradient(x))
    chord = inverse(
        tuple(tuple((i == j) - diagonal * a for j, a in enumerate(row)) for i, row in enumerate(J))
    )
    stages, slopes, unconverged = [x], [f], []
    for row, predictor in zip(tableau.a_lower, tableau.a_predictor, strict=True):
        base = moved(x, h, mix(row, slopes))

        def iterate(_: int, carry: tuple[Vector, Vector], base: Vector = base) -> tuple[Vector, Vector]:
            slope = carry[0]
            correction = apply(chord, minus(field(moved(base, diagonal, slope)), slope))
            return moved(slope, 1.0, correction), correction

        guess = mix(predictor, slopes)
        slope, correction = jax.lax.fori_loop(0, CHORD_ITERATIONS, iterate, (guess, guess))
        stages.append(moved(base, diagonal, slope))
        slopes.append(slope)
        unconverged.append(correction)
    # Filtered through the chord matrix, or the fast modes' estimate would hold the step down.
    estimate = apply(chord, mix(tableau.b_error, slopes))
    error = tuple(
        h * abs(e) + CHORD_PENALTY * diagonal * largest(left)
        for e, left in zip(estimate, zip(*unconverged, strict=True), strict=True)
    )
    fastest = abs(total(J[i][i] for i in range(len(x))))
    return Step(stages[-1], slopes[-1], error, h * fastest / STABILITY_LIMIT, tuple(stages))


EXPLICIT = Method(_explicit_step, diffrax.Tsit5.tableau.b_sol)
IMPLICIT = Method(_implicit_step, diffrax.Kvaerno5.tableau.b_sol)


def first_step(f: Vector) -> Scalar:
    return tol.FIRST_MOVE / (largest(f) + 1e-100)


def squared_error(system: System, step: Step, x: Vector, tolerance: Scalar) -> Scalar:
    # A logarithm's absolute error is the density's relative one.
    shares = {"population": 1 / tol.RELAXED_DEPTH, "real": 1.0, "angle": 0.0, "phase": 0.0}
    errors = zip(system.coordinates, step.error, x, strict=True)
    relative = tuple(e / (1 + shares[kind] * abs(xi)) for kind, e, xi in errors)
    return dot(relative, relative) / (len(x) * tolerance**2)


def growth(squared: Scalar) -> Scalar:
    """The factor for the next step of a 5(4) pair. Single precision, whose logarithm is vector code on a CPU."""
    factor = 0.9 * jnp.exp(-0.1 * jnp.log(squared.astype(jnp.float32) + 1e-30))
    return jnp.where(factor > 0.2, jnp.minimum(factor, 5.0), 0.2).astype(squared.dtype)
