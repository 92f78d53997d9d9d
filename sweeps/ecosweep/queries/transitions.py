"""What changes along a straight line through the map."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecosweep.language.expressions import Values
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid, point
from ecosweep.queries.regions import LABELS


def transitions(ds: xr.Dataset, line: Values) -> pd.DataFrame:
    if grid.is_table(ds):
        raise InputError("transitions need a [sweep]: the rows of a table have no neighbours")
    ranges = {name: value for name, value in line.items() if np.ndim(value) > 0}
    ds = point.select(ds, {name: value for name, value in line.items() if name not in ranges})
    ds = ds.squeeze([axis for axis in grid.axes(ds) if ds.sizes[axis] == 1 and axis not in ranges])
    path = _path(ds, ranges)
    cells = {axis: xr.Variable("_along", index) for axis, index in path.items()}
    along = ds[["regime", "n_attractors"]].isel(cells).compute()

    regime = along["regime"].values
    count = np.where(regime != 0, along["n_attractors"].values, 0)
    before = np.flatnonzero((regime[1:] != regime[:-1]) | (count[1:] != count[:-1]))
    after = before + 1
    values = {name: np.broadcast_to(along[name], regime.shape) for name in grid.swept(ds) if name in along}
    columns: dict[str, Any] = {}
    for name, value in values.items():
        middle = (grid.position(ds, name, value[before]) + grid.position(ds, name, value[after])) / 2
        columns[name] = grid.value_at(ds, name, middle)
    sides = {"before": before, "after": after}
    own = {f"regime_{side}": pd.Series(LABELS[regime[index]], dtype=object) for side, index in sides.items()}
    own |= {f"n_attractors_{side}": count[index] for side, index in sides.items()}
    ends = [(f"{name}_{side}", values[name][index]) for name in path for side, index in sides.items()]
    return pd.DataFrame(grid.beside(columns, [*own.items(), *ends]))


def _path(ds: xr.Dataset, ranges: Values) -> dict[str, np.ndarray]:
    """The indices of the cells that the line passes through, in order."""
    axes = grid.axes(ds)
    if not ranges and len(axes) == 1:
        return {axes[0]: np.argsort(ds[axes[0]].values)}
    for name in ranges:
        grid.choose(name, axes, "an axis of this result")
    if not axes:
        raise InputError("that is a point, not a line: leave one axis free, or give it a range")
    if set(ranges) != set(axes):
        raise InputError(f"a line needs a value for all but one of {', '.join(axes)}, or a range for each")

    segments, crossings = {}, [np.array([0.0, 1.0])]
    for axis, pair in ranges.items():
        if len(pair) != 2:
            raise InputError(f"{axis} must be a number or a range (from, to), not {pair!r}")
        ends = np.array([point.number(axis, end) for end in pair])
        for end in ends:
            point.nearest_index(ds, axis, end)
        start, stop = grid.position(ds, axis, ends)
        order = np.argsort(ds[axis].values)
        borders = grid.position(ds, axis, grid.cell_edges(ds.isel({axis: order}), axis))[1:-1]
        segments[axis] = start, stop, order, borders
        if start != stop:
            crossings.append(np.clip((borders - start) / (stop - start), 0, 1))
    # Rounded, so that a diagonal through a corner does not visit the cells that merely touch it.
    cuts = np.unique(np.concatenate(crossings).round(12))
    inside = (cuts[1:] + cuts[:-1]) / 2
    return {
        axis: order[np.searchsorted(borders, start + inside * (stop - start))]
        for axis, (start, stop, order, borders) in segments.items()
    }
