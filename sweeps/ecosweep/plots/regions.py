"""The region map."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ecokernels.codes import Kind
from ecosweep.maps import vocabulary
from ecosweep.plots import doubt, style, view
from ecosweep.plots.cells import (
    BISTABLE,
    MISSING,
    hatch,
    legend_entry,
    marker_area,
    outline,
    whiten,
    write_in,
)
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import entry, plain
from ecosweep.plots.style import Look
from ecosweep.plots.survivors import Survivors
from ecosweep.queries import grid

NOT_ATTRACTORS = (Kind.DIVERGENT | Kind.UNRESOLVED).value
#: Further attractors of the same kinds get no darker shade of their own.
MOST_REPEATED = 2


@dataclass(frozen=True, order=True)
class Region:
    """The cells that look alike: the known kinds, and how many more attractors than kinds there are."""

    code: int
    repeated: int

    @property
    def attractors(self) -> int:
        """The fewest that a cell has."""
        return (self.code & ~NOT_ATTRACTORS).bit_count() + self.repeated

    @property
    def colour(self) -> str:
        return style.colour(self.code, self.repeated)

    @property
    def hatching(self) -> Look:
        return MISSING if self.code == 0 else BISTABLE if self.attractors > 1 else {}

    def words(self, own: Mapping[str, str] | None, survivors: str) -> str:
        text = style.words(self.code, own)
        if self.repeated:
            count = f"{self.attractors}{' or more' * (self.repeated == MOST_REPEATED)} attractors"
            text += f" ({count}: {survivors})" if survivors else f" ({count})"
        return {0: "", 1: "", 2: "bistable: "}.get(self.attractors, "multistable: ") + text


@plot
def region_map(
    ds: xr.Dataset,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    x: str | None = None,
    y: str | None = None,
    curves: Curves = True,
    words: Mapping[str, str] | None = None,
    numbers: Mapping[str, str] | None = None,
    legend: bool = True,
) -> Axes:
    """Colour each point by its regime: cells on two axes, a strip on one, and markers for a table.

    `curves` is whether to find and draw the bifurcation curves, or a table of them from `ds.sweep.curves()`.
    `words` renames kinds in the legend, and `numbers` writes a mark in each of the regimes that it names.
    """
    whole = view.narrowed(ds, at)
    grid.study(whole)  # refuses another kind of result
    ds, x, y = view.plane(whole, x, y)
    marks = {vocabulary.code(regime): plain(str(mark)) for regime, mark in (numbers or {}).items()}
    ax = style.given_or_new(ax, (9, 4.8) if y else (9, 2.5))
    style.name_axes(ax, ds, x, y)
    if y is None:
        ax.set(yticks=[], ylim=(0, 1))

    ds = ds if grid.is_table(ds) else ds.transpose(*filter(None, (y, x)), ...)
    found, index = _regions(ds)
    survivors = Survivors(ds, index if grid.is_table(ds) else np.atleast_2d(index))
    labels = [region.words(words, survivors.alternatives(i)) for i, region in enumerate(found)]
    black = np.array([region.code == Kind.UNRESOLVED.value for region in found])[index]
    partly = doubt.unresolved(ds).values & ~black

    if grid.is_table(ds):
        for i, region in enumerate(found):
            rows = index == i
            up = ds[y].values[rows] if y else np.full(rows.sum(), 0.5)
            marker = "X" if region.code == 0 else "D" if region.attractors > 1 else "o"
            size = marker_area(index.size)
            look: Look = {"marker": marker, "edgecolors": "0.2", "linewidths": size / 60}
            ax.scatter(ds[x].values[rows], up, size, region.colour, label=entry(labels[i]), **look)
        doubt.mark(ax, ds, x, y, partly, doubt.LABEL)
    else:
        across, up = grid.cell_edges(ds, x), grid.cell_edges(ds, y) if y else np.array([0.0, 1.0])
        index = np.atleast_2d(index)
        colours = ListedColormap([region.colour for region in found])
        ax.pcolormesh(across, up, index, cmap=colours, vmin=-0.5, vmax=len(found) - 0.5, rasterized=True)
        # Numbered regions are listed first, in the order of their numbers.
        order = sorted(
            enumerate(found), key=lambda each: (each[1].code not in marks, marks.get(each[1].code))
        )
        for i, region in order:
            if region.hatching:
                hatch(ax, across, up, index == i, region.hatching)
            label = labels[i]
            if region.code in marks:
                label = f"{marks[region.code]}  {label}"
                write_in(ax, across, up, index, i, marks[region.code])
            legend_entry(ax, label, region.colour, region.hatching)
        doubt.mark(ax, ds, x, y, partly, doubt.LABEL)
        survivors.draw(ax, across, up)
        ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
        earlier = len(ax.lines)
        draw_curves(ax, curves_of(whole, curves), x, y)
        if black.any():
            lines = [line for line in ax.lines[earlier:] if line.get_linestyle() != "None"]
            whiten(ax, lines, outline(across, up, np.atleast_2d(black)))
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def _regions(ds: xr.Dataset) -> tuple[list[Region], np.ndarray]:
    """The regions in the legend's order, and each cell's place among them."""
    code = ds["regime"].values.astype(int)
    repeated = ds["n_attractors"].values.astype(int) - np.bitwise_count(code & ~NOT_ATTRACTORS)
    repeated, shades = repeated.clip(0, MOST_REPEATED) * (code != 0), MOST_REPEATED + 1
    known = code & ~Kind.UNRESOLVED.value
    keys = np.where(known != 0, shades * known + repeated, shades * code)
    unique, inverse = np.unique(keys, return_inverse=True)
    found = [Region(*divmod(int(key), shades)) for key in unique]
    ordered = sorted(found, key=lambda region: (region.attractors == 0, region.attractors, region))
    return ordered, np.array([ordered.index(region) for region in found])[inverse].reshape(code.shape)
