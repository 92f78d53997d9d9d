"""The arrays' library for the directors: `xp` is `jax.numpy` while they are traced, and NumPy in `eagerly`.

Compiling the directors takes longer than a modest study does, so there they run as they stand. NumPy's
arrays change in place: an augmented assignment must never be to an array that anything else holds.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.system import Array, Column, Tree


class _Library(threading.local):
    """With the few operations that the two libraries spell differently. A thread's own names come first."""

    eager = False
    barrier = staticmethod(jax.lax.optimization_barrier)
    while_loop = staticmethod(jax.lax.while_loop)
    dynamic_slice = staticmethod(jax.lax.dynamic_slice)
    dynamic_update_slice = staticmethod(jax.lax.dynamic_update_slice)
    complex = staticmethod(jax.lax.complex)

    @staticmethod
    def assign(array: Column, index: Tree, values: Column) -> Column:
        """The array with new values, but for those whose index is past the end."""
        return array.at[index].set(values, mode="drop", wrap_negative_indices=False)

    @staticmethod
    def with_entry(vector: Column, place: int, value: Column) -> Column:
        return jnp.where(np.arange(len(vector)) == place, value, vector).astype(vector.dtype)

    def __getattr__(self, name: str) -> Any:
        return getattr(jnp, name)


xp: Any = _Library()


def _while_loop(going: Callable[[Tree], Column], body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    while going(carry):
        carry = body(carry)
    return carry


def _window(corner: Tree, shape: Tree) -> tuple[slice, ...]:
    return tuple(slice(first, first + length) for first, length in zip(corner, shape, strict=True))


def _update_slice(array: Array, part: Array, corner: Tree) -> Array:
    array[_window(corner, part.shape)] = part
    return array


def _assign(array: Array, index: Tree, values: Array) -> Array:
    *places, values = np.broadcast_arrays(*index, values)
    inside = np.all([place < end for place, end in zip(places, array.shape, strict=True)], axis=0)
    array[tuple(place[inside] for place in places)] = values[inside]
    return array


def _with_entry(vector: Array, place: int, value: Array) -> Array:
    vector[place] = value
    return vector


def _complex(real: Array, imaginary: Array) -> Array:
    number = real.astype(complex)
    number.imag = imaginary
    return number


_NUMPY = {name: value for name, value in vars(np).items() if not name.startswith("_")} | {
    "eager": True,
    "barrier": lambda value: value,
    "while_loop": _while_loop,
    "dynamic_slice": lambda array, corner, shape: array[_window(corner, shape)].copy(),
    "dynamic_update_slice": _update_slice,
    "complex": _complex,
    "assign": _assign,
    "with_entry": _with_entry,
}


@contextmanager
def eagerly() -> Iterator[None]:
    """For this thread. Masked rows hold anything, so NumPy's warnings about them mean nothing."""
    vars(xp).update(_NUMPY)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        vars(xp).clear()
