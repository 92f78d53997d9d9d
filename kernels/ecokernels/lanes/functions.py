"""`jax.numpy` for rates, with derivatives of its own where JAX's are long."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from ecokernels.system import Scalar

# A bound so far out only guards against overflow, and nothing comes to rest on it.
_GUARD = 100.0


def _derived(function: Callable[..., Scalar], *rules: Callable[..., Scalar]) -> Any:
    """With a rule for each argument, from its change, the value and the arguments."""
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
# JAX's rules for these change between its versions, and bring primitives that the back end does not know.
asin = _derived(jnp.asin, lambda change, _, x: change / jnp.sqrt((1 - x) * (1 + x)))
acos = _derived(jnp.acos, lambda change, _, x: -change / jnp.sqrt((1 - x) * (1 + x)))
tanh = _derived(jnp.tanh, lambda change, value, _: change * ((1 - value) * (1 + value)))
erf = _derived(jax.lax.erf, lambda change, _, x: change * (2 / math.sqrt(math.pi) * jnp.exp(-x * x)))


def taken(block: jax.Array, index: Any) -> jax.Array:
    return block.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def __getattr__(name: str) -> Any:
    return getattr(jnp, name)
