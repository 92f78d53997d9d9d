"""Where each regime is, and how much of the window it takes."""

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid

#: Every regime's code is below this.
CODES = 2 * max(Kind).value
LABELS = np.array([vocabulary.Regime(vocabulary.label(code)) for code in range(CODES)], object)


def has(ds: xr.Dataset, kinds: str) -> xr.DataArray:
    bits = vocabulary.code(kinds)
    if bits == 0:
        return regime_is(ds, kinds)
    return ((ds["regime"] & bits) == bits).rename(f"has {vocabulary.label(bits)}").drop_attrs(deep=False)


def regime_is(ds: xr.Dataset, regime: str) -> xr.DataArray:
    code = vocabulary.code(regime)
    return (ds["regime"] == code).rename(vocabulary.label(code)).drop_attrs(deep=False)


def bistable(ds: xr.Dataset) -> xr.DataArray:
    return ((ds["n_attractors"] >= 2) & (ds["regime"] != 0)).rename("bistable").drop_attrs(deep=False)


def repeated(ds: xr.Dataset) -> pd.DataFrame:
    """`areas`, of just the points that have two attractors or more of one kind."""
    kinds = sum(
        (ds["regime"] & kind.value) != 0 for kind in Kind if kind not in Kind.DIVERGENT | Kind.UNRESOLVED
    )
    table = areas(ds.assign(regime=ds["regime"].where(ds["n_attractors"] > kinds, 0)))
    return table.drop(vocabulary.NOT_COMPUTED, errors="ignore")


def labels(ds: xr.Dataset) -> xr.DataArray:
    named = xr.apply_ufunc(
        lambda codes: LABELS[codes, ...], ds["regime"], dask="parallelized", output_dtypes=[object]
    )
    return named.rename("regime_name").drop_attrs(deep=False)


def widths(ds: xr.Dataset, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """Of an axis's cells: in its own units, and on the scale on which it is drawn."""
    order = np.argsort(ds[axis].values)
    edges, rank = grid.cell_edges(ds.isel({axis: order}), axis), np.argsort(order)
    return np.diff(edges)[rank], np.diff(grid.position(ds, axis, edges))[rank]


def areas(ds: xr.Dataset) -> pd.DataFrame:
    """Points, area and share by regime, largest first, in one pass over the chunks."""
    if grid.size(ds) == 0:
        raise InputError("the selection holds no points")
    # A single point gets an axis, since dask does not chunk a scalar.
    regime = (ds["regime"] if grid.axes(ds) else ds["regime"].expand_dims("_point")).chunk()
    table = grid.is_table(ds)
    # Lazy from the start: the product of the axes' widths is as large as the grid.
    one = area = share = xr.ones_like(regime, dtype=float)
    for axis in [] if table else [axis for axis in grid.axes(ds) if ds.sizes[axis] > 1]:
        own, drawn = widths(ds, axis)
        area, share = area * xr.Variable(axis, own), share * xr.Variable(axis, drawn)
    totals = [
        dask.array.histogram(regime.data, np.arange(CODES + 1), weights=weight.data)[0]
        for weight in (one, area, share)
    ]
    points, area_sum, share_sum = dask.compute(*totals)
    frame = pd.DataFrame(
        {
            "points": points.astype(int),
            "area": np.nan if table or grid.size(ds) == 1 else area_sum,
            "share": share_sum / share_sum.sum(),
        },
        index=pd.Index([vocabulary.label(code) for code in range(CODES)], name="regime"),
    )
    return frame[frame["points"] > 0].sort_values("share", ascending=False, kind="stable")
