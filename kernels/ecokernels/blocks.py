"""The block of points in hand, and its seeds: the starts and probes from which orbits set off."""

from functools import cached_property

import jax
import numpy as np

from ecokernels.batch import Batch
from ecokernels.layout import Plan, Register
from ecokernels.library import xp
from ecokernels.records import Given
from ecokernels.system import Column, Tree


class Block:
    """An array over several places at each point is flat: all the points for one place, then the next."""

    def __init__(self, batch: Batch, plan: Plan, first: Column) -> None:
        self.batch, self.plan, self._first = batch, plan, first
        self.point = first + np.arange(plan.block, dtype=np.int32)
        self.valid = self.point < batch.settings.points

    @classmethod
    def in_hand(cls, batch: Batch, plan: Plan) -> "Block":
        return cls(batch, plan, batch[Register.FIRST])

    @classmethod
    def next(cls, batch: Batch, plan: Plan) -> "Block":
        """After the last comes the first again."""
        batch[Register.FIRST] = batch[Register.NEXT]
        after = batch[Register.NEXT] + plan.block
        batch[Register.NEXT] = xp.where(after < batch.settings.points, after, 0)
        return cls.in_hand(batch, plan)

    @cached_property
    def given(self) -> Given:
        return self.batch.given.read(self.point)

    def within_fences(self, x: Column) -> Column:
        """For states shaped (coordinates, places, points)."""
        return self.batch.within_fences(jax.tree.map(lambda field: field[..., None, :], self.given), x)

    def by_place(self, record: Tree) -> Tree:
        """Flat fields, with an axis for the places before that of the points."""
        return jax.tree.map(lambda field: field.reshape(*field.shape[:-1], -1, self.plan.block), record)

    def of(self, array: Column, axis: int) -> Column:
        """Its part of an array that has the batch's points along `axis`."""
        corner, shape = [np.int32(0)] * array.ndim, list(array.shape)
        corner[axis], shape[axis] = self._first, self.plan.block
        return xp.dynamic_slice(array, corner, shape)

    def read(self, name: str) -> Column:
        """Of `seeds`, `marks` or `outcomes`, which have the points before the places."""
        return self.batch.fetch(name, lambda array: self.of(array, -2))

    def write(self, name: str, part: Column, place: int = 0) -> None:
        array = self.batch.arrays[name]
        corner = (np.int32(0),) * (array.ndim - 2) + (self._first, np.int32(place))
        self.batch.arrays[name] = xp.dynamic_update_slice(array, part.astype(array.dtype), corner)


def flat(array: Column) -> Column:
    return array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])
