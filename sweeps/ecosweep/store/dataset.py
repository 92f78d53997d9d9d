"""A store as an xarray Dataset."""

from __future__ import annotations

import functools
import os
from typing import TYPE_CHECKING, Any

from ecosweep.store import identity
from ecosweep.store.location import RUNS, Location
from ecosweep.store.root import ROOT, finished_root, read_root, spare

if TYPE_CHECKING:
    import xarray as xr


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not, as a lazy Dataset. `store` is a path, a zip file or an fsspec URL."""
    location = Location.of(store)
    from ecosweep.store.archive import for_reading

    return read(for_reading(location), lazy=True)


def read(location: Location, *, lazy: bool) -> xr.Dataset:
    root = finished_root(location)
    import xarray as xr

    from ecosweep.store.damage import Checked, Inspection

    # xarray's annotation leaves out zarr's stores.
    source: Any = Checked(location.zarr_store(read_only=True), Inspection(location, root), root)
    dataset = xr.open_dataset(source, engine="zarr", zarr_format=3, chunks={} if lazy else None)
    for variable in dataset.variables.values():
        # The transposition would follow a selection into `to_zarr`, with the wrong number of dimensions.
        variable.encoding.pop("filters", None)
    return dataset if lazy else dataset.load().drop_encoding()


def vouched(ds: xr.Dataset) -> xr.Dataset:
    """A Dataset that plain xarray opened from a folder, with the checks and attributes that `open` gives."""
    source = ds.encoding.get("source")
    if not isinstance(source, str) or not os.path.isfile(os.path.join(source, ROOT)):
        return ds
    location = Location.of(source)
    if not identity.names_a_study(ds.attrs) and (copy := spare(location)):
        ds = ds.assign_attrs(copy["attributes"] | ds.attrs)
    # What is in memory no longer depends on the files.
    if identity.names_a_study(ds.attrs) and any(variable.chunks for variable in ds.variables.values()):
        folders = (entry for entry in os.scandir(source) if entry.is_dir() and entry.name != RUNS)
        _inspect(location, max((folder.stat().st_mtime_ns for folder in folders), default=0))
    return ds


@functools.lru_cache(maxsize=16)
def _inspect(location: Location, changed: int) -> None:
    """Once, and again whenever a file has come or gone."""
    from ecosweep.store.damage import Inspection

    if (root := read_root(location)) and root.get("consolidated_metadata"):
        Inspection(location, root).check_all()
