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


def _as_one_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask XLA's CPU back end for one native function, where it would dispatch every fusion separately.

    Few lanes then run as fast as many, so the last, slow jobs of a queue hold up only a few idle lanes.
    """

    def marked(*args: Any) -> Any:
        (first, *others), tree = jax.tree.flatten(jax.jit(function)(*args))
        return tree.unflatten(
            [set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *others]
        )

    return marked


def drain(program: Program, job_tree: Any, queue: jax.Array, count: Scalar, *, lanes: int, cpu: bool) -> Any:
    """The results of the first `count` columns of `queue`, each of which holds the leaves of one job.

    A job's rounds start with the job, so its result depends neither on its lane nor on its neighbours.
    """
    capacity = queue.shape[1]

    def one_round(job: Any, lane: Any, fresh: Scalar) -> tuple[Any, Scalar, Any]:
        lane = jax.tree.map(lambda new, old: jnp.where(fresh, new, old), program.start(job), lane)
        lane, finished = program.advance(job, lane)
        return lane, finished, program.result(job, lane)

    def jobs(index: jax.Array) -> Any:
        return job_tree.unflatten(list(queue[:, jnp.minimum(index, count - 1)]))

    all_lanes = jax.vmap(one_round)
    if cpu and program.elementwise:
        all_lanes = _as_one_function(all_lanes)

    def body(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        lane, index, fresh, head, results = carry
        lane, finished, result = all_lanes(jobs(index), lane, fresh)
        rows = jnp.stack(jax.tree.leaves(result), axis=1, dtype=results.dtype)
        done = finished & (index < count)
        results = results.at[jnp.where(done, index, capacity)].set(rows, mode="drop")
        taken = jnp.cumsum(done, dtype=index.dtype)
        return lane, jnp.where(done, head + taken - 1, index), finished, head + taken[-1], results

    index = jnp.arange(lanes, dtype=jnp.int32)
    lane = jax.eval_shape(jax.vmap(program.start), jobs(index))
    result_tree = jax.tree.structure(jax.eval_shape(jax.vmap(program.result), jobs(index), lane))
    lane = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), lane)
    results = jnp.zeros((capacity, result_tree.num_leaves))
    carry = (lane, index, jnp.ones(lanes, bool), jnp.int32(lanes), results)
    # Every finished job moves the head on by one.
    results = jax.lax.while_loop(lambda carry: carry[3] - lanes < count, body, carry)[-1]
    return results, result_tree
