"""Linear algebra for one lane, on tuples of scalars: after `vmap`, every operation is plain vector code."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp

from ecokernels.system import Field, Matrix, Scalar, System, Vector, wrapped

# Elimination is written out in scalars up to this size. Its code grows as the cube, and so would compile time.
LARGEST_UNROLLED = 4


def total(values: Iterable[Scalar]) -> Scalar:
    return reduce(jnp.add, values)


def largest(values: Iterable[Scalar]) -> Scalar:
    return reduce(jnp.maximum, map(jnp.abs, values))


def dot(a: Vector, b: Vector) -> Scalar:
    return total(p * q for p, q in zip(a, b, strict=True))


def times(a: Vector, b: Vector) -> Vector:
    return tuple(p * q for p, q in zip(a, b, strict=True))


def minus(a: Vector, b: Vector) -> Vector:
    return tuple(p - q for p, q in zip(a, b, strict=True))


def scaled(factor: Scalar, a: Vector) -> Vector:
    return tuple(factor * p for p in a)


def moved(x: Vector, h: Scalar, slope: Vector) -> Vector:
    return tuple(p + h * q for p, q in zip(x, slope, strict=True))


def mix(weights: Iterable[float], vectors: Sequence[Vector]) -> Vector:
    terms = [scaled(float(w), vector) for w, vector in zip(weights, vectors, strict=False) if w]
    return tuple(map(total, zip(*terms, strict=True)))


def choose(test: Scalar, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(test, a, b), then, otherwise)


def difference(system: System, x: Vector, y: Vector) -> Vector:
    """`x - y`, the short way round for angles."""
    pairs = zip(system.coordinates, minus(x, y), strict=True)
    return tuple(wrapped(d, jnp) if kind in ("angle", "phase") else d for kind, d in pairs)


def apply(matrix: Any, v: Vector) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(dot(row, v) for row in matrix)
    return tuple((matrix * jnp.stack(v)).sum(axis=1))


def partial(field: Field, x: Vector, j: int) -> Vector:
    """The field's derivative along one coordinate."""
    return jax.jvp(lambda xj: field((*x[:j], xj, *x[j + 1 :])), (x[j],), (jnp.ones_like(x[j]),))[1]


def jacobian(field: Field, x: Vector) -> Matrix:
    return tuple(zip(*(partial(field, x, j) for j in range(len(x))), strict=True))


def inverse(matrix: Matrix) -> Any:
    """By Gauss-Jordan elimination with partial pivoting. The result is for `apply`."""
    n = len(matrix)
    if n > LARGEST_UNROLLED:
        return _inverse_of_array(jnp.stack([jnp.stack(row) for row in matrix]))
    rows = [(*row, *(jnp.asarray(float(i == j)) for j in range(n))) for i, row in enumerate(matrix)]
    for k in range(n):
        for i in range(k + 1, n):
            rows[k], rows[i] = choose(
                abs(rows[i][k]) > abs(rows[k][k]), (rows[i], rows[k]), (rows[k], rows[i])
            )
        pivot = scaled(1 / rows[k][k], rows[k])
        rows = [pivot if i == k else moved(row, -row[k], pivot) for i, row in enumerate(rows)]
    return tuple(row[n:] for row in rows)


def _inverse_of_array(matrix: jax.Array) -> jax.Array:
    # Not jnp.linalg.inv: that calls LAPACK once a lane, and an executable with such calls cannot be reloaded alone.
    n = len(matrix)
    index = jnp.arange(n)

    def eliminate(k: Scalar, rows: jax.Array) -> jax.Array:
        best = jnp.argmax(jnp.where(index >= k, abs(rows[:, k]), -1))
        pivot = rows[best]
        rows = jnp.where((index == best)[:, None], rows[k], rows)
        pivot = pivot / pivot[k]
        return jnp.where((index == k)[:, None], pivot, rows - rows[:, k, None] * pivot)

    return jax.lax.fori_loop(0, n, eliminate, jnp.concatenate([matrix, jnp.eye(n)], axis=1))[:, n:]
