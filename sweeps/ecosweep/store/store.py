"""Creating a store, and writing its chunks so that a writer may be killed at any moment.

Every file is written whole or not at all, and its contents depend on the study alone. So a repeated write is
harmless, and order is enough for safety: creation begins with a root that names the study and ends by
consolidating that root; a chunk ends with its marker variable.
"""

import errno
import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, cast

import numpy as np
import zarr
from zarr.storage import StorePath

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.messages.keys import Table
from ecosweep.store import identity
from ecosweep.store.checksums import is_intact
from ecosweep.store.damage import CHUNK_KEY, Inspection
from ecosweep.store.frame import renew
from ecosweep.store.location import PARTIAL, Location
from ecosweep.store.problem import Arrays, Problem
from ecosweep.store.root import ROOT, Root, arrays, encoded, finished_root, parsed, read_root, spare_key
from ecosweep.store.skeleton import chunk_key, skeleton, unconsolidated
from ecosweep.store.tiling import Region, Tiling, tiles_of

_ROOT_DRAFT = re.compile(r"zarr\.[0-9a-f]{32}" + re.escape(PARTIAL))
_DIFFERENCES_SHOWN = 8
_BAD_PLACE = {errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT, errno.ENOTDIR, errno.EEXIST}
# By default zarr stores no file for a chunk of fill values, which would then look as if it were missing.
_KEEP_EMPTY_CHUNKS: Any = {"write_empty_chunks": True}


class Store:
    """A store whose creation has finished."""

    def __init__(self, location: Location, rebuild: Callable[[str, Table], Problem]) -> None:
        """`rebuild` makes the study from its kind and its stored keys."""
        self.location = location
        root, files = finished_root(location), location.zarr_store(read_only=False)
        self.attrs: Table = root["attributes"]
        self.inspection = Inspection(location, root)
        self._arrays: dict[str, zarr.Array] = {
            name: zarr.Array(zarr.AsyncArray(cast(Any, node), StorePath(files, name), _KEEP_EMPTY_CHUNKS))
            for name, node in arrays(root).items()
        }
        study = identity.stored_study(self.attrs, self._column)
        self.problem = rebuild(self.attrs["problem"], study)
        _check_whole_grid(location, root, self.problem)
        if study.get("sample"):
            self._check_draws(study["sample"]["parameters"])
        self.marker = self.problem.marker
        self.chunks = Tiling(self._arrays[self.marker].shape, self._arrays[self.marker].chunks)

    def _column(self, name: str) -> np.ndarray:
        if name in self.inspection.arrays:
            self.inspection.check(f"{name}/c.0", self.location.read(f"{name}/c.0"))
        return np.asarray(self._arrays[name][:])

    def _check_draws(self, names: Iterable[str]) -> None:
        """A library's random numbers may change between its versions, and every process draws its own."""
        drawn = self.problem.coordinates()
        if not all(np.allclose(self._column(id), drawn[id].values, rtol=1e-9, atol=0) for id in names):
            raise InputError(
                f"{self.location} holds other points than its [sample] gives here. It was made with "
                f"{self.attrs['versions']}: install that numpy and scipy, or choose another --out."
            )

    @classmethod
    def create(cls, location: Location, problem: Problem) -> "Store":
        """This study's store: new, finished after an interrupted creation, or with its frame renewed."""
        if is_ready(location, problem):
            _check_whole_grid(location, root := finished_root(location), problem)
            renew(location, root, problem)
        else:
            try:
                _create(location, problem)
            except OSError as error:
                if error.errno not in _BAD_PLACE:
                    raise
                raise InputError(
                    f"cannot create {location}: {error.strerror}. Choose another --out."
                ) from None
        return cls(location, lambda *_: problem)

    @cached_property
    def variables(self) -> list[str]:
        """Those that the store was made with: one from an earlier release goes on without the newer."""
        return [name for name in self.problem.variables() if name in self._arrays]

    @property
    def blocks(self) -> Tiling:
        """The units of work. They are the chunks, except in a refined study."""
        return Tiling(self.chunks.shape, self.problem.block_shape() or self.chunks.tile)

    def missing_chunks(self) -> np.ndarray:
        """The chunks that lack the file of any variable."""
        missing = np.zeros(self.chunks.counts, dtype=bool)
        for name in self.variables:
            absent = np.ones_like(missing)
            for key in filter(CHUNK_KEY.fullmatch, self.location.names(name)):
                absent[tuple(map(int, key.split(".")[1 : 1 + absent.ndim]))] = False
            missing |= absent
        return np.flatnonzero(missing)

    def damage(self, *, contents: bool) -> dict[str, list[int]]:
        """For each variable that has lost files, their chunks. With `contents`, altered ones too."""
        found: dict[str, list[int]] = {name: [] for name, _ in self.inspection.lost_coordinates()}
        for key, _ in self.inspection.faults(contents=contents):
            position = tuple(map(int, self.inspection.marker_key(key).split(".")[1:]))
            number = np.ravel_multi_index(position, self.chunks.counts) if position else 0
            found.setdefault(key.partition("/")[0], []).append(int(number))
        return found

    def discard_damage(self) -> None:
        """Chunks with an altered file then count as missing."""
        for key, file in list(self.inspection.faults(contents=True)):
            if file is not None:
                self.location.remove(key)

    def missing_blocks(self) -> np.ndarray:
        return self.blocks.holding(self.chunks, self.missing_chunks())

    def read_intact(self, region: Region, names: Iterable[str]) -> Arrays | None:
        """These variables over a region, or None if any variable is damaged there."""
        for chunk in tiles_of(region, self.chunks.tile):
            for name in self.variables:
                file = self.location.read(chunk_key(name, chunk, self._arrays[name].chunks))
                if not is_intact(file, self.inspection.arrays[name]):
                    return None
        try:
            arrays = {name: np.asarray(self._arrays[name][region]) for name in {self.marker, *names}}
        except (ValueError, RuntimeError):  # in format 1, a file may decode to the wrong size
            return None
        return arrays if arrays[self.marker].all() else None

    def write(self, chunk: Region, arrays: Arrays) -> None:
        self._check_unchanged()
        for name in sorted(arrays.keys() & self._arrays.keys(), key=lambda name: name == self.marker):
            self._arrays[name][chunk] = arrays[name]

    def note_device(self, device: str) -> None:
        """Add to the attribute that lists the devices on which the store was computed."""
        root = self._check_unchanged()
        devices = {*filter(None, root["attributes"]["device"].split("; ")), device}
        if (text := "; ".join(sorted(devices))) != root["attributes"]["device"]:
            root["attributes"]["device"] = text
            self.location.write(ROOT, encoded(root))
        # This gives a store of an earlier release its spare, too.
        if parsed(self.location.read(spare_key(self.marker))) != root:
            self.location.write(spare_key(self.marker), encoded(root))

    def remove_drafts(self) -> None:
        """Delete what killed writers left. Only for a complete store, in which nobody writes."""
        for folder in ("", *self._arrays):
            for name in self.location.names(folder):
                if name.endswith(PARTIAL):
                    self.location.remove(f"{folder}/{name}" if folder else name)

    @property
    def points(self) -> int:
        return math.prod(self.chunks.shape)

    def _check_unchanged(self) -> Root:
        # A worker can outlive its run, and the path can be given to another study meanwhile.
        root = read_root(self.location)
        if root is None or identity.differences(root["attributes"], self.attrs):
            raise EcosweepError(f"{self.location} was deleted or replaced while it was being written")
        return root


