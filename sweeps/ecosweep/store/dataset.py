"""A store as an xarray Dataset, and the way back from a Dataset to its study."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ecosweep import problems
from ecosweep.errors import InputError
from ecosweep.store import identity
from ecosweep.store.location import Location

if TYPE_CHECKING:
    import xarray as xr

    from ecosweep.problem import Problem
    from ecosweep.study import Study


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not, as a lazy Dataset. `store` is a path or an fsspec URL."""
    return read(Location.of(store), lazy=True)


def read(location: Location, *, lazy: bool) -> xr.Dataset:
    from ecosweep.store.store import finished_root

    finished_root(location)
    import xarray as xr

    dataset = xr.open_dataset(
        location.zarr_store(read_only=True), engine="zarr", zarr_format=3, chunks={} if lazy else None
    )
    return dataset if lazy else dataset.load().drop_encoding()


def problem_of(dataset: xr.Dataset) -> Problem:
    """The study of any kind that made a Dataset. Of a table, it has the rows that the Dataset still has."""
    identity.check_format(dataset.attrs, "this Dataset")
    study = identity.stored_study(dataset.attrs, lambda name: dataset[name].values)
    return problems.from_dict(dataset.attrs["problem"], study)


def study_of(dataset: xr.Dataset) -> Study:
    """The Study, with its Model, that made a regime map."""
    from ecosweep.regime_map import RegimeMap

    problem = problem_of(dataset)
    if not isinstance(problem, RegimeMap):
        raise InputError(f'this Dataset holds a "{problem.kind}" study, and not the regimes of an ODE model')
    return problem.study
