"""Narrowing a result to what one pair of Axes can show."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ecosweep.messages.errors import InputError
from ecosweep.queries import grid, point

#: More cells than this along an axis are finer than a figure's pixels, and might not fit in memory.
MOST_CELLS = 1024
#: More markers than this only cover one another.
MOST_MARKERS = 100_000

Where = Mapping[str, float] | None


def narrowed(ds: xr.Dataset, at: Where) -> xr.Dataset:
    """The selection, with ascending axes and none of length one."""
    ds = point.select(grid.result(ds), at or {})
    if grid.size(ds) == 0:
        raise InputError("the selection holds no points")
    ds = ds.squeeze([axis for axis in grid.axes(ds) if ds.sizes[axis] == 1])
    unsorted = [axis for axis in grid.axes(ds) if not ds.indexes[axis].is_monotonic_increasing]
    return ds.isel({axis: np.argsort(ds[axis].values) for axis in unsorted})


def with_value(ds: xr.Dataset, value: str | xr.DataArray) -> xr.Dataset:
    """The result with a user's array in it as `_value`, so that the two are narrowed and thinned together."""
    return ds.assign(_value=grid.for_each_point(ds, value)) if isinstance(value, xr.DataArray) else ds


def plane(ds: xr.Dataset, x: str | None, y: str | None) -> tuple[xr.Dataset, str, str | None]:
    """What a map shows of a narrowed result, and the parameters across and, if two vary, up."""
    axes, table = grid.axes(ds), grid.is_table(ds)
    if not axes:
        raise InputError("a map needs a swept parameter, and this is a single point")
    if len(axes) > 2:
        extra = [axis for axis in axes if axis not in (x, y)][2 - len({x, y} & set(axes)) :]
        example = " ".join(f"{axis}={float(ds[axis][0]):g}" for axis in extra)
        raise InputError(
            f"a map has two axes, and this result has {len(axes)}: fix the rest, as in {example}"
        )
    x, y, _ = across_and_up(grid.swept(ds) if table else axes, x, y)
    assert x is not None
    return grid.thinned(ds, MOST_MARKERS if table else MOST_CELLS), x, y


def across_and_up(free: list[str], x: str | None, y: str | None) -> tuple[str | None, str | None, list[str]]:
    """Those asked for, or else the first of the parameters that vary; and the rest."""
    for name in (x, y):
        if name is not None:
            grid.choose(name, free, "a parameter that varies here")
    if (x is not None and x == y) or (y is not None and len(free) == 1):
        raise InputError("x and y must be two different parameters that vary here")
    rest = iter(name for name in free if name not in (x, y))
    return x or next(rest, None), y or next(rest, None), list(rest)


def from_nearest(values: np.ndarray, regime: np.ndarray, integrated: np.ndarray) -> np.ndarray:
    """On a refined map, an integrated point's cell covers the inferred points of its regime nearest to it."""
    from scipy.ndimage import distance_transform_edt

    values = values.copy()
    for code in np.unique(regime[integrated]):
        sources = integrated & (regime == code)
        nearest = distance_transform_edt(~sources, return_distances=False, return_indices=True)
        inferred = ~integrated & (regime == code) & np.isnan(values)
        values[inferred] = values[tuple(nearest)][inferred]
    return values
