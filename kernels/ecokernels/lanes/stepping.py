"""One Runge-Kutta step of one orbit, explicit or implicit. The methods and their tableaus are diffrax's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.vectors import apply, dot, jacobian, largest, minus, mix, moved, once, resolvent, scaled
from ecokernels.system import LARGEST_UNROLLED, Field, Scalar, System, Vector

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
    #: The integrand's mean over the step.
    mean: Vector


#: From the field, the state, its slope, the step's length and a function to integrate along the way.
Method = Callable[[Field, Vector, Vector, Scalar, Field], Step]


class _Stages(NamedTuple):
    #: The latest first.
    slopes: tuple[Vector, ...]
    x: Vector
    previous_x: Vector
    mean: Vector
    #: The largest last correction of an implicit stage.
    unconverged: Vector


def _latest_first(rows: Any) -> list[list[float]]:
    return [[*map(float, row[::-1]), *[0.0] * (len(rows) - len(row))] for row in rows]


def _stages(
    tableau: diffrax.ButcherTableau,
    solve: Any,
    x: Vector,
    f: Vector,
    h: Scalar,
    integrand: Field,
    *,
    loop: bool,
) -> _Stages:
    """`solve` takes a stage's explicit part and predicted slope to its state, slope and last correction."""
    rows = _latest_first(tableau.a_lower)
    predictors = _latest_first(tableau.a_predictor or tableau.a_lower)
    weights = [*map(float, tableau.b_sol)]

    def stage(done: _Stages, numbers: Any) -> tuple[_Stages, None]:
        row, predictor, weight = numbers
        state, slope, correction = solve(moved(x, h, mix(row, done.slopes)), mix(predictor, done.slopes))
        mean = moved(done.mean, weight, integrand(jax.lax.stop_gradient(state)))
        unconverged = tuple(
            jnp.maximum(old, abs(new)) for old, new in zip(done.unconverged, correction, strict=False)
        )
        return _Stages((slope, *done.slopes[:-1]), state, done.x, mean, unconverged), None

    mean = scaled(weights[0], integrand(jax.lax.stop_gradient(x)))
    done = _Stages((f,) * len(weights), x, x, mean, tuple(map(jnp.zeros_like, x)) * tableau.implicit)
    if loop:
        return jax.lax.scan(stage, done, tuple(map(np.array, (rows, predictors, weights[1:]))))[0]
    for numbers in zip(rows, predictors, weights[1:], strict=True):
        done = stage(done, numbers)[0]
    return done


def _error_slope(tableau: diffrax.ButcherTableau, done: _Stages) -> Vector:
    return mix(map(float, tableau.b_error[::-1]), done.slopes)


def explicit_step(field: Field, x: Vector, f: Vector, h: Scalar, integrand: Field = lambda _: ()) -> Step:
    tableau = diffrax.Tsit5.tableau
    done = _stages(
        tableau,
        lambda x, _: (x, tuple(map(once, field(x))), ()),
        x,
        f,
        h,
        integrand,
        loop=len(x) > LARGEST_UNROLLED,
    )
    # The last two stages share their time, so their quotient estimates the fastest rate (Hairer and Wanner,
    # IV.2).
    df, dx = minus(*done.slopes[:2]), minus(done.x, done.previous_x)
    fastest = jnp.sqrt(jax.lax.stop_gradient(dot(df, df) / (dot(dx, dx) + 1e-300)))
    error = scaled(h, _error_slope(tableau, done))
    return Step(done.x, done.slopes[0], error, h * fastest / STABILITY_LIMIT, done.mean)


def implicit_step(field: Field, x: Vector, f: Vector, h: Scalar, integrand: Field, *, loop: bool) -> Step:
    tableau: Any = diffrax.Kvaerno5.tableau
    diagonal = h * float(tableau.a_diagonal[-1])
    shift = 1 / diagonal
    J = jacobian(field, jax.lax.stop_gradient(x))
    chord = resolvent(J, shift)

    def solve(base: Vector, guess: Vector) -> tuple[Vector, Vector, Vector]:
        def iterate(_: int, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            slope = carry[0]
            correction = scaled(shift, apply(chord, minus(field(moved(base, diagonal, slope)), slope)))
            return moved(slope, 1.0, correction), correction

        slope, correction = jax.lax.fori_loop(0, CHORD_ITERATIONS, iterate, (guess, guess), unroll=not loop)
        return moved(base, diagonal, slope), slope, jax.lax.stop_gradient(correction)

    done = _stages(tableau, solve, x, f, h, integrand, loop=loop)
    # Filtered through the chord matrix, or the fast modes' estimate would hold the step down.
    estimate = scaled(h * shift, apply(chord, _error_slope(tableau, done)))
    error = moved(tuple(map(abs, estimate)), CHORD_PENALTY * diagonal, done.unconverged)
    fastest = largest(J[i][i] for i in range(len(x)))
    return Step(done.x, done.slopes[0], error, h * fastest / STABILITY_LIMIT, done.mean)


def first_step(f: Vector) -> Scalar:
    return tol.FIRST_MOVE / (largest(f) + 1e-100)


def squared_error(system: System, step: Step, x: Vector, tolerance: Scalar) -> Scalar:
    # A logarithm's absolute error is the density's relative one.
    shares = {"population": 1 / tol.RELAXED_DEPTH, "real": 1.0, "angle": 0.0, "phase": 0.0}
    errors = zip(system.coordinates, step.error, x, strict=True)
    relative = tuple(e / (1 + shares[kind] * abs(xi)) for kind, e, xi in errors)
    return dot(relative, relative) / (len(x) * tolerance**2)


def growth(squared: Scalar) -> Scalar:
    """The factor for the next step of a 5(4) pair. In single precision, a logarithm is vector code."""
    factor = 0.9 * jnp.exp(-0.1 * jnp.log(squared.astype(jnp.float32) + 1e-30))
    return jnp.where(factor > 0.2, jnp.minimum(factor, 5.0), 0.2).astype(squared.dtype)
