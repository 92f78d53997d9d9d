"""Hatching cells of a map, and listing areas in a legend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ecosweep import regimes
from ecosweep.queries import grid

MISSING: dict[str, Any] = {"hatch": "xxx", "edgecolor": "0.7"}
BISTABLE: dict[str, Any] = {"hatch": "////", "edgecolor": (1, 1, 1, 0.45)}


def hatch(ax: Axes, across: np.ndarray, up: np.ndarray, cells: np.ndarray, look: Mapping[str, Any]) -> None:
    """Hatch exactly these cells, as one rectangle for each run along a row."""
    steps = np.diff(np.pad(cells, ((0, 0), (1, 1))).astype(int), axis=1)
    (row, first), (_, last) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    xs = np.stack([across[first], across[last], across[last], across[first]], axis=1)
    ys = np.stack([up[row], up[row], up[row + 1], up[row + 1]], axis=1)
    outline = Path.make_compound_path_from_polys(np.stack([xs, ys], axis=2))
    ax.add_artist(PathPatch(outline, fill=False, linewidth=0, **look)).set_in_layout(False)


def legend_entry(ax: Axes, label: str, colour: str, look: Mapping[str, Any] | None = None) -> None:
    """An empty patch in the Axes, so that any later call of `legend` lists the area too."""
    look = look or {"edgecolor": "0.4"}
    patch = PathPatch(Path(np.empty((0, 2))), facecolor=colour, linewidth=0.4, label=label, **look)
    ax.add_artist(patch).set_in_layout(False)


def mark_missing(ax: Axes, ds: xr.Dataset, x: str, y: str | None, missing: np.ndarray) -> None:
    """Show where a partial store has nothing yet, which would otherwise look like the lack of a value."""
    if grid.is_table(ds):
        up = ds[y].values[missing] if y else np.zeros(missing.sum())
        transform = ax.transData if y else ax.get_xaxis_transform()
        ax.plot(ds[x].values[missing], up, "x", color="0.5", label=regimes.NOT_COMPUTED, transform=transform)
        return
    across = grid.cell_edges(ds, x)
    if y is None:
        hatch(
            ax,
            across,
            np.array([0.0, 1.0]),
            missing[None],
            {**MISSING, "transform": ax.get_xaxis_transform()},
        )
        ax.set_xlim(across[0], across[-1])
    else:
        hatch(ax, across, grid.cell_edges(ds, y), missing, MISSING)
    legend_entry(ax, regimes.NOT_COMPUTED, "white", MISSING)
