"""`jax.numpy` for rates, with a sine, a cosine and an exponential in plain vector code."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from ecokernels.lanes.vectors import once
from ecokernels.system import Scalar

# Pi in two parts, the first short enough for its multiples to be exact (Cody and Waite).
_PI_HEAD = round(math.pi * 2**24) / 2**24
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)
# The Taylor series, to rounding within a quarter turn.
_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
# The same for the logarithm of 2, and the series for exp(-x) within half of that. The division that it then
# takes keeps XLA from repeating the work for each user.
_LOG_HEAD, _LOG_TAIL = 0.6931471803691238, 1.9082149292705877e-10
_EXP_SERIES = [(-1) ** k / math.factorial(k) for k in range(13)]


def _wave(x: Scalar, lead: float) -> Scalar:
    """The sine of `x + lead * pi`."""
    turns = jnp.floor(x / math.pi + (lead + 0.5))
    rest = (x - (turns - lead) * _PI_HEAD) - (turns - lead) * _PI_TAIL
    series = _SERIES[-1]
    for term in _SERIES[-2::-1]:
        series = series * (rest * rest) + term
    return once(jnp.where(jnp.floor(turns / 2) * 2 == turns, rest, -rest) * series)


def sin(x: Scalar) -> Scalar:
    return _wave(x, 0.0)


def cos(x: Scalar) -> Scalar:
    return _wave(x, 0.5)


@jax.custom_jvp
def _exp(x: Scalar) -> Scalar:
    x = jnp.clip(x, -709.0, 710.0)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - n * _LOG_HEAD) - n * _LOG_TAIL
    # Estrin's scheme, whose products need not wait for one another.
    terms, power = _EXP_SERIES, rest
    while len(terms) > 1:
        terms = [
            terms[i] + terms[i + 1] * power if i + 1 < len(terms) else terms[i]
            for i in range(0, len(terms), 2)
        ]
        power = power * power
    # The sum has 2 to the n's exponent in its last bits.
    bits = jax.lax.bitcast_convert_type(n + (2.0**52 + 1023), jnp.int64) << 52
    return jax.lax.bitcast_convert_type(bits, jnp.float64) / terms[0]


@_exp.defjvp
def _(x: tuple[Scalar], change: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    return (value := _exp(*x)), value * change[0]


def exp(x: Scalar) -> Scalar:
    return _exp(x) if jnp.result_type(x) == jnp.float64 else jnp.exp(x)


def rows_of(block: jax.Array, index: Any) -> jax.Array:
    return block.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def __getattr__(name: str) -> Any:
    return getattr(jnp, name)
