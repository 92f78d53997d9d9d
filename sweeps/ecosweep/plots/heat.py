"""Heat maps of one number for each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import ListedColormap

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.plots import cells, doubt, style, view
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import entry, plain, written
from ecosweep.plots.style import Look
from ecosweep.queries import basins, grid, measures

#: Positive values that span more than this factor are coloured by their logarithm, as periods near a
#: homoclinic loop are.
LOG_SPAN = 30
#: Contours in more pieces than this are left without labels.
MOST_LABELS = 40
SHARES = ("basin_fraction", "loss_probability")


@plot
def heat_map(
    ds: xr.Dataset,
    value: str | xr.DataArray = "period",
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    kind: str | None = None,
    state: str | None = None,
    x: str | None = None,
    y: str | None = None,
    log: bool | None = None,
    label: str | None = None,
    contours: Sequence[float] = (),
    curves: Curves = False,
    unresolved: bool = True,
    legend: bool = True,
    **look: Any,
) -> Axes:
    """Colour each point by a value; where only one parameter varies, draw the value as a line.

    `value` is an array over the axes, or a name for `ds.sweep.measure`, which also takes `kind` and `state`.
    A mask is painted in one `color` where it is true. Other keywords, such as `cmap`, go to matplotlib.
    Without `unresolved`, points with orbits that got no verdict are not marked.
    """
    is_mask = isinstance(value, xr.DataArray) and value.dtype == bool
    whole = view.narrowed(view.with_value(ds, value), at)
    ds, x, y = view.plane(whole, x, y)
    if isinstance(value, xr.DataArray):
        array, name = ds["_value"], str(value.name or "value")
    else:
        array = measures.measure(ds, value, kind, state)
        name = str(array.name)
    own = plain(str(array.attrs.get("long_name", ""))) or style.symbol(name)
    label = written(label or "") or style.with_unit(own, str(array.attrs.get("units", "")))
    table = grid.is_table(ds)
    dims = ["point"] if table else [y, x] if y else [x]
    shown = xr.Dataset({"_value": array, "_marker": grid.marker(ds), "_integrated": grid.integrated(ds)})
    shown["_doubt"] = _doubt(ds, name, kind)
    shown = shown.transpose(*dims).compute()
    values, missing = shown["_value"].values.astype(float), shown["_marker"].values == 0
    unknown = shown["_doubt"].values * unresolved
    if "computed" in ds and not is_mask:
        values, unknown = (
            view.from_nearest(each, shown["_marker"].values, shown["_integrated"].values)
            for each in (values, unknown)
        )
    is_share, doubtful = name in (*SHARES, "fraction") and not is_mask, (unknown > 0) & ~missing
    # Where no start's fate is known, a share of 0 says nothing.
    values = np.ma.masked_invalid(
        np.where(missing | (is_share & (unknown == 1) & (values == 0)), np.nan, values)
    )
    caveat = "may be higher: fates unknown" if is_share else doubt.LABEL
    if log is None:
        log = name not in SHARES and bool(values.count() and 0 < LOG_SPAN * values.min() < values.max())
    log = log and bool((values > 0).filled(False).any())

    ax = style.given_or_new(ax, (6.5, 4.8))
    style.name_axes(ax, ds, x, y)
    if y is None:
        dots: Look = {"marker": ".", "linestyle": ""} if table else {}
        ax.plot(ds[x].values, values, **{"label": entry(label), "color": style.LINES[0], **dots, **look})
        ax.set(ylabel=label, yscale="log" if log else "linear")
        if is_share and doubtful.any():
            least = np.where(doubtful, values.filled(0), np.nan)
            ax.vlines(ds[x].values, least, np.minimum(least + unknown, 1), "0.6", zorder=1, label=caveat)
        else:
            doubt.tick(ax, ds[x].values[doubtful], caveat)
    elif is_mask:
        colour = look.pop("color", style.LINES[0])
        _paint(ax, ds, x, y, np.ma.masked_equal(values, 0), {"cmap": ListedColormap([colour]), **look})
        cells.legend_entry(ax, label, colour)
    else:
        scale = {"norm": "log"} if log else {"vmin": 0, "vmax": 1} if name in SHARES else {}
        painted = _paint(ax, ds, x, y, values, look if "norm" in look else scale | look)
        if legend and values.count():
            ax.figure.colorbar(painted, ax=ax, label=label)
        if len(contours) and not table:
            lines = ax.contour(
                ds[x].values, ds[y].values, values, sorted(contours), colors="k", linewidths=0.6
            )
            # Left to itself, matplotlib puts labels where the line is straightest, often on the frame.
            middles = [line[len(line) // 2] for level in lines.allsegs for line in level if len(line) > 2]
            if 0 < len(middles) <= MOST_LABELS:
                ax.clabel(lines, fmt="%g", fontsize="x-small", manual=middles)
    if y is not None:
        doubt.mark(ax, ds, x, y, doubtful, caveat)
    if not values.count():
        box = {"facecolor": "white", "linewidth": 0}
        ax.text(0.5, 0.5, f"no point has a value: {label}", transform=ax.transAxes, ha="center", bbox=box)
    if missing.any():
        cells.mark_missing(ax, ds, x, y, missing)
    draw_curves(ax, curves_of(whole, curves), x, y)
    if legend and len(ax.get_legend_handles_labels()[0]) > (y is None):
        ax.legend(fontsize="small", loc="upper right" if y else "best")
    return ax


def _doubt(ds: xr.Dataset, name: str, kind: str | None) -> xr.DataArray:
    """For a share, that of the starts whose fate is unknown. For another value, 1 at an unresolved point."""
    if grid.is_habitat(ds) or name in grid.study(ds).model.quantities:
        return xr.zeros_like(grid.marker(ds), float)
    if name not in (*SHARES, "fraction") or "start" not in ds.dims:
        return doubt.unresolved(ds).astype(float)
    if name == "basin_fraction" and kind and vocabulary.code(kind) == Kind.UNRESOLVED:
        return xr.zeros_like(grid.marker(ds), float)
    return basins.unknown_share(ds).where(grid.integrated(ds))


def _paint(ax: Axes, ds: xr.Dataset, x: str, y: str, values: np.ndarray, look: Look) -> Collection:
    if grid.is_table(ds):
        ax.scatter(ds[x].values, ds[y].values, 4, "0.8")
        return ax.scatter(ds[x].values, ds[y].values, 18, values, **look)
    return ax.pcolormesh(grid.cell_edges(ds, x), grid.cell_edges(ds, y), values, rasterized=True, **look)
