"""All equilibria of each point, inside and on the faces where some populations are absent."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.blocks import Block, flat
from ecokernels.catalogue import append
from ecokernels.lanes.jobs import Inspection, RootJob
from ecokernels.layout import Plan, Queue, Register
from ecokernels.library import xp
from ecokernels.rests import as_attractor, linearised, noise, trap_job
from ecokernels.system import Column, Tree


class Rests(NamedTuple):
    """A block's equilibria, flat."""

    valid: Column
    x: Column
    seen: Inspection
    #: The eigenvalues, NaN where the field is singular, and the rate below which a sign means nothing.
    rates: Column
    noise: Column
    stable: Column


def placed(block: Block, guesses: Column) -> Column:
    """Shaped (coordinates, guesses, points)."""
    populations = block.batch.system.are("population")
    return guesses[..., None] + xp.where(populations, 0.0, block.given.middle)[:, None]


def _ask(block: Block, first: int, due: Column, x: Column) -> None:
    """Newton's method from each of `x`, in the jobs from the place `first` on."""
    batch, rows = block.batch, slice(first * block.plan.block, (first + len(due)) * block.plan.block)
    x = flat(x)
    free = ~(batch.system.are("population") & (x == tol.ABSENT))
    batch.root_jobs.write(rows, True, RootJob(xp.tile(block.point, len(due)), x, free, 0.0))
    batch.push(np.arange(rows.start, rows.stop), {Queue.ROOT: flat(due)})


def _guessed(block: Block) -> Column:
    return block.valid & ~xp.isnan(block.batch.inputs["guesses"][0, :, None])


def guess(block: Block) -> None:
    block.batch[Register.SIFTS] = 0
    _ask(block, 0, _guessed(block), placed(block, block.batch.inputs["guesses"]))


def sift(batch: Batch, plan: Plan) -> None:
    """Keep each point's distinct roots, and have them inspected.

    The first time, if there are few states, ask for more from halfway between every two: Newton's method
    often slips past a saddle.
    """
    system, block, kept = batch.system, Block.in_hand(batch, plan), batch.arrays["rests"]
    one, other = np.triu_indices(plan.rests if plan.pairs else 0, 1)
    again, places = batch[Register.SIFTS] > 0, max(plan.guesses, plan.rests + plan.pairs if plan.pairs else 0)
    batch[Register.SIFTS] = 1

    def rows_from(first: int, asked: Column) -> Column:
        return xp.where(
            asked, first * plan.block + np.arange(asked.size, dtype=np.int32).reshape(asked.shape), -1
        )

    def padded(rows: Column) -> Column:
        return xp.pad(rows, ((0, places - len(rows)), (0, 0)), constant_values=-1)

    tried = padded(rows_from(0, _guessed(block)))
    if plan.pairs:
        tried = xp.where(
            again, padded(xp.concatenate([kept, rows_from(plan.guesses, kept[other] >= 0)])), tried
        )
    x, converged = batch.roots.get("x", tried), xp.where(tried >= 0, batch.roots.get("converged", tried), 0)
    inside = block.within_fences(x)
    batch.tallies.put("degenerate", block.point, block.valid, (converged < 0).any(axis=0), "max")

    def pick(state: Tree) -> Tree:
        count, left, rows = state
        place = left.argmax(axis=0)[None]
        found = xp.where(left.any(axis=0), xp.take_along_axis(tried, place, axis=0)[0], -1)
        apart = abs(system.difference(x, xp.take_along_axis(x, place[None], axis=1))) >= tol.SAME_ROOT
        return (
            count + 1,
            left & reduce(xp.logical_or, apart),
            xp.dynamic_update_slice(rows, found[None], (count, np.int32(0))),
        )

    _, left, rows = batch.loop(
        lambda state: (state[0] < plan.rests) & state[1].any(),
        pick,
        (np.int32(0), (converged > 0) & inside, xp.full_like(kept, -1)),
    )
    batch[Register.CROWDED] |= left.any()
    batch.arrays["rests"] = rows

    def in_between() -> None:
        x = block.by_place(batch.roots.get("x", flat(rows)))
        a, b = x[:, one], x[:, other]
        # A guess needs no more than single precision, in which a logarithm is vector code.
        halfway = xp.maximum(a, b) + xp.log(0.5 + xp.exp(-abs(a - b).astype(np.float32)) / 2)
        x = xp.where(system.are("population")[..., None] & (a != b), halfway, (a + b) / 2)
        _ask(block, plan.guesses, rows[other] >= 0, x)

    if plan.pairs:
        batch.when(~again, in_between)
    batch.push(flat(rows), {Queue.INSPECTION: flat(rows >= 0) & (again | (not plan.pairs))})


def rests_of(block: Block) -> Rests:
    batch, rows = block.batch, flat(block.batch.arrays["rests"])
    seen = batch.inspections.read(rows)
    # A population with an inflow has no face.
    valid = (rows >= 0) & (xp.where(seen.lost, seen.end.f, 0.0) < tol.INFLOW).all(axis=0)
    matrix = xp.where(valid, linearised(seen.end, seen.lost), 0.0)
    rates, small = xp.where(seen.regular, batch.spectra.eigenvalues(matrix, valid), np.nan), noise(matrix)
    return Rests(
        valid, batch.roots.get("x", rows), seen, rates, small, valid & (rates.real < -small).all(axis=0)
    )


def record_stable(block: Block, rests: Rests) -> None:
    """Enter the stable equilibria among the attractors, and ask for their traps."""
    batch, plan, column = block.batch, block.plan, np.arange(block.plan.block, dtype=np.int32)
    given = block.given

    def one_for_each_point(left: Column) -> Column:
        place, new = left.argmax(axis=0).astype(np.int32), left.any(axis=0)
        index = place * plan.block + column
        rows, rates = flat(batch.arrays["rests"])[index], rests.rates[:, index]
        seen = batch.inspections.read(rows)
        rest = as_attractor(
            batch.system, rests.x[:, index], seen.lost, rates, rates.real.max(axis=0), given.pull
        )
        number = append(batch, block.point, new, rest)
        batch.trap_jobs.write(
            rows, new, trap_job(batch, block.point, rest, seen, new)._replace(number=number)
        )
        batch.push(rows, {Queue.TRAP: new, Queue.SIZED: new})
        return left & (np.arange(plan.rests)[:, None] != place)

    batch.loop(xp.any, one_for_each_point, block.by_place(rests.stable))


class Equilibria(NamedTuple):
    """By point and place, with the coordinates first."""

    valid: Column
    x: Column
    lost: Column
    eigenvalues: Column
    stable: Column


def describe(batch: Batch, plan: Plan) -> Equilibria:
    block = Block.in_hand(batch, plan)
    rests = rests_of(block)
    found = block.by_place((rests.valid, rests.x, rests.seen.lost, rests.rates, rests.stable))
    return Equilibria(*(field.swapaxes(-1, -2) for field in found))
