"""The files of an empty store: its metadata and its coordinates."""

import json
import warnings
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, TransposeCodec
from zarr.storage import MemoryStore

from ecosweep.problem import Problem
from ecosweep.tiling import tile_shape

ROOT = "zarr.json"

# "c.3.0.0" and not "c/3/0/0": a folder for each chunk would take more room than most chunks do.
_FLAT_KEYS: Any = {"name": "default", "separator": "."}


def skeleton(problem: Problem, attrs: dict[str, Any]) -> dict[str, bytes]:
    """The contents by key. The root's metadata is consolidated."""
    files: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(files), attributes=attrs)
    coordinates = problem.coordinates()
    for name, coordinate in coordinates.items():
        values = np.asarray(coordinate.values)
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind in "OUT" else values.dtype,
            dimension_names=(coordinate.dim,),
            attributes=dict(coordinate.attrs),
            chunk_key_encoding=_FLAT_KEYS,
        )
        array[:] = values

    chunk = tile_shape(problem.block_shape() or problem.shape, problem.chunk_points())
    for name, variable in problem.variables().items():
        dims = problem.dims + variable.dims
        trailing = tuple(len(coordinates[dim].values) for dim in variable.dims)
        columns = [key for key, column in coordinates.items() if key != column.dim and column.dim in dims]
        # Stored with the axes last, a slot's values vary smoothly and its neighbours' are mostly empty.
        axes_last = (*range(len(chunk), len(dims)), *range(len(chunk)))
        group.create_array(
            name,
            shape=problem.shape + trailing,
            chunks=chunk + trailing,
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=dims,
            attributes=dict(variable.attrs) | ({"coordinates": " ".join(columns)} if columns else {}),
            filters=[TransposeCodec(order=axes_last)] if trailing and chunk else None,
            compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
            chunk_key_encoding=_FLAT_KEYS,
        )

    with warnings.catch_warnings():
        # zarr notes that this is not in its specification yet, but xarray warns of a store without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def unconsolidated(root: bytes) -> bytes:
    return json.dumps(json.loads(root) | {"consolidated_metadata": None}).encode()
