"""Heat maps of one number for each point."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecosweep.errors import InputError
from ecosweep.plots import style, window
from ecosweep.plots.regions import Region, hatch, legend_entry
from ecosweep.queries import grid, measures

#: Positive values that span more than this factor are coloured by their logarithm, as periods near a homoclinic are.
LOG_SPAN = 100
SHARES = ("basin_fraction", "loss_probability")


def heat_map(
    ds: xr.Dataset,
    value: str | xr.DataArray = "period",
    *,
    ax: Axes | None = None,
    at: window.Where = None,
    kind: str | None = None,
    state: str | None = None,
    x: str | None = None,
    y: str | None = None,
    log: bool | None = None,
    label: str | None = None,
    **look: Any,
) -> Axes:
    """Colour each point by a value; where only one parameter varies, draw the value as a line.

    `value` is an array over the axes, or a name for `ds.sweep.measure`, which also takes `kind` and `state`.
    Other keywords, such as `cmap` and `vmax`, or `color` for a line, go to matplotlib.
    """
    if isinstance(value, xr.DataArray):
        if extra := set(value.dims) - set(grid.axes(ds)):
            raise InputError(f"the value must be one number for each point: select on {', '.join(map(str, extra))}")
        # Aligned with the result, so that it is narrowed and thinned with it.
        ds = ds.assign(_value=value.reset_coords(drop=True).broadcast_like(ds["regime"]))
    ds, x, y = window.plane(ds, at, x, y)
    if isinstance(value, xr.DataArray):
        array, name = ds["_value"], str(value.name or "value")
    else:
        array = measures.measure(ds, value, kind, state)
        name = str(array.name)
    label = label or style.plain(array.attrs.get("long_name", "")) or style.symbol(name)
    dims = ["point"] if grid.is_table(ds) else [y, x] if y else [x]
    values = np.ma.masked_invalid(array.transpose(*dims).values.astype(float))
    missing = (ds["regime"] == 0).transpose(*dims).values & np.ma.getmaskarray(values)
    if log is None:
        log = name not in SHARES and bool(values.count() and 0 < LOG_SPAN * values.min() < values.max())
    log = log and bool((values > 0).filled(False).any())

    ax = style.given_or_new(ax, (6.5, 4.8))
    style.name_axes(ax, ds, x, y)
    if y is None:
        # Markers where a line would be wrong (a table) or invisible (computed points between inferred ones).
        dots: dict[str, Any] = {"marker": ".", "linestyle": ""} if grid.is_table(ds) or "computed" in ds else {}
        ax.plot(ds[x].values, values, **{"label": label, "color": style.LINES[0], **dots, **look})
        ax.set(ylabel=label, yscale="log" if log else "linear")
    else:
        look = {"norm": "log" if log else None, **({"vmin": 0, "vmax": 1} if name in SHARES and not log else {}), **look}
        if grid.is_table(ds):
            ax.scatter(ds[x].values, ds[y].values, 4, "0.8")
            mesh: Any = ax.scatter(ds[x].values, ds[y].values, 18, values, **look)
        else:
            across, up = grid.cell_edges(ds, x), grid.cell_edges(ds, y)
            mesh = ax.pcolormesh(across, up, values, rasterized=True, **look)
        if values.count():
            ax.figure.colorbar(mesh, ax=ax, label=label)
    if not values.count():
        ax.text(0.5, 0.5, f"no point has a value: {label}", transform=ax.transAxes, ha="center")
    if missing.any():
        mark_missing(ax, ds, x, y, missing)
        ax.legend(handles=ax.get_legend_handles_labels()[0][-1:], fontsize="small", loc="upper right")
    return ax


def mark_missing(ax: Axes, ds: xr.Dataset, x: str, y: str | None, missing: np.ndarray) -> None:
    """Show where a partial store has nothing yet, which would otherwise look like the lack of a value."""
    region = Region(0, False)
    words = region.words(None)
    if grid.is_table(ds):
        up = ds[y].values[missing] if y else np.zeros(missing.sum())
        transform = ax.transData if y else ax.get_xaxis_transform()
        ax.plot(ds[x].values[missing], up, "x", color="0.5", label=words, transform=transform)
        return
    across = grid.cell_edges(ds, x)
    if y is None:
        look = {**region.hatching, "transform": ax.get_xaxis_transform()}
        hatch(ax, across, np.array([0.0, 1.0]), missing[None], look)
        ax.set_xlim(across[0], across[-1])
    else:
        hatch(ax, across, grid.cell_edges(ds, y), missing, region.hatching)
    legend_entry(ax, words, region)
