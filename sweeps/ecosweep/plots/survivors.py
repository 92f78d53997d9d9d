"""Who survives where, on a map whose regimes alone do not say."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ecosweep.plots import cells, style, view
from ecosweep.queries import grid

#: More names than this would cover the map, so only the largest parts get theirs.
MOST_NAMED = 8
#: Longer lists of survivors, in characters, fit neither in a region nor in a legend.
LONGEST = 48


class Survivors:
    """Each cell's survivors, attractor by attractor. `regions` numbers the cells that look alike."""

    def __init__(self, ds: xr.Dataset, regions: np.ndarray) -> None:
        states = grid.study(ds).model.states
        self.names = [name for name, state in states.items() if state.is_population]
        self.regions = regions
        #: For each cell, its row of `sets`; -1 if that is not known.
        self.index = np.full(regions.shape, -1)
        #: Each row has a bit mask over `names` for each attractor, and -1 for each unused slot.
        self.sets = np.empty((0, 0), int)
        whole = {"state": len(states), "attractor": grid.study(ds).attractors}
        if not {"kind", "survives"} <= ds.keys() or any(ds.sizes.get(d) != n for d, n in whole.items()):
            return
        if not 1 < len(self.names) < 63:
            return
        bits = xr.DataArray(1 << np.arange(len(self.names)), dims="state")
        masks = (ds["survives"].sel(state=self.names).astype(bool) * bits).sum("state")
        masks = masks.where(ds["kind"] != 0, -1).transpose(*grid.axes(ds), "attractor")
        rows = np.sort(masks.values.reshape(regions.size, -1), axis=1)
        index = np.zeros(len(rows), int)
        for column in rows.T:  # far quicker than np.unique over rows
            values, rank = np.unique(column, return_inverse=True)
            _, first, index = np.unique(index * len(values) + rank, return_index=True, return_inverse=True)
        self.sets = rows[first]
        integrated = grid.integrated(ds).values.reshape(regions.shape)
        known = np.where(integrated, index.reshape(regions.shape), np.nan)
        if "computed" in ds:
            known = view.from_nearest(known, regions, integrated)
        self.index = np.nan_to_num(known, nan=-1).astype(int)

    def alternatives(self, region: int) -> str:
        """Such as "A or B", if the region's attractors keep different populations, alike in all its cells."""
        rows = self._rows(region)
        return self._words(rows[0]) if len(rows) == 1 and len(set(self.sets[rows[0]]) - {-1}) > 1 else ""

    def draw(self, ax: Axes, across: np.ndarray, up: np.ndarray) -> None:
        """Part a region where its survivors change, and name them in each part."""
        split = [(region, self._rows(region)) for region in np.unique(self.regions)]
        parts = [
            (self.regions == each) & (self.index == row)
            for each, rows in split
            if len(rows) > 1
            for row in rows
        ]
        if not parts:
            return
        lines = cells.borders(across, up, self.index, np.where(self.index < 0, -1, self.regions))
        if len(lines):
            look: style.Look = {"colors": style.LINES[3], "linewidths": 1.2, "label": "change of survivors"}
            ax.add_collection(LineCollection(lines, **look), autolim=False)
        for part in sorted(parts, key=np.count_nonzero, reverse=True)[:MOST_NAMED]:
            if words := self._words(self.index[part][0]):
                cells.name_in(ax, across, up, part, words)

    def _rows(self, region: int) -> np.ndarray:
        return np.unique(self.index[(self.regions == region) & (self.index >= 0)])

    def _words(self, row: int) -> str:
        masks = np.unique(self.sets[row][self.sets[row] >= 0])
        kept = [[name for i, name in enumerate(self.names) if mask >> i & 1] for mask in masks]
        if sum(len(name) + 3 for names in kept for name in names) > LONGEST:
            return ""
        return " or ".join(" + ".join(map(style.symbol, names)) or "none" for names in kept)
