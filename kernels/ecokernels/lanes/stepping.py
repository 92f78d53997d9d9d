"""One Runge-Kutta step of one orbit, explicit or linearly implicit."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lanes.vectors import (
    diagonal,
    dot,
    jacobian,
    largest,
    minus,
    mix,
    moved,
    scaled,
    solver,
)
from ecokernels.system import Field, Scalar, System, Tree, Vector

# Tsit5 is stable on the negative real axis as far as this multiple of 1/h.
STABILITY_LIMIT = 3.5

# Tsitouras 2011, with the digits that diffrax has: how the stages after the first mix the earlier slopes,
# the last being the step itself, and the weights of the error. To import them would take half a second.
# fmt: off
TSIT5 = [
    [0.161],
    [-0.008480655492356989, 0.335480655492357],
    [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
    [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
]
TSIT5_ERROR = [
    0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
    -0.5823571654525552, 0.45808210592918686, -0.015151515151515152,
]
# fmt: on

# Di Marzo's Rodas5, with the coefficients that OrdinaryDiffEq.jl lists: the diagonal, how the stages after
# the first mix the earlier ones into their state and into their slope, and the polynomial through a step.
# fmt: off
_GAMMA = 0.19
_LAST = [-14.09640773051259, 6.925207756232704, -41.47510893210728, 2.343771018586405, 24.13215229196062]
_STATES = [
    [2.0],
    [3.040894194418781, 1.041747909077569],
    [2.576417536461461, 1.622083060776640, -0.9089668560264532],
    [2.760842080225597, 1.446624659844071, -0.3036980084553738, 0.2877498600325443],
    _LAST, [*_LAST, 1.0], [*_LAST, 1.0, 1.0],
]
_SLOPES = [
    [-10.31323885133993],
    [-21.04823117650003, -7.234992135176716],
    [32.22751541853323, -4.943732386540191, 19.44922031041879],
    [-20.69865579590063, -8.816374604402768, 1.260436877740897, -0.7495647613787146],
    [-46.22004352711257, -17.49534862857472, -289.6389582892057, 93.60855400400906, 318.3822534212147],
    [34.20013733472935, -14.15535402717690, 57.82335640988400, 25.83362985412365, 1.408950972071624,
     -6.551835421242162],
    [42.57076742291101, -13.80770672017997, 93.98938432427124, 18.77919633714503, -31.58359187223370,
     -6.685968952921985, -5.810979938412932],
]
_BULGES = np.array([
    [27.354592673333357, -6.925207756232857, 26.40037733258859, 0.5635230501052979, -4.699151156849391,
     -1.6008677469422725, -1.5306074446748028, -1.3929872940716344],
    [44.19024239501722, 0.0, 202.93261852171622, -35.5669339789154, -181.91095152160645, 3.4116351403665033,
     2.5793540257308067, 2.2435122582734066],
    [-44.0988150021747, 0.0, -181.26175034586677, 56.99302194811676, 183.21182741427398, -7.480257918273637,
     -5.792426076169686, -5.32503859794143],
])
# fmt: on
_CHECKED = 0.8
# The binary logarithm of the safety factor, 0.9, as `growth` reads it.
_SAFETY = -0.2


def steps_a_round(system: System) -> int:
    """Between looks at the lanes. Half a round is wasted on each job, and a look reads a trap's matrix."""
    return 8 if system.size < 16 else 16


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


def _latest_first(rows: Any) -> list[list[float]]:
    return [[*map(float, row[::-1]), *[0.0] * (len(rows) - len(row))] for row in rows]


def _fold(stage: Callable[[Tree, Any], Tree], done: Tree, *numbers: Any, loop: bool) -> Tree:
    if loop:
        return jax.lax.scan(lambda *args: (stage(*args), None), done, tuple(map(np.array, numbers)))[0]
    return reduce(stage, zip(*numbers, strict=True), done)


class _Stages(NamedTuple):
    #: The latest first.
    slopes: tuple[Vector, ...]
    x: Vector
    previous_x: Vector
    mean: Vector


def _chebyshev(stages: int, damping: float) -> tuple[list[list[float]], list[float]]:
    """The second-order method of Sommeijer, Shampine and Verwer 1998, laid out as `TSIT5` is."""
    w0 = 1 + damping / stages**2
    T, dT, ddT = (
        np.array([np.polynomial.Chebyshev.basis(j).deriv(k)(w0) for j in range(stages + 1)]) for k in range(3)
    )
    w1, later = dT[-1] / ddT[-1], np.maximum(np.arange(stages + 1), 2)
    b, slope = ddT[later] / dT[later] ** 2, np.eye(stages + 1)
    rows = [0 * slope[0], b[1] * w1 * slope[0]]
    for j in range(2, stages + 1):
        push = w1 * (slope[j - 1] - (1 - b[j - 1] * T[j - 1]) * slope[0])
        rows.append(b[j] * (2 * (w0 * rows[-1] + push) / b[j - 1] - rows[-2] / b[j - 2]))
    error = 0.4 * (slope[0] + slope[-1]) - 0.8 * rows[-1]
    return [row[:j].tolist() for j, row in enumerate(rows) if j], error.tolist()


# So damped, it is stable as far as 17/h on the negative real axis, and 11/h at 0.4 radians from it.
CHEBYSHEV, CHEBYSHEV_ERROR = _chebyshev(len(TSIT5), 4.0)


