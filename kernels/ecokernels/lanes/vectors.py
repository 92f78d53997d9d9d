"""Linear algebra in lanes. Every operation is plain vector code along them.

The same code serves a vector of scalars and a vector of one block. A matrix is then a tuple of rows, or an
array shaped (n, n, lanes).
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.lapack import in_parts
from ecokernels.system import Field, Matrix, Scalar, System, Vector, wrapped
from ecokernels.tables import choose


def is_block(x: Vector) -> bool:
    return bool(jnp.ndim(x[0]) > 1)


def _reduced(
    pairwise: Callable[..., Scalar], whole: Callable[..., Scalar], values: Iterable[Scalar]
) -> Scalar:
    # A block is worked out first. Within a reduction, that would be done one number at a time.
    apart = jax.lax.optimization_barrier
    return reduce(pairwise, (whole(apart(v), axis=0) if jnp.ndim(v) > 1 else v for v in values))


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


@jax.custom_jvp
def once(value: Scalar) -> Scalar:
    """`value`, computed once. XLA repeats cheap operations for each of their users, but not a division."""
    if value.dtype == bool:
        return once(value.astype(jnp.float32)) > 0
    bits = jax.lax.bitcast_convert_type(value, np.dtype(f"i{value.dtype.itemsize}"))
    # XLA cannot see that the divisor is 1. LLVM can, and so the division costs nothing.
    return jax.lax.div(value, jax.lax.le(bits, bits.dtype.type(np.iinfo(bits.dtype).max)).astype(value.dtype))


once.defjvps(lambda change, _, __: once(change))


def difference(system: System, x: Vector, y: Vector) -> Vector:
    """`x - y`, the short way round for angles."""
    pairs = zip(system.marks("angle", "phase"), minus(x, y), strict=True)
    return tuple(pick(turns, wrapped(d, jnp), d) if np.any(turns) else d for turns, d in pairs)


def apply(matrix: Matrix, v: Vector) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(dot(row, v) for row in matrix)
    return (jnp.einsum("ijl,jl->il", matrix, jnp.broadcast_to(v[0], matrix.shape[1:]), precision="highest"),)


def transposed(matrix: Matrix) -> Matrix:
    return tuple(zip(*matrix, strict=True)) if isinstance(matrix, tuple) else matrix.swapaxes(0, 1)


def partial(field: Field, x: Vector, j: int) -> Vector:
    """The field's derivative along one coordinate."""
    return jax.jvp(lambda xj: field((*x[:j], xj, *x[j + 1 :])), (x[j],), (jnp.ones_like(x[j]),))[1]


def jacobian(field: Field, x: Vector) -> Matrix:
    if not is_block(x):
        return tuple(zip(*(partial(field, x, j) for j in range(len(x))), strict=True))
    axes = jnp.broadcast_to(jnp.eye(len(x[0]), dtype=x[0].dtype)[..., None], (len(x[0]), *x[0].shape))
    return jax.vmap(lambda axis: jax.jvp(field, (x,), ((axis,),))[1][0], 1, 1)(axes)


def diagonal(matrix: Matrix) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(row[i] for i, row in enumerate(matrix))
    return (jnp.diagonal(matrix).T,)


def column_sizes(matrix: Matrix) -> Vector:
    if isinstance(matrix, tuple):
        return tuple(map(largest, zip(*matrix, strict=True)))
    return (abs(matrix).max(axis=0),)


def _stacked(matrix: jax.Array, shift: Scalar, free: Vector | None) -> jax.Array:
    """The matrix of `resolvent`, in LAPACK's layout."""
    identity = jnp.eye(len(matrix))[..., None]
    marks = free[0] > 0 if free else np.ones((len(matrix), 1), bool)
    return jnp.moveaxis(jnp.where(marks[:, None] & marks, shift * identity - matrix, identity), -1, 0)


def log_determinant(matrix: Matrix, free: Vector) -> Scalar:
    """Of the magnitude, in the marked coordinates. It is finite for a singular matrix too."""
    if not isinstance(matrix, tuple):
        return jnp.maximum(in_parts(jnp.linalg.slogdet, _stacked(matrix, 0.0, free))[1], np.log(1e-300))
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


def solved(matrix: Matrix, shift: Scalar, free: Vector, v: Vector) -> Vector:
    """`resolvent` applied to one vector."""
    if isinstance(matrix, tuple):
        return apply(resolvent(matrix, shift, free), v)
    return (in_parts(jnp.linalg.solve, _stacked(matrix, shift, free), v[0].T[..., None])[..., 0].T,)


def resolvent(matrix: Matrix, shift: Scalar, free: Vector | None = None) -> Matrix:
    """The inverse of `shift - matrix`; with `free`, in the marked coordinates alone."""
    if not isinstance(matrix, tuple):
        return jnp.moveaxis(in_parts(jnp.linalg.inv, _stacked(matrix, shift, free)), 0, -1)
    n = len(matrix)
    free = free or (1.0,) * n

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
