"""The files of an empty store: its metadata and its coordinates."""

import json
import warnings
from typing import Any

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import BloscCodec, Crc32cCodec, TransposeCodec, ZstdCodec
from zarr.storage import MemoryStore

from ecosweep.messages.errors import InputError
from ecosweep.store.annotations import annotated
from ecosweep.store.problem import Problem
from ecosweep.store.tiling import Region, Tiling, tile_shape

# Each is a dozen files, and a run keeps a list of those that are missing.
MOST_CHUNKS = 5 * 10**7

# "c.3.0.0" and not "c/3/0/0": a folder for each chunk would take more room than most chunks do.
FLAT_KEYS: Any = {"name": "default", "separator": "."}


def tilings(problem: Problem) -> tuple[Tiling, Tiling]:
    """The chunks and the blocks of a new store."""
    chunks = Tiling(problem.shape, tile_shape(problem.block_shape() or problem.shape, problem.chunk_points()))
    if len(chunks) > MOST_CHUNKS:
        raise InputError(
            f"{problem.name}: the store would have {len(chunks):,} chunks, and the limit is {MOST_CHUNKS:,}. "
            "Set a larger chunk in the study, or use fewer points."
        )
    return chunks, Tiling(problem.shape, problem.block_shape() or chunks.tile)


def skeleton(problem: Problem, attrs: dict[str, Any]) -> dict[str, bytes]:
    """The contents by key. The root's metadata is consolidated."""
    files: dict[str, Buffer] = {}
    group = zarr.create_group(MemoryStore(files), attributes=attrs)
    coordinates, variables = annotated(problem)
    checksum = [Crc32cCodec()] if attrs["format_version"] > 1 else []
    for name, coordinate in coordinates.items():
        values = np.asarray(coordinate.values)
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind in "OUT" else values.dtype,
            dimension_names=(coordinate.dim,),
            attributes=dict(coordinate.attrs),
            compressors=[ZstdCodec(), *checksum],
            chunk_key_encoding=FLAT_KEYS,
            config={"write_empty_chunks": True},
        )
        array[:] = values

    chunk = tilings(problem)[0].tile
    for name, variable in variables.items():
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
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), *checksum],
            chunk_key_encoding=FLAT_KEYS,
        )

    with warnings.catch_warnings():
        # zarr notes that this is not in its specification yet, but xarray warns of a store without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def chunk_key(name: str, chunk: Region, chunk_shape: tuple[int, ...]) -> str:
    position = [side.start // length for side, length in zip(chunk, chunk_shape, strict=False)]
    return ".".join([f"{name}/c", *map(str, position), *["0"] * (len(chunk_shape) - len(chunk))])


def unconsolidated(root: bytes) -> bytes:
    return json.dumps(json.loads(root) | {"consolidated_metadata": None}).encode()
