"""Which points a page shows, and which parameters go across, up and on sliders."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ecosweep.explorer import packing
from ecosweep.explorer.names import shown
from ecosweep.messages.errors import InputError
from ecosweep.plots import view
from ecosweep.queries import grid

#: Points on all sliders' maps together. The page unpacks these as it opens.
MOST_POINTS = 2**22
#: Entries of a table. They are kept exactly, and hardly compress.
MOST_ENTRIES = 2**17
NEEDED = ("n_attractors", "reason", "kind", "basin_fraction", "period", "exponent")
NEEDED_BY_STATE = ("minimum", "mean", "maximum", "survives")


@dataclass(frozen=True)
class Frame:
    #: The selection, and the points of it that are shown, with the dimensions (sliders..., y, x).
    whole: xr.Dataset
    ds: xr.Dataset
    x: str | None
    y: str | None
    sliders: list[str]

    @property
    def is_table(self) -> bool:
        return grid.axes(self.ds) == ["point"] and grid.is_table(self.ds)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Maps, rows and columns. A table is one row."""
        sizes = [self.ds.sizes[axis] for axis in grid.axes(self.ds)]
        *_, rows, columns = 1, 1, *sizes
        return math.prod(sizes[:-2]), rows, columns

    def described(self) -> dict[str, Any]:
        ds = self.ds
        varied = [name for name in grid.swept(ds) if ds[name].ndim]
        fixed = {name: float(ds[name]) for name in grid.swept(ds) if name not in varied}
        return {
            "varied": [self._parameter(name) for name in varied],
            "fixed": [
                {"label": shown(id, *grid.label(ds, id)), "value": value} for id, value in fixed.items()
            ],
            "parameters": list(({**grid.study(ds).parameters} | fixed).items()),
            "x": self.x,
            "y": self.y,
            "sliders": self.sliders,
            "shape": self.shape,
            "rows": packing.floats(ds["point"].values) if self.is_table else None,
            "whole": grid.size(self.whole),
        }

    def _parameter(self, name: str) -> dict[str, Any]:
        on_map = name in (self.x, self.y) and not self.is_table
        return {
            "name": name,
            "label": shown(name, *grid.label(self.ds, name)),
            "log": grid.is_log(self.ds, name),
            "values": packing.floats(self.ds[name].values),
            "edges": packing.floats(grid.cell_edges(self.ds, name) if on_map else np.empty(0)),
        }


def frame_of(ds: xr.Dataset, at: view.Where, x: str | None, y: str | None) -> Frame:
    whole = view.narrowed(ds, at)
    _check_complete(whole)
    axes = grid.axes(whole)
    table = bool(axes) and grid.is_table(whole)
    free = grid.swept(whole) if table else axes
    across, up, sliders = view.across_and_up(free, x, y)
    if table:
        return Frame(whole, grid.thinned(whole, MOST_ENTRIES // (len(free) + 1)), across, up, [])
    most = view.MOST_CELLS
    while most > 2 and math.prod(min(whole.sizes[axis], most) for axis in axes) > MOST_POINTS:
        most -= 1
    order = [*sliders, *filter(None, (up, across))]
    return Frame(whole, grid.thinned(whole, most).transpose(*order, ...), across, up, sliders)


def _check_complete(ds: xr.Dataset) -> None:
    study = grid.study(ds)  # refuses another kind of result
    for name in (*NEEDED, *NEEDED_BY_STATE, "outcome"):
        if name not in ds:
            raise InputError(f'the explorer needs the variable "{name}": select points, and not variables')
    for name in grid.swept(ds):
        if name not in ds.coords:
            raise InputError(f'the value of "{name}" has been dropped; select without drop=True')
    whole = {"state": list(study.model.states), "attractor": range(study.attractors)}
    for dim, labels in {**whole, "start": range(study.n_starts)}.items():
        if dim not in ds.dims or list(ds[dim].values) != list(labels):
            raise InputError(f'the explorer needs every {dim}: do not select on "{dim}"')
