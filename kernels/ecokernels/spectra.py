"""Eigenvalues and linear systems of many small matrices, each array shaped (n, n, ...)."""

from ecokernels.library import xp
from ecokernels.system import Column


def identity(size: int) -> Column:
    return xp.eye(size)[..., None]


def diagonal(vector: Column) -> Column:
    return xp.where(identity(len(vector)) > 0, vector, 0.0)


def product(matrix: Column, vector: Column) -> Column:
    return (matrix * vector).sum(axis=1)


def norm(vector: Column) -> Column:
    return xp.sqrt((vector * vector).sum(axis=0))


def largest(array: Column) -> Column:
    """The greatest magnitude in each vector or matrix."""
    return abs(array).max(axis=tuple(range(array.ndim - 1)))


def _stacked(matrix: Column) -> tuple[Column, Column]:
    """In LAPACK's layout, with the identity for the matrices that are not finite, and which those are."""
    broken = ~xp.isfinite(matrix).all(axis=(0, 1))
    stack = xp.moveaxis(matrix, (0, 1), (-2, -1))
    return xp.where(broken[..., None, None], xp.eye(len(matrix)), stack), broken


def eigenvalues(matrix: Column) -> Column:
    """Complex, shaped (n, ...); NaN for a matrix that is not finite."""
    if len(matrix) == 1:
        return xp.where(xp.isfinite(matrix[0]), matrix[0], xp.nan).astype(complex)
    if len(matrix) > 2:
        stack, broken = _stacked(matrix)
        return xp.where(broken, xp.nan, xp.moveaxis(xp.linalg.eigvals(stack), -1, 0))
    # In the plane LAPACK would take as long as the integration.
    (a, b), (c, d) = matrix
    half, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root, turns = xp.sqrt(abs(discriminant)), discriminant < 0
    outer = half + xp.copysign(root, half)
    inner = xp.where(outer == 0, 0.0, (a * d - b * c) / outer)
    real, imaginary = xp.where(turns, half, xp.stack([outer, inner])), xp.stack([root, -root])
    return xp.complex(real, xp.where(turns, imaginary, 0.0))


def real_modes(matrix: Column) -> tuple[Column, Column]:
    """Eigenvalues, and a real basis in which each mode only grows or turns; a basis vector is a column."""
    if len(matrix) == 1:
        return eigenvalues(matrix), xp.ones_like(matrix)
    if len(matrix) > 2:
        stack, broken = _stacked(matrix)
        values, vectors = xp.linalg.eig(stack)
        values, vectors = xp.where(broken, xp.nan, values.T), vectors.transpose(1, 2, 0)
        return values, xp.where(values.imag < 0, vectors.imag, vectors.real)
    (a, b), (c, d) = matrix
    values = eigenvalues(matrix)
    real, imaginary, zero = values.real, values.imag, xp.zeros(values.shape)
    # Either row of the matrix gives a vector. Both of a conjugate pair must come from the same one.
    first, second = b**2 + (real - a) ** 2 + imaginary**2, c**2 + (real - d) ** 2 + imaginary**2
    one = xp.where(imaginary < 0, xp.stack([zero, imaginary]), xp.stack([b + zero, real - a]))
    other = xp.where(imaginary < 0, xp.stack([imaginary, zero]), xp.stack([real - d, c + zero]))
    length = xp.sqrt(xp.maximum(first, second))
    return values, xp.where(length > 0, xp.where(first >= second, one, other) / length, identity(2))


def inverse(matrix: Column) -> Column:
    """Not finite for a singular matrix."""
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return xp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stack, broken = _stacked(matrix)
    return xp.where(broken, xp.nan, xp.linalg.inv(stack).transpose(1, 2, 0))
