"""Marking where some orbit got no verdict. The mark lies over whatever is known there."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import Normal, Stroke

from ecokernels.codes import Kind
from ecosweep.plots import cells
from ecosweep.plots.style import Look
from ecosweep.queries import grid

LABEL = "some orbits unresolved"
#: Black dots in white rings, which show on any colour.
DOTS: Look = {
    "hatch": "..",
    "edgecolor": "black",
    "path_effects": [Stroke(hatch="oo", hatch_color=(1, 1, 1, 1), linewidth=0), Normal()],
}
#: The same on a table's marker.
DOT: Look = {"marker": "o", "linestyle": "", "color": "black", "markeredgecolor": "white"}


def unresolved(ds: xr.Dataset) -> xr.DataArray:
    return (ds["regime"] & Kind.UNRESOLVED.value) != 0


def mark(ax: Axes, ds: xr.Dataset, x: str, y: str | None, where: np.ndarray, label: str) -> None:
    """Dot these cells or rows. With no `y`, a cell is a band over the whole height."""
    if not where.any():
        return
    transform = ax.transData if y else ax.get_xaxis_transform()
    if grid.is_table(ds):
        up = ds[y].values[where] if y else np.full(where.sum(), 0.5)
        size = 0.6 * cells.marker_area(where.size) ** 0.5
        ax.plot(ds[x].values[where], up, ms=size, mew=size / 6, label=label, transform=transform, **DOT)
        return
    edges = cells.edges(ds, x, y)
    where = np.atleast_2d(where)
    cells.hatch(ax, *edges, where, {**DOTS, "transform": transform})
    # A lone cell of a fine map may fall between the dots, so the area is outlined too.
    rim = cells.borders(*edges, where, np.zeros_like(where))
    ax.add_collection(LineCollection(rim, colors="black", linewidths=0.4, transform=transform), autolim=False)
    cells.legend_entry(ax, label, "none", DOTS)


def tick(ax: Axes, across: np.ndarray, label: str, marker: str = "v") -> None:
    """Where a value is drawn as a line: a mark at the top, over each of these places."""
    if len(across):
        top = np.full(len(across), 0.985)
        ax.plot(across, top, f"k{marker}", markersize=3, transform=ax.get_xaxis_transform(), label=label)
