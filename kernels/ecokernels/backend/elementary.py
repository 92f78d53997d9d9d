"""The elementary functions in plain arithmetic, to a few units in the last place.

PTX has none of them, and a CPU's library takes one lane at a time. These also give both the same numbers.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ecokernels.system import Scalar

_LOG_2 = math.log(2)
# What rounding has taken from the logarithm of 2, and from pi.
_LOG_2_LOST, _PI_LOST = 2.3190468138462996e-17, math.sin(math.pi)


class _Format(NamedTuple):
    whole: type
    fraction_bits: int
    bias: int


def _format(x: Scalar) -> _Format:
    return _Format(np.int64, 52, 1023) if x.dtype == np.float64 else _Format(np.int32, 23, 127)


def _bits(x: Scalar) -> Scalar:
    return jax.lax.bitcast_convert_type(x, _format(x).whole)


def _polynomial(terms: Sequence[Scalar], x: Scalar) -> Scalar:
    """By Estrin's scheme, whose products do not wait for one another as Horner's do."""
    while len(terms) > 1:
        pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return terms[0]


def _series(
    term: Callable[[int], float], ends: tuple[float, float], degrees: tuple[int, int], x: Scalar
) -> Scalar:
    """A power series between two ends, cut to its degree in single or double precision by Lanczos's rule."""
    whole = Polynomial([term(k) for k in range(30)])
    tail = Chebyshev.cast(whole, ends)
    tail.coef[: (degree := degrees[x.dtype == np.float64]) + 1] = 0
    return _polynomial((whole - Polynomial.cast(tail)).coef[: degree + 1].tolist(), x)


