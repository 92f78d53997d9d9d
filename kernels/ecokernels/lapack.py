"""Stacks of matrices for LAPACK, in parts so small that the calling thread does them itself.

jaxlib shares a larger stack out to the thread pool that may be running the call, and waits. With as many
callers as cores, that never ends.
"""

import math
from collections.abc import Callable

import jax

from ecokernels.system import Tree

# Matrices times the cube of their size. jaxlib 0.10 shares eigenproblems out from three times this on.
LARGEST_PART = 2**14


def in_parts(solve: Callable[..., Tree], stack: jax.Array, *more: jax.Array) -> Tree:
    """`solve` of the matrices in the last two axes, and of arrays with the same leading axes."""
    leading, most = stack.shape[:-2], max(LARGEST_PART // stack.shape[-1] ** 3, 1)
    if (count := math.prod(leading)) <= most:
        return solve(stack, *more)
    part = next(part for part in range(most, 0, -1) if count % part == 0)

    def in_turn(*arrays: jax.Array) -> Tree:
        parts = [array.reshape(-1, part, *array.shape[len(leading) :]) for array in arrays]
        solved = jax.lax.map(lambda each: solve(*each), parts)
        return jax.tree.map(lambda array: array.reshape(*leading, *array.shape[2:]), solved)

    return jax.lax.platform_dependent(stack, *more, cpu=in_turn, default=solve)
