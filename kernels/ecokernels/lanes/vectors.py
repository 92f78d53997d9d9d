"""Linear algebra for one lane, on tuples of scalars: after `vmap`, every operation is plain vector code.

A matrix is a tuple of rows or, past `LARGEST_UNROLLED`, an array.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp

from ecokernels.system import LARGEST_UNROLLED, Field, Matrix, Scalar, System, Vector, wrapped
from ecokernels.tables import choose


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


def mix(weights: Iterable[Scalar], vectors: Sequence[Vector]) -> Vector:
    pairs = zip(weights, vectors, strict=False)
    terms = [scaled(w, vector) for w, vector in pairs if not isinstance(w, float) or w]
    return tuple(map(total, zip(*terms, strict=True)))


def once(value: Scalar) -> Scalar:
    """`value`, computed once. XLA repeats cheap operations for each of their users, but not a division."""
    if value.dtype == bool:
        return once(value.astype(jnp.float32)) > 0
    return value / jax.lax.stop_gradient(1 + 0 * value)


def difference(system: System, x: Vector, y: Vector) -> Vector:
    """`x - y`, the short way round for angles."""
    pairs = zip(system.coordinates, minus(x, y), strict=True)
    return tuple(wrapped(d, jnp) if kind in ("angle", "phase") else d for kind, d in pairs)


def apply(matrix: Matrix, v: Vector) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(dot(row, v) for row in matrix)
    # A loop, not a sum: XLA would hand that to a library, which a native function cannot call.
    columns = (matrix.T, jnp.stack(v))
    return tuple(jax.lax.scan(lambda done, c: (done + c[0] * c[1], None), jnp.zeros(len(v)), columns)[0])


def partial(field: Field, x: Vector, j: int) -> Vector:
    """The field's derivative along one coordinate."""
    return jax.jvp(lambda xj: field((*x[:j], xj, *x[j + 1 :])), (x[j],), (jnp.ones_like(x[j]),))[1]


def jacobian(field: Field, x: Vector) -> Matrix:
    if len(x) > LARGEST_UNROLLED:
        return jnp.stack(jax.vmap(lambda axis: jax.jvp(field, (x,), (tuple(axis),))[1])(jnp.eye(len(x))))
    return tuple(zip(*(partial(field, x, j) for j in range(len(x))), strict=True))


def column_sizes(matrix: Matrix) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(map(largest, zip(*matrix, strict=True)))
    return tuple(largest(matrix))


def resolvent(matrix: Matrix, shift: Scalar, free: Vector | None = None) -> Matrix:
    """The inverse of `shift - matrix`; with `free`, in the marked coordinates alone."""
    n = len(matrix)
    free = free or (1.0,) * n
    if not isinstance(matrix, tuple):
        marks = jnp.stack(free) > 0
        return _inverse_of_array(jnp.where(marks[:, None] & marks, shift * jnp.eye(n) - matrix, jnp.eye(n)))

    def entry(i: int, j: int) -> Scalar:
        return jnp.where(free[i] * free[j] > 0, (i == j) * shift - matrix[i][j], float(i == j))

    return _inverse_of_rows(tuple(tuple(entry(i, j) for j in range(n)) for i in range(n)))


def _inverse_of_rows(matrix: Matrix) -> Matrix:
    """By Gauss-Jordan elimination with partial pivoting."""
    n = len(matrix)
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
    # Not jnp.linalg.inv: that calls LAPACK once a lane, and an executable with such calls cannot be reloaded
    # alone.
    n = len(matrix)
    index = jnp.arange(n)

    def eliminate(k: Scalar, rows: jax.Array) -> jax.Array:
        best = jnp.argmax(jnp.where(index >= k, abs(rows[:, k]), -1))
        pivot = rows[best]
        rows = jnp.where((index == best)[:, None], rows[k], rows)
        pivot = pivot / pivot[k]
        return jnp.where((index == k)[:, None], pivot, rows - rows[:, k, None] * pivot)

    return jax.lax.fori_loop(0, n, eliminate, jnp.concatenate([matrix, jnp.eye(n)], axis=1))[:, n:]
