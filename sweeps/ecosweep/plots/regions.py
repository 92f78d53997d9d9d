"""The region map."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.plots import doubt, style, view
from ecosweep.plots.cells import Area, edges, outline, paint, whiten, write_in
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import plain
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
    ax = style.map_axes(ax, ds, x, y)

    table = grid.is_table(ds)
    ds = ds if table else ds.transpose(*filter(None, (y, x)), ...)
    marks = {} if table else marks
    found, index = regions_of(ds, marks)
    survivors = Survivors(ds, index if table else np.atleast_2d(index))
    black = np.array([region.code == Kind.UNRESOLVED.value for region in found])[index]
    areas = []
    for i, region in enumerate(found):
        label = region.words(words, survivors.alternatives(i))
        label = f"{marks[region.code]}  {label}" if region.code in marks else label
        areas.append(Area(label, region.colour, several=region.attractors > 1, missing=region.code == 0))
    paint(ax, ds, x, y, index, areas)
    doubt.mark(ax, ds, x, y, doubt.unresolved(ds).values & ~black, doubt.LABEL)

    if not table:
        across, up = edges(ds, x, y)
        for i, region in enumerate(found):
            if region.code in marks:
                write_in(ax, across, up, np.atleast_2d(index), i, marks[region.code])
        survivors.draw(ax, across, up)
        earlier = len(ax.lines)
        draw_curves(ax, curves_of(whole, curves), x, y)
        if black.any():
            lines = [line for line in ax.lines[earlier:] if line.get_linestyle() != "None"]
            whiten(ax, lines, outline(across, up, np.atleast_2d(black)))
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def regions_of(ds: xr.Dataset, marks: Mapping[int, str]) -> tuple[list[Region], np.ndarray]:
    """The regions in the legend's order, and each cell's place among them."""
    code = ds["regime"].values.astype(int)
    repeated = ds["n_attractors"].values.astype(int) - np.bitwise_count(code & ~NOT_ATTRACTORS)
    repeated, shades = repeated.clip(0, MOST_REPEATED) * (code != 0), MOST_REPEATED + 1
    known = code & ~Kind.UNRESOLVED.value
    keys = np.where(known != 0, shades * known + repeated, shades * code)
    unique, inverse = np.unique(keys, return_inverse=True)
    found = [Region(*divmod(int(key), shades)) for key in unique]
    ordered = sorted(found, key=lambda region: (region.attractors == 0, region.attractors, region))
    # Numbered regions are listed first, in the order of their numbers.
    ordered.sort(key=lambda region: (region.code not in marks, marks.get(region.code, "")))
    return ordered, np.array([ordered.index(region) for region in found])[inverse].reshape(code.shape)
