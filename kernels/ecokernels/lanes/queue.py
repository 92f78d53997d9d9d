"""Lanes with early exit and refill: a queue of jobs of unequal length, done in one loop on the device."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecokernels.lanes.sharing import without_repeats
from ecokernels.native import as_one_function, write_each
from ecokernels.system import Scalar, Tree


class Program(NamedTuple):
    """What a lane does with its job. Jobs, lanes and results are trees of arrays, with the lanes last."""

    start: Callable[[Tree], Tree]
    #: A round of work: the lane afterwards, and whether it is finished.
    advance: Callable[[Tree, Tree], tuple[Tree, Scalar]]
    result: Callable[[Tree, Tree], Tree]


def _in(lanes: int, leaf: Tree) -> tuple[int, ...]:
    return (*leaf.shape[:-1], lanes)


def drain(
    program: Program,
    jobs_at: Callable[[Tree, jax.Array], Tree],
    tables: Tree,
    count: Scalar,
    results: jax.Array,
    *,
    lanes: int,
    native: bool,
    thorough: bool = False,
    single: bool = False,
    tail: int = 0,
) -> jax.Array:
    """Do the first `count` jobs of a queue. `jobs_at` gives the rows and the jobs at some places in it.

    A job's result goes to its row of `results`, whose last row is spare. A job's rounds start with the job,
    so its result depends neither on its lane nor on its neighbours. `native` is for CPUs alone, and so is
    `thorough`, which compiles for longer. `single` is the lanes' precision. Given a `tail`, so many last jobs
    move to so many lanes.
    """
    # A GPU drops what is written out of bounds, where its lanes would contend for one row.
    spare = len(results) - native

    def begin(jobs: Tree) -> Tree:
        with jax.enable_x64(not single):
            return program.start(jobs)

    def one_round(job: Tree, lane: Tree, fresh: Scalar) -> tuple[Tree, Scalar, Tree]:
        lane = jax.tree.map(lambda new, old: jnp.where(fresh, new, old), program.start(job), lane)
        lane, finished = program.advance(job, lane)
        return lane, finished, program.result(job, lane)

    run = partial(without_repeats, one_round) if thorough else one_round

    # It closes over no array. JAX would then pass its constants in too, on which XLA aborts.
    def loop(tables: Tree, count: Scalar, results: jax.Array) -> jax.Array:
        def body(carry: tuple[Tree, ...]) -> tuple[Tree, ...]:
            lane, index, fresh, head, results = carry
            row, jobs = jobs_at(tables, jnp.minimum(index, count - 1))
            with jax.enable_x64(not single):
                lane, finished, result = run(jobs, lane, fresh)
            leaves = (jnp.broadcast_to(leaf, _in(len(row), leaf)) for leaf in jax.tree.leaves(result))
            rows = jnp.hstack([leaf.reshape(-1, len(row)).T for leaf in leaves], results.dtype)
            done = finished & (index < count)
            row = jnp.where(done, row, spare)
            results = write_each(results, row, rows) if native else results.at[row, : rows.shape[1]].set(rows)
            taken = jnp.cumsum(done, dtype=index.dtype)
            return lane, jnp.where(done, head + taken - 1, index), finished, head + taken[-1], results

        if native:
            # XLA also aborts on an argument that it finds no use for, such as the numbers of `x' = -x`.
            used = sum(table[(0,) * table.ndim].astype(results.dtype) for table in jax.tree.leaves(tables))
            results = jax.lax.dynamic_update_slice(results, jnp.reshape(used, (1, 1)), (spare, 0))
        places = jnp.arange(lanes, dtype=jnp.int32)
        idle = jax.eval_shape(lambda places: begin(jobs_at(tables, places)[1]), places)
        lane = jax.tree.map(lambda leaf: jnp.zeros(_in(lanes, leaf), leaf.dtype), idle)
        carry = (lane, places, jnp.ones(lanes, bool), jnp.int32(lanes), results)
        # Every finished job moves the head on by one.
        carry = jax.lax.while_loop(lambda carry: carry[3] - lanes < count - tail, body, carry)
        if tail:
            lane, index, fresh, head, results = carry
            busy = jnp.flatnonzero(index < count, size=tail, fill_value=index.argmax())
            lane, index, fresh = jax.tree.map(lambda leaf: leaf[..., busy], (lane, index, fresh))
            carry = (lane, index, fresh, head, results)
            carry = jax.lax.while_loop(lambda carry: carry[3] - lanes < count, body, carry)
        return carry[-1]

    # In one function few lanes run as fast as many, so the last, slow jobs hold up only a few idle lanes.
    return as_one_function(loop, tables, count, results) if native else loop(tables, count, results)
