"""A store as an xarray Dataset."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from ecosweep.store.location import Location

if TYPE_CHECKING:
    import xarray as xr


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not, as a lazy Dataset. `store` is a path or an fsspec URL."""
    return read(Location.of(store), lazy=True)


def read(location: Location, *, lazy: bool) -> xr.Dataset:
    from ecosweep.store.store import finished_root

    finished_root(location)
    import xarray as xr

    source: Any = location.zarr_store(read_only=True)  # xarray's annotation leaves out zarr's stores
    dataset = xr.open_dataset(source, engine="zarr", zarr_format=3, chunks={} if lazy else None)
    return dataset if lazy else dataset.load().drop_encoding()