def explicit_step(
    field: Field,
    x: Vector,
    f: Vector,
    h: Scalar,
    integrand: Field = lambda _: (),
    *,
    loop: bool = False,
    stabilised: Scalar = None,
    own: int | None = None,
) -> Step:
    """Tsitouras's pair, or in the `stabilised` lanes a Chebyshev method, whose `stiffness` means nothing.

    Only the `own` first parts of `x` count for its error and stiffness.
    """
    weights, rows, errors = [*TSIT5[-1], 0.0], _latest_first(TSIT5), TSIT5_ERROR[::-1]
    if stabilised is not None:
        others = _latest_first(CHEBYSHEV), CHEBYSHEV_ERROR[::-1]
        rows, errors = jax.tree.map(lambda a, b: a and jnp.where(stabilised, b, a), (rows, errors), others)

    def stage(done: _Stages, numbers: Any) -> _Stages:
        row, weight = numbers
        state = moved(x, h, mix(row, done.slopes))
        mean = moved(done.mean, weight, integrand(jax.lax.stop_gradient(state)))
        return _Stages((field(state), *done.slopes[:-1]), state, done.x, mean)

    done = _Stages((f,) * len(weights), x, x, scaled(weights[0], integrand(jax.lax.stop_gradient(x))))
    done = _fold(stage, done, rows, weights[1:], loop=loop)
    # The last two stages share their time, so their quotient estimates the fastest rate (Hairer and Wanner,
    # IV.2).
    df, dx = minus(*done.slopes[:2])[:own], minus(done.x, done.previous_x)[:own]
    fastest = jnp.sqrt(jax.lax.stop_gradient(dot(df, df) / (dot(dx, dx) + jnp.finfo(h.dtype).tiny)))
    error = scaled(h, mix(errors, done.slopes))[:own]
    return Step(done.x, done.slopes[0], error, h * fastest / STABILITY_LIMIT, done.mean)


def _bulge(share: float, derivative: int = 0) -> list[float]:
    """The stages' weights in the polynomial's distance from the chord, the latest first."""
    powers = (np.polynomial.Polynomial([0] * k + [0, 1, -1]).deriv(derivative)(share) for k in range(3))
    return [*map(float, (np.array([*powers]) @ _BULGES)[::-1])]


def implicit_step(field: Field, x: Vector, f: Vector, h: Scalar, integrand: Field, *, loop: bool) -> Step:
    """A Rosenbrock method: with the exact Jacobian, no stage needs an iteration."""
    J, rate = jacobian(field, x), 1 / h
    solve = solver(J, rate / _GAMMA)

    def stage(done: tuple[tuple[Vector, ...], Vector], rows: Any) -> tuple[tuple[Vector, ...], Vector]:
        changes, state = done[0], moved(x, 1.0, mix(rows[0], done[0]))
        change = solve(moved(field(state), rate, mix(rows[1], changes)))
        return (change, *changes[:-1]), state

    done = ((solve(f),) * (len(_STATES) + 1), x)
    changes, state = _fold(stage, done, _latest_first(_STATES), _latest_first(_SLOPES), loop=loop)
    end = moved(state, 1.0, changes[0])

    def between(share: Scalar, bulge: Any) -> Vector:
        return jax.lax.stop_gradient(moved(moved(x, share, minus(end, x)), 1.0, mix(bulge, changes)))

    # The method's own estimate is blind where a slope depends on time alone, as that of a population in a
    # deep trough does. So the polynomial must obey the equations too, where no stage has been.
    slope = moved(minus(end, x), 1.0, mix(_bulge(_CHECKED, 1), changes))
    defect = solve(moved(field(between(_CHECKED, _bulge(_CHECKED))), -rate, slope))
    error = tuple(jnp.maximum(abs(own), abs(other)) for own, other in zip(changes[0], defect, strict=True))

    # The mean is Gauss's.
    nodes, weights = np.polynomial.legendre.leggauss(3)
    shares = (1 + nodes) / 2

    def node(mean: Vector, numbers: Any) -> Vector:
        return moved(mean, numbers[0], integrand(between(*numbers[1:])))

    mean = tuple(map(jnp.zeros_like, integrand(jax.lax.stop_gradient(x))))
    mean = mean and _fold(node, mean, weights / 2, shares, [*map(_bulge, shares)], loop=loop)
    fastest = largest(diagonal(J))
    return Step(end, field(end), error, h * fastest / STABILITY_LIMIT, mean)


def first_step(f: Vector) -> Scalar:
    return tol.FIRST_MOVE / (largest(f) + 1e-100)


def squared_error(system: System, step: Step, x: Vector, tolerance: Scalar) -> Scalar:
    # A logarithm's absolute error is the density's relative one.
    shares = system.vector(system.are("population") / tol.RELAXED_DEPTH + system.are("real"))
    relative = tuple(e / (1 + s * abs(xi)) for s, e, xi in zip(shares, step.error, x, strict=True))
    return dot(relative, relative) / (system.size * tolerance**2)


def growth(squared: Scalar) -> Scalar:
    """The factor for a 5(4) pair's next step, to a twentieth: a float's bits are nearly its logarithm."""
    bits, one = jax.lax.bitcast_convert_type(abs(squared).astype(jnp.float32), jnp.int32), 127.0 * 2**23
    bits = ((1.1 * one + _SAFETY * 2**23) - 0.1 * bits.astype(jnp.float32)).astype(jnp.int32)
    factor = jax.lax.bitcast_convert_type(bits, jnp.float32)
    return jnp.where(factor > 0.2, jnp.minimum(factor, 5.0), 0.2).astype(squared.dtype)
