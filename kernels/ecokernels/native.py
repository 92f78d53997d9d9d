"""Loops that XLA's CPU back end compiles as one function, where it would dispatch every fusion separately."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from ecokernels.system import Scalar, Tree


def as_one_function(function: Callable[..., jax.Array], *args: Tree) -> jax.Array:
    return set_xla_metadata(jax.jit(function)(*args), xla_cpu_small_call="true", inlineable="false")


def write_each(
    table: jax.Array, index: jax.Array, rows: jax.Array, first: int = 0, how: str = "set"
) -> jax.Array:
    """A scatter of rows, from the column `first` on, as a loop. XLA makes one function of that by itself."""

    def write(i: Scalar, table: jax.Array) -> jax.Array:
        row, corner = (
            jax.lax.dynamic_index_in_dim(rows, i, allow_negative_indices=False),
            (index[i], jnp.int32(first)),
        )
        if how != "set":
            old = jax.lax.dynamic_slice(table, corner, row.shape, allow_negative_indices=False)
            row = getattr(jax.lax, how)(old, row)
        return jax.lax.dynamic_update_slice(table, row, corner, allow_negative_indices=False)

    return jax.lax.fori_loop(0, len(rows), write, table)


def read_each(table: jax.Array, index: jax.Array, first: int, end: int) -> jax.Array:
    """A gather of rows, as a loop. XLA's own works out each number's place anew."""

    def read(_: None, row: Scalar) -> tuple[None, jax.Array]:
        return None, jax.lax.dynamic_slice(
            table, (row, jnp.int32(first)), (1, end - first), allow_negative_indices=False
        )

    return jax.lax.scan(read, None, index.ravel().astype(jnp.int32))[1].reshape(*index.shape, end - first)  # type: ignore[no-any-return]