def _less(x: Scalar, times: Scalar, unit: float, lost: float) -> Scalar:
    """`x - times * unit`, with the unit in two parts. The first has exact multiples (Cody and Waite)."""
    scale = 2 ** (_format(x).fraction_bits // 2 - 1)
    head = round(unit * scale) / scale
    return (x - times * head) - times * (unit - head + lost)


def _small_expm1(x: Scalar) -> Scalar:
    ends = (-_LOG_2 / 2, _LOG_2 / 2)
    return x + x * x * _series(lambda k: 1 / math.factorial(k + 2), ends, (4, 9), x)


def exp(x: Scalar) -> Scalar:
    """Zero where it would be subnormal, and infinite within a factor of √2 of overflow."""
    _, fraction_bits, bias = _format(x)
    x = jnp.minimum(jnp.maximum(x, -bias * _LOG_2), (bias + 1.25) * _LOG_2)
    # This sum is rounded to a whole number, and has the exponent of that power of 2 in its last bits.
    shift = 2.0**fraction_bits + bias
    shifted = x * (1 / _LOG_2) + shift
    power = jax.lax.bitcast_convert_type(_bits(shifted) << fraction_bits, x.dtype)
    return power * (1 + _small_expm1(_less(x, shifted - shift, _LOG_2, _LOG_2_LOST)))


def expm1(x: Scalar) -> Scalar:
    return jnp.where(abs(x) < _LOG_2 / 2, _small_expm1(x), jnp.exp(x) - 1)


def _logarithm(x: Scalar, combine: Callable[[Scalar, Scalar], Scalar]) -> Scalar:
    """`combine` gets the nearest power of 2's exponent, and the logarithm of what is left."""
    fraction_bits = _format(x).fraction_bits
    subnormal = x < jnp.finfo(x.dtype).tiny
    bits = _bits(jnp.where(subnormal, x * 2.0**fraction_bits, x))
    power = (bits - _bits(jnp.asarray(0.5**0.5, x.dtype))) >> fraction_bits
    f = jax.lax.bitcast_convert_type(bits - (power << fraction_bits), x.dtype) - 1
    # The logarithm of 1 + f is twice the area tangent of s.
    s = f / (2 + f)
    rest = f - s * (f - s * s * _series(lambda k: 2 / (2 * k + 3), (0, 0.03), (2, 7), s * s))
    found = combine(power.astype(np.int32).astype(x.dtype) - jnp.where(subnormal, fraction_bits, 0.0), rest)
    return jnp.where((x > 0) & (x < np.inf), found, jnp.where(x == 0, -np.inf, jnp.where(x < 0, np.nan, x)))


def log(x: Scalar) -> Scalar:
    return _logarithm(x, lambda power, rest: _less(rest, -power, _LOG_2, _LOG_2_LOST))


def log1p(x: Scalar) -> Scalar:
    """The quotient undoes the rounding of the sum (Goldberg 1991)."""
    total = 1 + x
    return jnp.where((total == 1) | (x == np.inf), x, jnp.log(total) * (x / (total - 1)))


def power(x: Scalar, y: Scalar) -> Scalar:
    """As exact as if `y` had been rounded once more."""
    y = y.astype(x.dtype)
    size = jnp.where((y == 0) | (abs(x) == 1), 1.0, jnp.exp(y * jnp.log(abs(x))))
    whole = jnp.floor(y) == y
    signed = jnp.where(whole & (jnp.floor(y * 0.5) * 2 != y), jnp.copysign(size, x), size)
    return jnp.where((x < 0) & (x > -np.inf) & ~whole | jnp.isnan(y) & (x != 1), np.nan, signed)


def _wave(x: Scalar, lead: float) -> Scalar:
    """The sine of `x + lead * pi`. The bounds only matter where `x` is too large to have a phase."""
    turns = jnp.floor(x * (1 / math.pi) + (lead + 0.5))
    rest = jnp.minimum(jnp.maximum(_less(x, turns - lead, math.pi, _PI_LOST), -1.6), 1.6)
    rest, square = jnp.where(jnp.floor(turns * 0.5) * 2 == turns, rest, -rest), rest * rest
    series = _series(lambda k: -((-1) ** k) / math.factorial(2 * k + 3), (0, 2.56), (4, 8), square)
    return rest + rest * square * series


def atan2(y: Scalar, x: Scalar) -> Scalar:
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    slope = jnp.where(high == 0, 0.0, jnp.where(low == high, 1.0, low / high))
    steep = slope > math.tan(math.pi / 8)
    t = jnp.where(steep, (slope - 1) / (slope + 1), slope)
    angle = t + t * (t * t) * _series(lambda k: -((-1) ** k) / (2 * k + 3), (0, 0.172), (4, 11), t * t)
    angle = jnp.where(steep, math.pi / 4 + angle, angle)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return jnp.copysign(jnp.where(jnp.signbit(x), math.pi - angle, angle), y)


def sinh(x: Scalar) -> Scalar:
    rise = jnp.expm1(abs(x))
    return jnp.copysign(0.5 * (rise + jnp.where(rise < np.inf, rise / (rise + 1), 1.0)), x)


def tanh(x: Scalar) -> Scalar:
    fall = jnp.expm1(-2 * abs(x))
    return jnp.copysign(fall / (fall + 2), x)


def erf(x: Scalar) -> Scalar:
    """Past 1.5 by its complement, which is a Gaussian times a smooth function of `1 / (2 + x)`; 1 past 6."""
    near = _series(
        lambda k: 2 / math.sqrt(math.pi) * (-1) ** k / math.factorial(k) / (2 * k + 1),
        (0, 2.25),
        (7, 15),
        x * x,
    )
    far = jnp.minimum(abs(x), 6.0)
    scaled = np.vectorize(lambda u: math.erfc(1 / u - 2) * math.exp((1 / u - 2) ** 2))
    fit = Chebyshev.interpolate(scaled, 14 if x.dtype == np.float64 else 6, (1 / 8, 2 / 7))
    offset, scale = map(float, fit.mapparms())
    smooth = _polynomial(np.polynomial.chebyshev.cheb2poly(fit.coef).tolist(), offset + scale / (2 + far))
    return jnp.where(abs(x) < 1.5, x * near, jnp.copysign(1 - jnp.exp(-far * far) * smooth, x))


def remainder(x: Scalar, y: Scalar) -> Scalar:
    """With the sign of `x`. The product is fused, so it is exact while the quotient has all its digits."""
    left = abs(x) - jnp.floor(abs(x) / abs(y)) * abs(y)
    left = jnp.where(left < 0, left + abs(y), left)
    left = jnp.where((left < 0) | (left >= abs(y)), 0.0, left)
    left = jnp.where(jnp.isfinite(x) & (y != 0), left, np.nan)
    return jnp.where(abs(x) < abs(y), x, jnp.copysign(left, x))


#: By the name of JAX's primitive.
FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log2": lambda x: _logarithm(x, lambda power, rest: power + rest * (1 / _LOG_2)),
    "log1p": log1p,
    "pow": power,
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "sin": lambda x: _wave(x, 0.0),
    "cos": lambda x: _wave(x, 0.5),
    "tan": lambda x: jnp.sin(x) / jnp.cos(x),
    "atan2": atan2,
    "atan": lambda x: atan2(x, jnp.ones_like(x)),
    "asin": lambda x: atan2(x, jnp.sqrt((1 - x) * (1 + x))),
    "acos": lambda x: atan2(jnp.sqrt((1 - x) * (1 + x)), x),
    "sinh": sinh,
    "cosh": lambda x: 0.5 * (jnp.exp(abs(x)) + 1 / jnp.exp(abs(x))),
    "tanh": tanh,
    "erf": erf,
    "rem": remainder,
    "sign": lambda x: jnp.where(x > 0, 1, jnp.where(x < 0, -1, x)),
}
