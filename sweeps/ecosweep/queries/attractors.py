"""A result's attractors one at a time, for the questions that need the model as well as the store."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep import engine
from ecosweep.language.expressions import Values
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid
from ecosweep.studies.study import Study

MOVING = (Kind.CYCLE | Kind.TORUS | Kind.CHAOS).value
_OF_A_SLOT = ("kind", "period", "minimum", "mean", "maximum", "survives")


@dataclass(frozen=True, eq=False)
class Attractor:
    """One slot of one point."""

    study: Study
    #: Every parameter.
    values: dict[str, float]
    #: The point's indices along the axes, and then the slot.
    index: tuple[int, ...]
    #: The slot that each of the study's starts reached.
    outcome: np.ndarray
    kind: int
    period: float
    minimum: np.ndarray
    mean: np.ndarray
    maximum: np.ndarray
    survives: np.ndarray
    #: The means of the point's other attractors.
    others: np.ndarray

    @property
    def moves(self) -> bool:
        return bool(self.kind & MOVING)

    @property
    def batch(self) -> dict[str, np.ndarray]:
        return {name: np.array([value]) for name, value in self.values.items()}

    @property
    def starts(self) -> np.ndarray:
        """All of the study's, by (start, state)."""
        return engine.starts(self.study, self.batch)[0]


def is_whole(ds: xr.Dataset) -> bool:
    study = grid.study(ds)
    sizes = {"attractor": study.attractors, "start": study.n_starts}
    return (
        {*_OF_A_SLOT, "outcome"} <= ds.keys()
        and all(np.array_equal(ds[dim], np.arange(size)) for dim, size in sizes.items())
        and np.array_equal(ds["state"], list(study.model.states))
    )


def require_whole(ds: xr.Dataset, what: str) -> None:
    if not is_whole(ds):
        raise InputError(
            f"{what} needs every state, attractor and start of a result. Select on its axes only."
        )


def listed(ds: xr.Dataset, wanted: xr.DataArray) -> Iterator[Attractor]:
    """The attractors where a mask over the axes and `attractor` is true. It reads all of `ds` at once."""
    axes, study = grid.axes(ds), grid.study(ds)
    mask = wanted.transpose(*axes, "attractor").values
    if not mask.any():
        return
    ds = ds[["regime", "outcome", *_OF_A_SLOT]].compute()
    arrays = {name: ds[name].transpose(*axes, "attractor", ...).values for name in _OF_A_SLOT}
    arrays["outcome"] = ds["outcome"].transpose(*axes, "start").values
    yield from among(study, grid.parameters(ds), arrays, mask)


def among(
    study: Study, values: Values, arrays: Mapping[str, np.ndarray], mask: np.ndarray
) -> Iterator[Attractor]:
    """The same from the store's variables as arrays, with `values` flattened over the points."""
    shape = mask.shape[:-1]
    rows = {name: np.broadcast_to(row, math.prod(shape)).reshape(shape) for name, row in values.items()}
    for index in map(tuple, np.argwhere(mask).tolist()):
        point, own = index[:-1], {name: arrays[name][index] for name in _OF_A_SLOT}
        here = {name: float(row[point]) for name, row in rows.items()}
        others = arrays["mean"][point][
            (arrays["kind"][point] != 0) & (np.arange(study.attractors) != index[-1])
        ]
        yield Attractor(study, here, index, arrays["outcome"][point], **own, others=others)


def computed(
    ds: xr.Dataset,
    wanted: xr.DataArray,
    answers: Callable[[Iterator[Attractor]], Iterable[tuple[Attractor, float]]],
) -> xr.DataArray:
    """A number for each wanted attractor, and NaN in the other slots. The store is read piece by piece."""
    axes = grid.axes(ds)
    wanted = wanted.transpose(*axes, "attractor")
    found = np.full(wanted.shape, np.nan)
    for part in grid.block_slices(ds):
        piece = found[tuple(part[axis] for axis in axes)]
        for attractor, value in answers(listed(ds.isel(part), wanted.isel(part))):
            piece[attractor.index] = value
    return xr.DataArray(found, wanted.coords, wanted.dims)
