"""Eigenvalues and linear systems of many small matrices, each array shaped (n, n, ...)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ecokernels.backend.queues import Columns, Kernel, Table, at_once
from ecokernels.library import xp
from ecokernels.solvers import eigen, lu
from ecokernels.system import Column, Matrix, Tree

Solver = Callable[[Matrix], Tree]
#: With the number of vectors and of matrices that each gives.
SOLVERS: dict[Solver, tuple[int, int]] = {
    eigen.eigenvalues: (2, 0),
    eigen.real_modes: (2, 1),
    lu.inverse: (0, 1),
}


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


def _width(solver: Solver, n: int) -> int:
    return n * (SOLVERS[solver][0] + n * SOLVERS[solver][1])


def kernel(solver: Solver, n: int) -> Kernel:
    return Kernel(at_once(solver), Columns(0, 0, (n, n)), (Table(n * n),), _width(solver, n))


class Spectra:
    """By formulas up to two rows, and else by a `kernel` for each of the `SOLVERS`.

    Those work only on the matrices that are `wanted`, and give zeros for the others.
    """

    def __init__(self, compiled: Mapping[Solver, Any]) -> None:
        self._compiled = compiled

    def _solved(self, solver: Solver, matrix: Column, wanted: Column) -> Column:
        n, stack = len(matrix), matrix.shape[2:]
        table, wanted = xp.moveaxis(matrix.reshape(n * n, -1), 0, 1), xp.broadcast_to(wanted, stack).ravel()
        queue = xp.where(wanted, np.arange(len(table), dtype=np.int32), np.int32(-1))
        arrays = (queue, table, np.zeros(1), xp.zeros((len(table), _width(solver, n))))
        if xp.eager:
            arrays = (*arrays[:1], np.ascontiguousarray(table), *arrays[2:])
            self._compiled[solver](0, len(table), *(array.ctypes.data for array in arrays))
        results = (
            arrays[-1]
            if xp.eager
            else self._compiled[solver].traced(np.array([0, len(table)], np.int32), *arrays)
        )
        return results.T.reshape(-1, n, *stack)

    def eigenvalues(self, matrix: Column, wanted: Column) -> Column:
        """Complex, shaped (n, ...); NaN for a matrix that is not finite."""
        if len(matrix) == 1:
            return xp.where(xp.isfinite(matrix[0]), matrix[0], xp.nan).astype(complex)
        if len(matrix) > 2:
            return xp.complex(
                *self._solved(eigen.eigenvalues, matrix, wanted & (matrix != 0).any(axis=(0, 1)))
            )
        (a, b), (c, d) = matrix
        half, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
        root, turns = xp.sqrt(abs(discriminant)), discriminant < 0
        outer = half + xp.copysign(root, half)
        inner = xp.where(outer == 0, 0.0, (a * d - b * c) / outer)
        real, imaginary = xp.where(turns, half, xp.stack([outer, inner])), xp.stack([root, -root])
        return xp.complex(real, xp.where(turns, imaginary, 0.0))

    def real_modes(self, matrix: Column, wanted: Column) -> tuple[Column, Column]:
        """Eigenvalues, and a real basis in which each mode only grows or turns; its vectors are columns."""
        if len(matrix) > 2:
            found = self._solved(eigen.real_modes, matrix, wanted)
            return xp.complex(found[0], found[1]), found[2:]
        values = self.eigenvalues(matrix, wanted)
        if len(matrix) == 1:
            return values, xp.ones_like(matrix)
        (a, b), (c, d) = matrix
        real, imaginary, zero = values.real, values.imag, xp.zeros(values.shape)
        # Either row of the matrix gives a vector. Both of a conjugate pair must come from the same one.
        first, second = b**2 + (real - a) ** 2 + imaginary**2, c**2 + (real - d) ** 2 + imaginary**2
        one = xp.where(imaginary < 0, xp.stack([zero, imaginary]), xp.stack([b + zero, real - a]))
        other = xp.where(imaginary < 0, xp.stack([imaginary, zero]), xp.stack([real - d, c + zero]))
        length = xp.sqrt(xp.maximum(first, second))
        return values, xp.where(length > 0, xp.where(first >= second, one, other) / length, identity(2))

    def inverse(self, matrix: Column, wanted: Column) -> Column:
        """Not finite for a singular matrix."""
        if len(matrix) == 1:
            return 1 / matrix
        if len(matrix) > 2:
            return self._solved(lu.inverse, matrix, wanted)
        (a, b), (c, d) = matrix
        return xp.array([[d, -b], [-c, a]]) / (a * d - b * c)
