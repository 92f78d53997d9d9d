"""`jax.numpy` for rates, with a sine and cosine in vector code. On a CPU, XLA calls libm for each lane."""

import math
from typing import Any

import jax.numpy as jnp

from ecokernels.lanes.vectors import once
from ecokernels.system import Scalar

# Pi in two parts, the first short enough for its multiples to be exact (Cody and Waite).
_PI_HEAD = round(math.pi * 2**24) / 2**24
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)
# The Taylor series, to rounding within a quarter turn.
_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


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


def __getattr__(name: str) -> Any:
    return getattr(jnp, name)
