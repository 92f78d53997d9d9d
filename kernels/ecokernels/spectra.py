"""Eigenvalues and linear systems of many small matrices, each array shaped (n, n, count)."""

import numpy as np

from ecokernels.system import Array


def diagonal(vector: Array) -> Array:
    return np.eye(len(vector))[:, :, None] * vector


def product(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(axis=1)


def norm(vector: Array) -> Array:
    return np.sqrt((vector * vector).sum(axis=0))


def largest(array: Array) -> Array:
    """The greatest magnitude in each vector or matrix."""
    return np.abs(array).max(axis=tuple(range(array.ndim - 1)))


def _stacked(matrix: Array) -> tuple[Array, Array]:
    """In LAPACK's layout, with zeros for the matrices that would make it raise, and which those are."""
    broken = np.asarray(~np.isfinite(matrix).all(axis=(0, 1)))
    return np.where(broken, 0.0, matrix).transpose(2, 0, 1), broken


def eigenvalues(matrix: Array) -> Array:
    """Complex, shaped (n, count); NaN for a matrix that is not finite."""
    if len(matrix) != 2:
        stack, broken = _stacked(matrix)
        return np.where(broken, np.nan, np.linalg.eigvals(stack).T.astype(complex))
    # In the plane LAPACK would take as long as the integration.
    (a, b), (c, d) = matrix
    half, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = np.sqrt(np.abs(discriminant))
    outer = half + np.copysign(root, half)
    inner = np.where(outer == 0, 0.0, (a * d - b * c) / outer)
    return np.where(discriminant < 0, [half + 1j * root, half - 1j * root], [outer, inner])


def real_modes(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, and a real basis in which each mode only grows or turns; a basis vector is a column."""
    if len(matrix) != 2:
        stack, broken = _stacked(matrix)
        values, vectors = np.linalg.eig(stack)
        values, vectors = np.where(broken, np.nan, values.T.astype(complex)), vectors.transpose(1, 2, 0)
    else:
        (a, b), (c, d) = matrix
        values = eigenvalues(matrix)
        one, other = np.array([b + 0 * values, values - a]), np.array([values - d, c + 0 * values])
        # Both of a conjugate pair must come from the same row.
        vectors = np.where(norm(np.abs(one)) >= norm(np.abs(other)), one, other)
        length = norm(np.abs(vectors))
        vectors = np.where(length > 0, vectors / length, np.eye(2)[:, :, None])
    return values, np.where(values.imag < 0, vectors.imag, vectors.real)


def inverse(matrix: Array) -> Array:
    """Not finite for a singular matrix."""
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stack, broken = _stacked(matrix)
    broken |= np.linalg.slogdet(stack).sign == 0
    stack = np.where(broken[:, None, None], np.eye(len(matrix)), stack)
    return np.where(broken, np.nan, np.linalg.inv(stack).transpose(1, 2, 0))
