"""The block of points in hand, and its seeds: the starts and probes from which orbits set off."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.batch import Batch
from ecokernels.layout import Plan, Register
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
        batch[Register.FIRST] = batch[Register.NEXT]
        batch[Register.NEXT] += plan.block
        return cls.in_hand(batch, plan)

    @cached_property
    def given(self) -> Given:
        return self.batch.given.read(self.point)

    def repeated(self, record: Tree, places: int) -> Tree:
        return jax.tree.map(lambda field: jnp.tile(field, places), record)

    def by_place(self, record: Tree) -> Tree:
        """Flat fields, with an axis for the places before that of the points."""
        return jax.tree.map(lambda field: field.reshape(*field.shape[:-1], -1, self.plan.block), record)

    def _corner(self, axes: int, place: int) -> tuple[Column, ...]:
        return (np.int32(0),) * (axes - 2) + (self._first, np.int32(place))

    def read(self, name: str) -> Column:
        """Of `seeds`, `marks` or `outcomes`, which have the points before the places."""

        def part(array: jax.Array) -> jax.Array:
            shape = (*array.shape[:-2], self.plan.block, self.plan.seeds)
            return jax.lax.dynamic_slice(array, self._corner(array.ndim, 0), shape)

        return self.batch.fetch(name, part)

    def write(self, name: str, part: Column, place: int = 0) -> None:
        array = self.batch.arrays[name]
        corner = self._corner(array.ndim, place)
        self.batch.arrays[name] = jax.lax.dynamic_update_slice(array, part.astype(array.dtype), corner)


def flat(array: Column) -> Column:
    return array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])
