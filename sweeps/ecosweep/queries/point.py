"""Finding the stored point that is nearest to given parameter values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ecosweep.language.expressions import Values
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid
from ecosweep.queries.regions import LABELS

#: Values this close, relatively, are equal: a typed 0.3 must match a grid's 0.30000000000000004.
SAME_VALUE = 1e-9


def at(ds: xr.Dataset, where: Values) -> xr.Dataset:
    """The nearest point, in memory, with only the attractors that it has."""
    ds = select(ds, where)
    ds = ds.squeeze([axis for axis in grid.axes(ds) if ds.sizes[axis] == 1])
    if missing := grid.axes(ds):
        name = grid.swept(ds)[0] if missing == ["point"] else missing[0]
        wanted = "the row (point=0), or the value of a column" if missing == ["point"] else "every axis"
        example = f"{name}={float(ds[name][ds[name].size // 2]):.4g}"
        raise InputError(f"no value for {', '.join(missing)}: give {wanted}, such as {example}")
    ds = ds.compute()
    if "attractor" in ds.dims:
        ds = ds.isel(attractor=((ds["kind"] != 0) & grid.integrated(ds)).values)
        names = LABELS[ds["kind"].values]
        ds = ds.assign_coords(kind_name=("attractor", names))
    return ds.assign_coords(regime_name=LABELS[int(ds["regime"]), ...])


def select(ds: xr.Dataset, where: Values) -> xr.Dataset:
    """The part of a result at the nearest stored values. Axes that are not named stay."""
    study, table = grid.layout(ds), grid.is_table(ds)
    values = {}
    for name, value in where.items():
        grid.choose(name, [*study.parameters, *(["point"] if table else [])], "a parameter of this study")
        values[name] = number(name, value)
    varied = {name: value for name, value in values.items() if name in grid.swept(ds)}
    for name in values.keys() - varied.keys() - {"point"}:
        if not math.isclose(values[name], study.parameters[name], rel_tol=SAME_VALUE):
            raise InputError(
                f"{name} was not swept: it is {study.parameters[name]:g} throughout, not {values[name]:g}"
            )
    for name in varied.keys() - ds.coords.keys():
        raise InputError(f'the value of "{name}" has been dropped; select without drop=True')
    if table:
        return _nearest_row(_row(ds, values["point"]) if "point" in values else ds, varied)
    indices = {name: nearest_index(ds, name, value) for name, value in varied.items()}
    return ds.isel({name: index for name, index in indices.items() if name in ds.dims})


def number(name: str, value: Any) -> float:
    try:
        if math.isfinite(value := float(value)):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a finite number, not {value!r}")


def nearest_index(ds: xr.Dataset, axis: str, value: float) -> int:
    def nearest(values: np.ndarray) -> int:
        return int(np.argmin(abs(grid.position(ds, axis, values) - grid.position(ds, axis, value))))

    whole, kept = grid.layout(ds).axes[axis], np.atleast_1d(ds[axis].values)
    _refuse_outside(axis, value, whole, "sweep")
    # sel(nu=slice(1, 2)) may begin at 1.002, and nu=1 still belongs to that point.
    if whole[nearest(whole)] not in kept:
        _refuse_outside(axis, value, kept, "selection")
    return nearest(kept)


def _refuse_outside(name: str, value: float, values: np.ndarray, what: str) -> None:
    if values.size == 0:
        raise InputError(f"the {what} holds no value of {name}")
    low, high = values.min(), values.max()
    if not low - SAME_VALUE * abs(low) <= value <= high + SAME_VALUE * abs(high):
        span = f"is {low:.10g}" if low == high else f"runs from {low:.10g} to {high:.10g}"
        raise InputError(f"{name} = {value:.10g} is outside the {what}, where it {span}")


def _row(ds: xr.Dataset, row: float) -> xr.Dataset:
    rows = np.atleast_1d(ds["point"].values)
    if row not in rows:
        _refuse_outside("point", row, rows, "table")
        raise InputError(f"the table has no point {row:g}")
    return ds.isel(point=int(np.argmax(rows == row))) if "point" in ds.dims else ds


def _nearest_row(ds: xr.Dataset, values: Mapping[str, float]) -> xr.Dataset:
    """The row that is nearest, with each column measured in units of its own range."""
    if not values:
        return ds
    columns = {name: np.atleast_1d(ds[name].values) for name in values}
    for name, value in values.items():
        _refuse_outside(name, value, columns[name], "table")
    if "point" not in ds.dims:
        return ds
    offsets = [(columns[name] - value) / (np.ptp(columns[name]) or 1) for name, value in values.items()]
    distance = np.sum(np.square(offsets), axis=0)
    best = int(np.argmin(distance))
    tied = distance == distance[best]
    for name in grid.swept(ds):
        if name not in values and np.ptp(ds[name].values[tied]) > 0:
            raise InputError(f"{tied.sum()} rows of the table fit equally well: give {name} too")
    return ds.isel(point=best)
