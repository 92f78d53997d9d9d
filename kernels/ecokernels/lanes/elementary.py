"""`jax.numpy` for rates, with functions and derivatives that are short, plain vector code."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from ecokernels.lanes.vectors import once
from ecokernels.system import Scalar

# Pi in two parts, the first short enough for its multiples to be exact (Cody and Waite).
_PI_HEAD = round(math.pi * 2**24) / 2**24
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)
# A bound so far out only guards against overflow, and nothing comes to rest on it.
_GUARD = 100.0
# A product of up to so many terms is done before a library's has got under way.
_SHORT_PRODUCT = 768


class _Format(NamedTuple):
    """What the functions need to know of a precision."""

    fraction_bits: int
    bias: int
    #: The logarithm of 2 in two parts, and the degree of Padé's approximant within half of that.
    log_head: float
    log_tail: float
    degree: int
    #: Of the sine's Taylor series, to rounding within a quarter turn.
    terms: int


_FORMATS = {
    "float32": _Format(23, 127, 0.693359375, -2.1219444005469057e-4, 3, 7),
    "float64": _Format(52, 1023, 0.6931471803691238, 1.9082149292705877e-10, 6, 11),
}


def _polynomial(terms: list[float], x: Scalar) -> Scalar:
    return reduce(lambda total, term: total * x + term, terms[::-1])


def _wave(x: Scalar, lead: float) -> Scalar:
    """The sine of `x + lead * pi`."""
    turns = jnp.floor(x / math.pi + (lead + 0.5))
    rest = (x - (turns - lead) * _PI_HEAD) - (turns - lead) * _PI_TAIL
    terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(_FORMATS[rest.dtype.name].terms)]
    series = _polynomial(terms, rest * rest)
    return once(jnp.where(jnp.floor(turns / 2) * 2 == turns, rest, -rest) * series)


def sin(x: Scalar) -> Scalar:
    return _wave(x, 0.0)


def cos(x: Scalar) -> Scalar:
    return _wave(x, 0.5)


@jax.custom_jvp
def exp(x: Scalar) -> Scalar:
    """Its division also keeps XLA from repeating the work for each user."""
    x = jnp.asarray(x)
    bits, bias, head, tail, degree, _ = _FORMATS[x.dtype.name]
    x = jnp.clip(x, -bias * math.log(2), (bias + 1.25) * math.log(2))
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - n * head) - n * tail
    terms = [math.comb(degree, k) / math.perm(2 * degree, k) for k in range(degree + 1)]
    even, odd = _polynomial(terms[::2], rest * rest), rest * _polynomial(terms[1::2], rest * rest)
    # The sum has 2 to the n's exponent in its last bits.
    power = jax.lax.bitcast_convert_type(n + (2.0**bits + bias), x.dtype.name.replace("float", "int")) << bits
    return jax.lax.bitcast_convert_type(power, x.dtype) * (even + odd) / (even - odd)


exp.defjvps(lambda change, value, _: value * change)


def _derived(function: Callable[[Scalar, Scalar], Scalar], *rules: Callable[..., Scalar]) -> Any:
    """With a rule for each argument, from its change, the value and the arguments. JAX's own all divide."""
    derived = jax.custom_jvp(function)

    def both(args: tuple[Scalar, ...], changes: tuple[Scalar, ...]) -> tuple[Scalar, Scalar]:
        value, pairs = derived(*args), zip(rules, changes, strict=True)
        terms = (rule(change, value, *args) for rule, change in pairs if not isinstance(change, SymbolicZero))
        return value, reduce(jnp.add, terms, jnp.zeros_like(value))

    derived.defjvp(both, symbolic_zeros=True)
    return derived


def _extremum(function: Callable[..., Scalar]) -> Callable[[Scalar, Scalar], Scalar]:
    def share(change: Scalar, value: Scalar, own: Scalar, other: Scalar) -> Scalar:
        return jnp.where(own == value, jnp.where(other == value, change / 2, change), 0.0)

    plain = _derived(function, share, lambda change, value, a, b: share(change, value, b, a))
    guard = _derived(function, lambda change, value, a, _: jnp.where(a == value, change, 0.0), share)
    return lambda a, b: (guard if isinstance(b, float) and abs(b) >= _GUARD else plain)(a, b)


minimum, maximum = _extremum(jnp.minimum), _extremum(jnp.maximum)
divide = _derived(
    jnp.divide,
    lambda change, _, __, b: change * (1 / b),
    lambda change, value, _, b: -value * (1 / b) * change,
)


apart = jax.lax.optimization_barrier


def rows_of(block: jax.Array, index: Any) -> jax.Array:
    return block.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def matmul(matrix: jax.Array, block: jax.Array, *, precision: str) -> jax.Array:
    if matrix.size > _SHORT_PRODUCT:
        return jnp.matmul(matrix, block, precision=precision)
    return once(reduce(jnp.add, (matrix[:, k : k + 1] * block[k : k + 1] for k in range(len(block)))))  # type: ignore[no-any-return]


def __getattr__(name: str) -> Any:
    return getattr(jnp, name)
