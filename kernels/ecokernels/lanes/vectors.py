"""Linear algebra for one lane.

The same code serves a vector of scalars and a vector of one block. A matrix is a tuple of rows, or an array.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.solvers import loops, lu
from ecokernels.system import Field, Matrix, Scalar, System, Vector, wrapped
from ecokernels.tables import choose


def _reduced(
    pairwise: Callable[..., Scalar], whole: Callable[..., Scalar], values: Iterable[Scalar]
) -> Scalar:
    return reduce(pairwise, (whole(v) if np.ndim(v) else v for v in values))


def total(values: Iterable[Scalar]) -> Scalar:
    return _reduced(jnp.add, jnp.sum, values)


def least(values: Iterable[Scalar]) -> Scalar:
    return _reduced(jnp.minimum, jnp.min, values)


def largest(values: Iterable[Scalar]) -> Scalar:
    return _reduced(jnp.maximum, jnp.max, map(jnp.abs, values))


def anywhere(values: Iterable[Scalar]) -> Scalar:
    return _reduced(jnp.logical_or, jnp.any, values)


def pick(mark: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """By one of `System.marks`, which are known before any lane is."""
    return then if np.all(mark) else jnp.where(mark, then, otherwise) if np.any(mark) else otherwise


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
    # The first is a step's latest slope. The others' sum need not wait for it.
    return tuple(reduce(jnp.add, parts[::-1]) for parts in zip(*terms, strict=True))


def difference(system: System, x: Vector, y: Vector) -> Vector:
    """`x - y`, the short way round for angles."""
    pairs = zip(system.marks("angle", "phase"), minus(x, y), strict=True)
    return tuple(pick(turns, wrapped(d, jnp), d) if np.any(turns) else d for turns, d in pairs)


def apply(matrix: Matrix, v: Vector) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(dot(row, v) for row in matrix)
    return (matrix @ v[0],)


def transposed(matrix: Matrix) -> Matrix:
    return tuple(zip(*matrix, strict=True)) if isinstance(matrix, tuple) else matrix.T


def partial(field: Field, x: Vector, j: int) -> Vector:
    """The field's derivative along one coordinate."""
    return jax.jvp(lambda xj: field((*x[:j], xj, *x[j + 1 :])), (x[j],), (jnp.ones_like(x[j]),))[1]


def jacobian(field: Field, x: Vector) -> Matrix:
    if not np.ndim(x[0]):
        return tuple(zip(*(partial(field, x, j) for j in range(len(x))), strict=True))
    return jax.lax.map(lambda axis: jax.jvp(field, (x,), ((axis,),))[1][0], jnp.eye(len(x[0]))).T


def diagonal(matrix: Matrix) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(row[i] for i, row in enumerate(matrix))
    return (loops.diagonal(matrix),)


def column_sizes(matrix: Matrix) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(map(largest, zip(*matrix, strict=True)))
    return (abs(matrix).max(axis=0),)


def _shifted(matrix: jax.Array, shift: Scalar, free: Vector | None) -> jax.Array:
    """The matrix of `solver`."""
    identity = jnp.eye(len(matrix))
    whole = shift * identity - matrix
    return jnp.where((free[0] > 0)[:, None] & (free[0] > 0), whole, identity) if free else whole


def log_determinant(matrix: Matrix, free: Vector) -> Scalar:
    """Of the magnitude, in the marked coordinates. It is finite for a singular matrix too."""
    if not isinstance(matrix, tuple):
        return jnp.maximum(lu.log_determinant(_shifted(matrix, 0.0, free)), np.log(1e-300))
    rows = [
        [
            jnp.where(a * b > 0, entry, float(i == j))
            for j, (b, entry) in enumerate(zip(free, row, strict=True))
        ]
        for i, (a, row) in enumerate(zip(free, matrix, strict=True))
    ]

    def minor(columns: list[int]) -> Scalar:
        row = rows[-len(columns)]
        if len(columns) == 1:
            return row[columns[0]]
        return sum((-1) ** k * row[j] * minor(columns[:k] + columns[k + 1 :]) for k, j in enumerate(columns))

    return jnp.log(abs(minor(list(range(len(rows))))) + 1e-300)


def solver(matrix: Matrix, shift: Scalar, free: Vector | None = None) -> Field:
    """Applies the inverse of `shift - matrix`; with `free`, in the marked coordinates alone."""
    if not isinstance(matrix, tuple):
        factors = lu.factors(whole := _shifted(matrix, shift, free))
        return lambda v: (lu.solve(whole, factors, v[0]),)
    n = len(matrix)

    def entry(i: int, j: int) -> Scalar:
        own = shift - matrix[i][j] if i == j else -matrix[i][j]
        return jnp.where(free[i] * free[j] > 0, own, float(i == j)) if free else own

    inverse = _inverse_of_rows(tuple(tuple(entry(i, j) for j in range(n)) for i in range(n)))
    return lambda v: apply(inverse, v)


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
