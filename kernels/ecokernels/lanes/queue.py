"""Lanes with early exit and refill: a queue of jobs of unequal length, done in one loop on the device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from ecokernels.system import Scalar


class Program(NamedTuple):
    """What one lane does with one job. Jobs, lanes and results are trees of scalars."""

    start: Callable[[Any], Any]
    #: A round of work: the lane afterwards, and whether it is finished.
    advance: Callable[[Any, Any], tuple[Any, Scalar]]
    result: Callable[[Any, Any], Any]
    #: Whether it consists of elementwise operations and loops alone.
    elementwise: bool = True


def _as_one_function(function: Callable[..., jax.Array], *args: Any) -> jax.Array:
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


def drain(program: Program, job_tree: Any, queue: jax.Array, count: Scalar, *, lanes: int, cpu: bool) -> Any:
    """The results of the first `count` columns of `queue`, each of which holds the leaves of one job.

    A job's rounds start with the job, so its result depends neither on its lane nor on its neighbours.
    """
    capacity, native = queue.shape[1], cpu and program.elementwise
    job = job_tree.unflatten([jax.ShapeDtypeStruct((), queue.dtype)] * len(queue))
    idle = jax.eval_shape(program.start, job)
    result_tree = jax.tree.structure(jax.eval_shape(program.result, job, idle))

    @jax.vmap
    def one_round(job: Any, lane: Any, fresh: Scalar) -> tuple[Any, Scalar, Any]:
        lane = jax.tree.map(lambda new, old: jnp.where(fresh, new, old), program.start(job), lane)
        lane, finished = program.advance(job, lane)
        return lane, finished, program.result(job, lane)

    def loop(queue: jax.Array, count: Scalar) -> jax.Array:
        def body(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            lane, index, fresh, head, results = carry
            columns = queue.at[:, jnp.minimum(index, count - 1)].get(mode="promise_in_bounds")
            lane, finished, result = one_round(job_tree.unflatten(list(columns)), lane, fresh)
            rows = jnp.stack(jax.tree.leaves(result), axis=1, dtype=results.dtype)
            done = finished & (index < count)
            # The spare row takes what the unfinished lanes write.
            place = jnp.where(done, index, capacity)
            results = _write_each(results, place, rows) if native else results.at[place].set(rows)
            taken = jnp.cumsum(done, dtype=index.dtype)
            return lane, jnp.where(done, head + taken - 1, index), finished, head + taken[-1], results

        lane = jax.tree.map(lambda leaf: jnp.zeros((lanes, *leaf.shape), leaf.dtype), idle)
        results = jnp.zeros((capacity + 1, result_tree.num_leaves), queue.dtype)
        carry = (lane, jnp.arange(lanes, dtype=jnp.int32), jnp.ones(lanes, bool), jnp.int32(lanes), results)
        # Every finished job moves the head on by one.
        return jax.lax.while_loop(lambda carry: carry[3] - lanes < count, body, carry)[-1]

    return _as_one_function(loop, queue, count) if native else loop(queue, count), result_tree
