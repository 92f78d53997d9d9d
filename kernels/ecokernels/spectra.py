"""Eigenvalues and linear systems of many small matrices, each array shaped (n, n, ...)."""

import jax
import jax.numpy as jnp

from ecokernels.system import Column


def identity(size: int) -> Column:
    return jnp.eye(size)[..., None]


def diagonal(vector: Column) -> Column:
    return jnp.where(identity(len(vector)) > 0, vector, 0.0)


def product(matrix: Column, vector: Column) -> Column:
    return (matrix * vector).sum(axis=1)


def norm(vector: Column) -> Column:
    return jnp.sqrt((vector * vector).sum(axis=0))


def largest(array: Column) -> Column:
    """The greatest magnitude in each vector or matrix."""
    return abs(array).max(axis=tuple(range(array.ndim - 1)))


def _stacked(matrix: Column) -> tuple[Column, Column]:
    """In LAPACK's layout, with zeros for the matrices that are not finite, and which those are."""
    broken = ~jnp.isfinite(matrix).all(axis=(0, 1))
    return jnp.moveaxis(jnp.where(broken, 0.0, matrix), (0, 1), (-2, -1)), broken


def eigenvalues(matrix: Column) -> Column:
    """Complex, shaped (n, ...); NaN for a matrix that is not finite."""
    if len(matrix) == 1:
        return jnp.where(jnp.isfinite(matrix[0]), matrix[0], jnp.nan).astype(complex)
    if len(matrix) > 2:
        stack, broken = _stacked(matrix)
        return jnp.where(broken, jnp.nan, jnp.moveaxis(jnp.linalg.eigvals(stack), -1, 0))
    # In the plane LAPACK would take as long as the integration.
    (a, b), (c, d) = matrix
    half, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root, turns = jnp.sqrt(abs(discriminant)), discriminant < 0
    outer = half + jnp.copysign(root, half)
    inner = jnp.where(outer == 0, 0.0, (a * d - b * c) / outer)
    real, imaginary = jnp.where(turns, half, jnp.stack([outer, inner])), jnp.stack([root, -root])
    return jax.lax.complex(real, jnp.where(turns, imaginary, 0.0))


def real_modes(matrix: Column) -> tuple[Column, Column]:
    """Eigenvalues, and a real basis in which each mode only grows or turns; a basis vector is a column."""
    if len(matrix) == 1:
        return eigenvalues(matrix), jnp.ones_like(matrix)
    if len(matrix) > 2:
        stack, broken = _stacked(matrix)
        values, vectors = jnp.linalg.eig(stack)
        values, vectors = jnp.where(broken, jnp.nan, values.T), vectors.transpose(1, 2, 0)
        return values, jnp.where(values.imag < 0, vectors.imag, vectors.real)
    (a, b), (c, d) = matrix
    values = eigenvalues(matrix)
    real, imaginary, zero = values.real, values.imag, jnp.zeros(values.shape)
    # Either row of the matrix gives a vector. Both of a conjugate pair must come from the same one.
    first, second = b**2 + (real - a) ** 2 + imaginary**2, c**2 + (real - d) ** 2 + imaginary**2
    one = jnp.where(imaginary < 0, jnp.stack([zero, imaginary]), jnp.stack([b + zero, real - a]))
    other = jnp.where(imaginary < 0, jnp.stack([imaginary, zero]), jnp.stack([real - d, c + zero]))
    length = jnp.sqrt(jnp.maximum(first, second))
    return values, jnp.where(length > 0, jnp.where(first >= second, one, other) / length, identity(2))


def inverse(matrix: Column) -> Column:
    """Not finite for a singular matrix."""
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stack, broken = _stacked(matrix)
    return jnp.where(broken, jnp.nan, jnp.linalg.inv(stack).transpose(1, 2, 0))
