"""Linear systems by Gaussian elimination with partial pivoting (Golub and Van Loan, section 3.4)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels.solvers.loops import column, diagonal, entry, for_range, row, with_entry, with_part
from ecokernels.system import Matrix, Scalar


class Factors(NamedTuple):
    #: L under the diagonal, without its ones, and U on and above it.
    triangles: jax.Array
    #: The rows of the matrix that they are the factors of.
    order: jax.Array


def factors(matrix: Matrix) -> Factors:
    n = len(matrix)

    def eliminate(k: Scalar, done: Factors) -> Factors:
        a, order = done
        best = jnp.argmax(jnp.where(jnp.arange(n) >= k, abs(column(a, k)), -1.0))
        upper, lower = row(a, k), row(a, best)
        a = with_part(with_part(a, (best, 0), upper[None]), (k, 0), lower[None])
        order = with_entry(with_entry(order, (best,), entry(order, k)), (k,), entry(order, best))
        pivot = entry(lower, k)
        scale = jnp.where(pivot == 0, 0.0, 1 / pivot)

        def reduce_row(i: Scalar, a: Matrix) -> Matrix:
            share = entry(a, i, k) * scale

            def reduce_entry(j: Scalar, a: Matrix) -> Matrix:
                return with_entry(a, (i, j), entry(a, i, j) - share * entry(lower, j))

            return for_range(k + 1, n, reduce_entry, with_entry(a, (i, k), share))

        return Factors(for_range(k + 1, n, reduce_row, a), order)

    return for_range(0, n - 1, eliminate, Factors(jax.lax.stop_gradient(matrix), jnp.arange(n)))  # type: ignore[no-any-return]


@jax.custom_jvp
def solve(matrix: Matrix, lu: Factors, b: jax.Array) -> jax.Array:
    """Not finite if it is singular. The matrix itself serves only for derivatives."""
    n, a = len(b), lu.triangles
    place = jnp.arange(n)

    def forward(k: Scalar, x: jax.Array) -> jax.Array:
        return jnp.where(place > k, x - column(a, k) * entry(x, k), x)

    def back(done: Scalar, x: jax.Array) -> jax.Array:
        k = n - 1 - done
        known = entry(x, k) / entry(a, k, k)
        return jnp.where(place < k, x - column(a, k) * known, jnp.where(place == k, known, x))

    x = b.at[lu.order].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return for_range(0, n, back, for_range(0, n - 1, forward, x))  # type: ignore[no-any-return]


@solve.defjvp
def _solve_jvp(args: tuple[Matrix, ...], changes: tuple[Matrix, ...]) -> tuple[jax.Array, jax.Array]:
    matrix, lu, b = args
    x = solve(matrix, lu, b)
    return x, solve(matrix, lu, changes[2] - changes[0] @ x)


def inverse(matrix: Matrix) -> jax.Array:
    lu = factors(matrix)
    return jax.lax.map(lambda axis: solve(matrix, lu, axis), jnp.eye(len(matrix))).T  # type: ignore[no-any-return]


def log_determinant(matrix: Matrix) -> Scalar:
    """Of the magnitude."""
    return jnp.log(abs(diagonal(factors(matrix).triangles))).sum()
