"""Stable and unstable equilibria at every point, computed from the model that the store holds."""

import numpy as np
import xarray as xr

from ecosweep.dynamics.steady_states import find_equilibria, require_autonomous
from ecosweep.queries import grid
from ecosweep.studies.study import survey_of


def equilibria(ds: xr.Dataset) -> xr.Dataset:
    study = grid.study(ds)
    require_autonomous(study.model)
    axes = grid.axes(ds)
    shape = tuple(ds.sizes[axis] for axis in axes)
    found = find_equilibria(survey_of(study), grid.parameters(ds))
    order = np.lexsort((*found["state"].T[::-1], found["point"]))
    points = found["point"][order]
    slots = np.arange(len(points)) - np.searchsorted(points, points)
    width = int(slots.max(initial=0)) + 1

    def spread(values: np.ndarray, fill: float | bool) -> np.ndarray:
        padded = np.full((grid.size(ds), width, *values.shape[1:]), fill, values.dtype)
        padded[points, slots] = values[order]
        return padded.reshape(*shape, *padded.shape[1:])

    dims = (*axes, "equilibrium")
    return xr.Dataset(
        {
            "value": ((*dims, "state"), spread(found["state"], np.nan)),
            "eigenvalues": ((*dims, "mode"), spread(found["eigenvalues"], np.nan)),
            "stable": (dims, spread(found["stable"], False)),
        },
        coords={**ds["regime"].coords, "state": np.array(list(study.model.states), object)},
    )
