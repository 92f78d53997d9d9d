"""Who survives: the populations that each attractor keeps."""

import numpy as np
import xarray as xr

from ecosweep.messages.errors import InputError
from ecosweep.messages.vocabulary import Label
from ecosweep.queries import grid
from ecosweep.studies.study import survey_of

NONE = "none"


def populations(ds: xr.Dataset) -> list[str]:
    """A state that only counts, such as a catch, is none."""
    study = grid.study(ds)
    states, counters = study.model.states, survey_of(study).counters
    kept = np.atleast_1d(ds["state"].values)
    return [id for id, state in states.items() if state.is_population and id in kept and id not in counters]


def survivors(ds: xr.Dataset) -> xr.DataArray:
    """`survives`, of the populations alone."""
    if not (names := populations(ds)):
        raise InputError("no state here is a population, so there is no community")
    survives = ds["survives"] if "state" in ds.dims else ds["survives"].expand_dims("state")
    return survives.sel(state=names).astype(bool)


def community(ds: xr.Dataset) -> xr.DataArray:
    survives = survivors(ds)
    names = survives["state"].values

    def words(rows: np.ndarray, used: np.ndarray) -> np.ndarray:
        text = np.full(used.shape, "", object)
        found, index = distinct(rows[used])
        text[used] = np.array([Label("+".join(names[row]) or NONE) for row in found], object)[index]
        return text

    named = xr.apply_ufunc(
        words,
        survives,
        grid.used(ds),
        input_core_dims=[["state"], []],
        dask="parallelized",
        output_dtypes=[object],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return named.rename("community").drop_attrs(deep=False)


def richness(ds: xr.Dataset, eligible: xr.DataArray) -> xr.DataArray:
    """The most survivors of any of these attractors."""
    counts = survivors(ds).sum("state").where(eligible, -1)
    most = counts.max("attractor") if "attractor" in ds.dims else counts
    return most.where(most >= 0)


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows, and each row's place among them: far quicker than `np.unique` over rows."""
    index = first = np.zeros(len(rows), int)
    for column in (np.packbits(rows, axis=1) if rows.dtype == bool else rows).T:
        values, rank = np.unique(column, return_inverse=True)
        _, first, index = np.unique(index * len(values) + rank, return_index=True, return_inverse=True)
    return rows[first], index