def is_ready(location: Location, problem: Problem) -> bool:
    """Whether this study's store is there already. Refuses a location that holds anything else."""
    remedy = "Nothing was changed. Choose another --out, or delete it yourself."
    # Listed first: another run may claim the folder between the two looks, but it writes its root first.
    occupied = location.is_file() or not all(map(_ROOT_DRAFT.fullmatch, location.names()))
    try:
        root = read_root(location)
    except InputError as error:
        raise InputError(f"{error}\n{remedy}") from None
    if root is None:
        if location.is_zipped():
            raise InputError(f"{location} is a zip archive, which can only be read. Unpack it first.")
        if occupied:
            raise InputError(f"{location} exists and is not an ecosweep store. {remedy}")
        return False
    if lines := identity.differences(root["attributes"], identity.attributes(problem), problem.unused_keys):
        if (more := len(lines) - _DIFFERENCES_SHOWN) > 0:
            lines[_DIFFERENCES_SHOWN:] = [f"and {more} more"]
        raise InputError("\n  ".join([f"{location} holds a different study:", *lines]) + f"\n{remedy}")
    return bool(root.get("consolidated_metadata"))


def _check_whole_grid(location: Location, root: Root, problem: Problem) -> None:
    if tuple(arrays(root).get(problem.marker, {}).get("shape", [0])) != problem.shape:
        raise InputError(
            f"{location} holds a selection of this study. It can be queried and plotted, but only the "
            "store that it came from can be run."
        )


def _create(location: Location, problem: Problem) -> None:
    files = skeleton(problem, identity.attributes(problem))
    root = files[spare_key(problem.marker)] = files.pop(ROOT)
    location.make_folder()
    location.write(ROOT, unconsolidated(root), replace=False)
    if is_ready(location, problem):  # of two studies that race for a folder, this refuses the loser
        return
    folders = {key.partition("/")[0] for key in files}
    for folder in folders:
        location.make_folder(folder)
    for key, data in files.items():
        location.write(key, data)
    if merged := folders - {*location.names()}:
        raise InputError(f'{location}: this file system takes "{min(merged)}" for another name. Rename it.')
    location.write(ROOT, root)
