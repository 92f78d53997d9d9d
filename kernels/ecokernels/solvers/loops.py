"""Parts of an array and loops over them, in the forms that the back end does in place."""

from collections.abc import Callable

import jax

from ecokernels.system import Matrix, Scalar, Tree


def part(array: Matrix, corner: tuple[Scalar, ...], shape: tuple[int, ...]) -> jax.Array:
    return jax.lax.dynamic_slice(array, corner, shape, allow_negative_indices=False)


def with_part(array: Matrix, corner: tuple[Scalar, ...], new: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_slice(array, new, corner, allow_negative_indices=False)


def entry(array: Matrix, *place: Scalar) -> Scalar:
    return part(array, place, (1,) * len(place)).reshape(())


def with_entry(array: Matrix, place: tuple[Scalar, ...], new: Scalar) -> jax.Array:
    return with_part(array, place, new.reshape((1,) * len(place)))


def row(matrix: Matrix, i: Scalar) -> jax.Array:
    return part(matrix, (i, 0), (1, matrix.shape[1]))[0]


def column(matrix: Matrix, j: Scalar) -> jax.Array:
    return part(matrix, (0, j), (len(matrix), 1))[:, 0]


def diagonal(matrix: Matrix) -> jax.Array:
    return jax.lax.slice(matrix.ravel(), (0,), (matrix.size,), (matrix.shape[1] + 1,))


def for_range(first: Scalar, end: Scalar, body: Callable[[Scalar, Tree], Tree], state: Tree) -> Tree:
    """Lanes may end apart. If they begin together, an index that follows the count reads whole vectors."""
    return jax.lax.while_loop(lambda s: s[0] < end, lambda s: (s[0] + 1, body(*s)), (first, state))[1]
