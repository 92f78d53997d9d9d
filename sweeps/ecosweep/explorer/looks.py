"""How each point of the map looks, in the region map's colours and words."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.explorer.names import shown, untypeset
from ecosweep.plots import doubt, style
from ecosweep.plots.regions import regions_of
from ecosweep.plots.survivors import Survivors
from ecosweep.queries import grid

#: With more sets of survivors than this, they are left to a click: their names would fill the file.
MOST_SETS = 1024


class Looks(NamedTuple):
    #: For each point in order, its place in `described["looks"]`.
    cells: np.ndarray
    described: dict[str, Any]


def looks_of(ds: xr.Dataset) -> Looks:
    regions, index = regions_of(ds, {})
    index = np.atleast_1d(index)
    survivors = Survivors(ds, index)
    sets = survivors.index + 1 if len(survivors.sets) <= MOST_SETS else np.zeros_like(index)
    shape = (len(regions), 2, MOST_SETS + 1)
    keys = np.ravel_multi_index((index.ravel(), doubt.unresolved(ds).values.ravel(), sets.ravel()), shape)
    found, cells = np.unique(keys, return_inverse=True)
    black = [region.code == Kind.UNRESOLVED.value for region in regions]
    described = {
        "regions": [
            {
                "words": untypeset(region.words(None, survivors.alternatives(i))),
                "colour": region.colour,
                "computed": region.code != 0,
                "several": region.attractors > 1,
            }
            for i, region in enumerate(regions)
        ],
        "looks": [
            {
                "region": int(region),
                "doubt": bool(unresolved) and not black[region],
                "survivors": _alternatives(survivors, row - 1) if row else "",
            }
            for region, unresolved, row in zip(*np.unravel_index(found, shape), strict=True)
        ],
        "doubt": doubt.LABEL,
        "lines": style.LINES,
    }
    return Looks(cells, described)


def _alternatives(survivors: Survivors, row: int) -> str:
    kept = ([shown(id, grid.label(survivors.ds, id)[0]) for id in ids] for ids in survivors.communities(row))
    return " or ".join(" + ".join(names) or "none" for names in kept)
