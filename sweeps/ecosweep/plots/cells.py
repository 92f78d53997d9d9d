"""Colouring, hatching and numbering cells of a map, and listing areas in a legend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ecosweep.messages import vocabulary
from ecosweep.plots.lettering import entry
from ecosweep.plots.style import Look
from ecosweep.queries import grid

MISSING: Look = {"hatch": "xxx", "edgecolor": "0.7"}
BISTABLE: Look = {"hatch": "////", "edgecolor": (1, 1, 1, 0.45)}
#: The radius of a region's number, and the length of its leader line, as shares of the map.
NUMBER, LEADER = 0.022, 0.075
#: A name this near the map's side is written inwards.
EDGE = 0.1


class Area(NamedTuple):
    """The cells that look alike."""

    label: str
    colour: str
    #: Whether they have several attractors, and whether nothing is known of them.
    several: bool = False
    missing: bool = False


def edges(ds: xr.Dataset, x: str, y: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Of the cells, across and up. With no `y`, a cell is a band from 0 to 1."""
    return grid.cell_edges(ds, x), grid.cell_edges(ds, y) if y else np.array([0.0, 1.0])


def paint(ax: Axes, ds: xr.Dataset, x: str, y: str | None, index: np.ndarray, areas: Sequence[Area]) -> None:
    """Colour each cell, or each row of a table, by its place among the areas, and list those in order."""
    if grid.is_table(ds):
        size = marker_area(index.size)
        for i, area in enumerate(areas):
            rows = index == i
            heights = ds[y].values[rows] if y else np.full(rows.sum(), 0.5)
            marker = "X" if area.missing else "D" if area.several else "o"
            look: Look = {"marker": marker, "edgecolors": "0.2", "linewidths": size / 60}
            ax.scatter(ds[x].values[rows], heights, size, area.colour, label=entry(area.label), **look)
        return
    (across, up), index = edges(ds, x, y), np.atleast_2d(index)
    colours = ListedColormap([area.colour for area in areas])
    ax.pcolormesh(across, up, index, cmap=colours, vmin=-0.5, vmax=len(areas) - 0.5, rasterized=True)
    for i, area in enumerate(areas):
        if look := MISSING if area.missing else BISTABLE if area.several else {}:
            hatch(ax, across, up, index == i, look)
        legend_entry(ax, area.label, area.colour, look)
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])


def outline(across: np.ndarray, up: np.ndarray, cells: np.ndarray) -> Path:
    """Exactly these cells, as one rectangle for each run along a row."""
    steps = np.diff(np.pad(cells, ((0, 0), (1, 1))).astype(int), axis=1)
    (row, first), (_, last) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    xs = np.stack([across[first], across[last], across[last], across[first]], axis=1)
    ys = np.stack([up[row], up[row], up[row + 1], up[row + 1]], axis=1)
    return Path.make_compound_path_from_polys(np.stack([xs, ys], axis=2))


def borders(across: np.ndarray, up: np.ndarray, values: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """The sides that part two cells of one group with different values."""
    i, j = np.nonzero((values[:, 1:] != values[:, :-1]) & (groups[:, 1:] == groups[:, :-1]))
    upright = np.c_[across[j + 1], up[i], across[j + 1], up[i + 1]]
    i, j = np.nonzero((values[1:] != values[:-1]) & (groups[1:] == groups[:-1]))
    level = np.c_[across[j], up[i + 1], across[j + 1], up[i + 1]]
    return list(np.vstack([upright, level]).reshape(-1, 2, 2))


def marker_area(rows: int) -> float:
    """Of each row of a table, in square points."""
    return float(np.clip(20_000 / rows, 2, 30))


def hatch(ax: Axes, across: np.ndarray, up: np.ndarray, cells: np.ndarray, look: Look) -> None:
    ax.add_artist(PathPatch(outline(across, up, cells), fill=False, linewidth=0, **look)).set_in_layout(False)


def whiten(ax: Axes, lines: Sequence[Line2D], within: Path) -> None:
    """Draw these lines again in white, where they cross cells as dark as they are."""
    for line in lines:
        copy = Line2D(line.get_xdata(), line.get_ydata(), zorder=line.get_zorder())
        copy.update_from(line)
        copy.set(color="white", label="_", in_layout=False)
        ax.add_artist(copy).set_clip_path(within, ax.transData)


def legend_entry(ax: Axes, label: str, colour: str, look: Look | None = None) -> None:
    """An empty patch in the Axes, so that any later call of `legend` lists the area too."""
    look = look or {"edgecolor": "0.4"}
    patch = PathPatch(Path(np.empty((0, 2))), facecolor=colour, linewidth=0.4, label=entry(label), **look)
    ax.add_artist(patch).set_in_layout(False)


def mark_missing(ax: Axes, ds: xr.Dataset, x: str, y: str | None, missing: np.ndarray) -> None:
    """Show where a partial store has nothing yet, which would otherwise look like the lack of a value."""
    if grid.is_table(ds):
        up = ds[y].values[missing] if y else np.zeros(missing.sum())
        transform = ax.transData if y else ax.get_xaxis_transform()
        ax.plot(
            ds[x].values[missing], up, "x", color="0.5", label=vocabulary.NOT_COMPUTED, transform=transform
        )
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
    legend_entry(ax, vocabulary.NOT_COMPUTED, "white", MISSING)


def _depth(cells: np.ndarray) -> np.ndarray:
    """How far each of these cells is from any other, as a share of the map."""
    from scipy.ndimage import distance_transform_edt

    return distance_transform_edt(np.pad(cells, 1), sampling=1 / np.array(cells.shape))[1:-1, 1:-1]


def _deepest(depth: np.ndarray) -> np.ndarray:
    deep = np.argwhere(depth >= 0.9 * depth.max())
    return deep[np.argmin(np.square(deep - deep.mean(axis=0)).sum(axis=1))]


def name_in(ax: Axes, across: np.ndarray, up: np.ndarray, cells: np.ndarray, text: str) -> None:
    """Write deep inside these cells, unless they are only a sliver."""
    if (depth := _depth(cells)).max() >= NUMBER:
        i, j = _deepest(depth)
        box = {"boxstyle": "round,pad=0.2", "facecolor": (1, 1, 1, 0.8), "linewidth": 0}
        place = across[j : j + 2].mean(), up[i : i + 2].mean()
        share = (j + 0.5) / cells.shape[1]
        side = "left" if share < EDGE else "right" if share > 1 - EDGE else "center"
        ax.text(*place, text, ha=side, va="center", size="small", bbox=box, zorder=6, in_layout=False)


def write_in(ax: Axes, across: np.ndarray, up: np.ndarray, index: np.ndarray, region: int, text: str) -> None:
    """Write deep inside a region; or, if the text would hide it, in the open nearby, with a line to it."""
    size, own = np.array(index.shape), _depth(index == region)
    inside = place = _deepest(own)
    leader = None
    if own.max() < NUMBER + 1 / size.max():
        turn = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        ring = (
            (inside + LEADER * size * np.c_[np.sin(turn), np.cos(turn)]).round().astype(int).clip(0, size - 1)
        )
        depth = sum(_depth(index == each) for each in np.unique(index))
        place = ring[np.argmax(np.asarray(depth)[tuple(ring.T)])]
        leader = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    target, centre = ((across[j : j + 2].mean(), up[i : i + 2].mean()) for i, j in (inside, place))
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.6}
    ax.annotate(
        text, target, centre, ha="center", va="center_baseline", bbox=box, arrowprops=leader, zorder=6
    )
