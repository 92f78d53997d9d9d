"""Checks on what a user passes in. No JAX here, so that a mistake is answered at once."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.messages.errors import InputError

METHODS = ("conformal", "collocation")
# Within 1e-6 everywhere for q0 up to 1, at under a millisecond a point.
CONFORMAL_TERMS = 64
PAPER_TERMS, PAPER_NODES = 92, 150
# The dense solves take seconds a point at these sizes.
MOST_TERMS, MOST_NODES = 2000, 20_000
# r = hypot(x, y) of a place on the circle can come out this far beyond it.
RIM_ROUNDING = 1e-12


def numbers(name: str, value: ArrayLike) -> np.ndarray:
    """`value` as an array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    except TypeError:  # a JAX tracer
        raise InputError(f"{name} must hold numbers: pass an array, which is vmapped over for you") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.60}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; leave out the values that are missing or infinite")
    return array.astype(float)


def positive(name: str, value: ArrayLike) -> np.ndarray:
    array = numbers(name, value)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive, not {array.min():g}")
    return array


def attack(q0: ArrayLike, method: str) -> np.ndarray:
    array = numbers("q0", q0)
    if (array < 0).any():
        raise InputError(f"q0 is an attack rate, and must not be negative, not {array.min():g}")
    if method == "collocation" and (array == 0).any():
        raise InputError("q0 must be positive for collocation, which divides by it")
    return array


def radii(name: str, value: ArrayLike) -> np.ndarray:
    r = numbers(name, value)
    outside = (r < 0) | (r > 1 + RIM_ROUNDING)
    if outside.any():
        raise InputError(f"{name} must be from 0 to 1, the habitat's radius, not {r[outside].flat[0]:g}")
    return np.minimum(r, 1.0)


def broadcast(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes do not broadcast together: {shapes}") from None


def _count(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r:.60}")
    return int(value)


def scheme(method: Any, N: Any, M: Any) -> tuple[int, int | None]:
    """The number of terms and of collocation nodes, with the method's defaults."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f'method must be "conformal" or "collocation", not {method!r:.60}')
    if method == "conformal":
        if M is not None:
            raise InputError('M counts collocation nodes; leave it out, or use method="collocation"')
        return _count("N", CONFORMAL_TERMS if N is None else N, 2, MOST_TERMS), None
    terms = _count("N", PAPER_TERMS if N is None else N, 1, MOST_TERMS)
    # More nodes than terms, since the one at pi/2 is left out.
    return terms, _count("M", PAPER_NODES if M is None else M, terms + 1, MOST_NODES)
