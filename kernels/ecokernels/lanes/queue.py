"""Lanes with early exit and refill: a queue of jobs of unequal length, done in one loop on the device."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from ecokernels.system import Scalar, Tree


class Program(NamedTuple):
    """What one lane does with one job. Jobs, lanes and results are trees of scalars and small arrays."""

    start: Callable[[Tree], Tree]
    #: A round of work: the lane afterwards, and whether it is finished.
    advance: Callable[[Tree, Tree], tuple[Tree, Scalar]]
    result: Callable[[Tree, Tree], Tree]


def _as_one_function(function: Callable[..., jax.Array], *args: Tree) -> jax.Array:
    """Ask XLA's CPU back end for one native function, where it would dispatch every fusion separately.

    Few lanes then run as fast as many, so the last, slow jobs of a queue hold up only a few idle lanes.
    """
    return set_xla_metadata(jax.jit(function)(*args), xla_cpu_small_call="true", inlineable="false")


def _write_each(results: jax.Array, index: jax.Array, rows: jax.Array) -> jax.Array:
    """A scatter as a loop, the only form of it that a native function can hold."""

    def write(i: Scalar, results: jax.Array) -> jax.Array:
        row = jax.lax.dynamic_index_in_dim(rows, i, allow_negative_indices=False)
        return jax.lax.dynamic_update_index_in_dim(results, row, index[i], 0, allow_negative_indices=False)

    return jax.lax.fori_loop(0, len(rows), write, results)


def places(record: Tree) -> Tree:
    """The rows that each leaf of a record takes when they are laid end to end, in the leaf's shape."""
    leaves, tree = jax.tree.flatten(record)
    ends = accumulate(leaf.size for leaf in leaves)
    return jax.tree.unflatten(
        tree, [np.arange(end - a.size, end).reshape(a.shape) for a, end in zip(leaves, ends, strict=True)]
    )


def _leaf(columns: jax.Array, rows: Tree) -> jax.Array:
    return columns[rows.flat[0] : rows.flat[-1] + 1].T.reshape(-1, *rows.shape)


def result_shapes(program: Program, job: Tree) -> Tree:
    return jax.eval_shape(lambda job: program.result(job, program.start(job)), job)


def drain(
    program: Program, job: Tree, queue: jax.Array, count: Scalar, *, lanes: int, native: bool
) -> jax.Array:
    """A row of results for each of the first `count` columns of `queue`, which hold jobs shaped like `job`.

    A job's rounds start with the job, so its result depends neither on its lane nor on its neighbours.
    `native` is for CPUs alone.
    """
    capacity, idle = queue.shape[1], jax.eval_shape(program.start, job)
    width = sum(leaf.size for leaf in jax.tree.leaves(result_shapes(program, job)))

    @jax.vmap
    def one_round(job: Tree, lane: Tree, fresh: Scalar) -> tuple[Tree, Scalar, Tree]:
        lane = jax.tree.map(lambda new, old: jnp.where(fresh, new, old), program.start(job), lane)
        lane, finished = program.advance(job, lane)
        return lane, finished, program.result(job, lane)

    def loop(queue: jax.Array, count: Scalar) -> jax.Array:
        def body(carry: tuple[Tree, ...]) -> tuple[Tree, ...]:
            lane, index, fresh, head, results = carry
            columns = queue.at[:, jnp.minimum(index, count - 1)].get(mode="promise_in_bounds")
            jobs = jax.tree.map(lambda rows: _leaf(columns, rows), places(job))
            lane, finished, result = one_round(jobs, lane, fresh)
            rows = jnp.hstack([leaf.reshape(lanes, -1) for leaf in jax.tree.leaves(result)], queue.dtype)
            done = finished & (index < count)
            # The spare row takes what the unfinished lanes write.
            place = jnp.where(done, index, capacity)
            results = _write_each(results, place, rows) if native else results.at[place].set(rows)
            taken = jnp.cumsum(done, dtype=index.dtype)
            return lane, jnp.where(done, head + taken - 1, index), finished, head + taken[-1], results

        lane = jax.tree.map(lambda leaf: jnp.zeros((lanes, *leaf.shape), leaf.dtype), idle)
        results = jnp.zeros((capacity + 1, width), queue.dtype)
        carry = (lane, jnp.arange(lanes, dtype=jnp.int32), jnp.ones(lanes, bool), jnp.int32(lanes), results)
        # Every finished job moves the head on by one.
        return jax.lax.while_loop(lambda carry: carry[3] - lanes < count, body, carry)[-1]

    return _as_one_function(loop, queue, count) if native else loop(queue, count)
