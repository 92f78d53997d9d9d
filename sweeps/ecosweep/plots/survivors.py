"""Who survives where, on a map whose regimes alone do not say."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ecosweep.plots import cells, style, view
from ecosweep.queries import communities, grid

#: More names than this would cover the map, so only the largest parts get theirs.
MOST_NAMED = 8
#: Longer lists of survivors, in characters, fit neither in a region nor in a legend.
LONGEST = 48


class Survivors:
    """Each cell's survivors, attractor by attractor. `regions` numbers the cells that look alike."""

    def __init__(self, ds: xr.Dataset, regions: np.ndarray) -> None:
        self.ds, self.regions = ds, regions
        self.names: list[str] = []
        #: For each cell, its row of `sets`; -1 if that is not known.
        self.index = np.full(regions.shape, -1)
        #: Each row has a row of `kept` for each attractor, and -1 for each unused slot.
        self.sets = np.empty((0, 0), int)
        #: Each row is a mask over `names`.
        self.kept = np.empty((0, 0), bool)
        if not self.are_known(ds):
            return
        survives = communities.survivors(ds).transpose(*grid.axes(ds), "attractor", "state")
        used = (ds["kind"] != 0).transpose(*survives.dims[:-1]).values
        self.names, slots = list(survives["state"].values), np.full(used.shape, -1)
        # Reversed, so that communities are in the order of the states.
        kept, slots[used] = communities.distinct(survives.values[used][:, ::-1])
        self.kept = kept[:, ::-1]
        self.sets, index = communities.distinct(np.sort(slots.reshape(regions.size, -1), axis=1))
        integrated = grid.integrated(ds).values.reshape(regions.shape)
        known = np.where(integrated, index.reshape(regions.shape), np.nan)
        if "computed" in ds:
            known = view.from_nearest(known, regions, integrated)
        self.index = np.nan_to_num(known, nan=-1).astype(int)

    @staticmethod
    def are_known(ds: xr.Dataset) -> bool:
        study = grid.study(ds)
        whole = {"state": len(study.model.states), "attractor": study.attractors}
        return (
            {"kind", "survives"} <= ds.keys()
            and all(ds.sizes.get(dim) == size for dim, size in whole.items())
            and bool(communities.populations(ds))
        )

    def communities(self, row: int) -> list[list[str]]:
        """The different ones in a row of `sets`."""
        masks = self.kept[np.unique(self.sets[row][self.sets[row] >= 0])]
        return [[name for name, lives in zip(self.names, mask, strict=True) if lives] for mask in masks]

    def alternatives(self, region: int) -> str:
        """Such as "A or B", if the region's attractors keep different populations, alike in all its cells."""
        rows = self._rows(region)
        return self._words(rows[0]) if len(rows) == 1 and len(self.communities(rows[0])) > 1 else ""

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
        """With one population there are none, since the regime says it all."""
        return np.unique(self.index[(self.regions == region) & (self.index >= 0) & (len(self.names) > 1)])

    def _words(self, row: int) -> str:
        kept = self.communities(row)
        if sum(len(grid.label(self.ds, name)[0] or name) + 3 for names in kept for name in names) > LONGEST:
            return ""
        return " or ".join(
            " + ".join(style.named(self.ds, name) for name in names) or communities.NONE for names in kept
        )
