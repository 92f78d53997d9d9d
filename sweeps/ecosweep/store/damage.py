"""Telling a store that has lost a file from one that is unfinished. zarr reads both as fill values.

A chunk's marker is written last. So where the marker has its file, every variable that the store lists must
have one too, and any file that is there must be intact.
"""

import asyncio
import re
import sys
from collections.abc import Iterator
from typing import Self

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import WrapperStore

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Table
from ecosweep.store import identity
from ecosweep.store.checksums import codecs, is_intact
from ecosweep.store.location import RUNS, Location
from ecosweep.store.root import MARKERS, ROOT, arrays, encoded
from ecosweep.store.skeleton import FLAT_KEYS

CHUNK_KEY = re.compile(r"c(\.\d+)*")


class Inspection:
    """What a store's own metadata says that it must hold."""

    def __init__(self, location: Location, root: Table) -> None:
        self.location, self._attrs, listed = location, root["attributes"], arrays(root)
        # What xarray adds or copies has other keys, and no file for a chunk of fill values.
        self.arrays = {
            name: node
            for name, node in listed.items()
            if node["chunk_key_encoding"].get("configuration", {}).get("separator") == FLAT_KEYS["separator"]
        }
        self.marker = MARKERS.get(self._attrs["problem"], "")
        if self.marker not in self.arrays:
            self.arrays = {}
        self.variables = [name for name, node in self.arrays.items() if "blosc" in codecs(node)]
        #: Those whose files can be checked. What xarray copies keeps its checksums.
        self.checked = self.arrays | {
            name: node for name, node in listed.items() if codecs(node)[-1] == "crc32c"
        }
        self._edited = len(listed) > len(self.arrays) or bool(self._attrs.keys() - identity.ATTRIBUTES)
        self._told: set[str] = set()

    def marker_key(self, key: str) -> str:
        """The marker's file of the chunk that this file belongs to."""
        position = key.partition("/")[2].split(".")[: 1 + len(self.arrays[self.marker]["shape"])]
        return f"{self.marker}/{'.'.join(position)}"

    def error(self, key: str, fault: str) -> InputError:
        name = key.partition("/")[0]
        remedy = self.location.remedy if name in self.arrays else "xarray wrote it: save it again."
        return InputError(f'{self.location} is damaged: the variable "{name}" {fault} ({key}). {remedy}')

    def check(self, key: str, file: bytes | None) -> None:
        """Refuse a file that is not intact, or is missing although it was written."""
        name = key.partition("/")[0]
        if file is not None:
            if not is_intact(file, self.checked[name]):
                raise self.error(key, "has a file that is cut short or altered")
        elif name not in self.variables:
            if not identity.may_be_zeros(self._attrs, name, self.arrays[name]):
                raise self.error(key, "has lost its file")
        elif name == self.marker:
            # A copy of an unfinished store may have left out the hidden folder.
            if name not in self._told and RUNS not in self.location.names():
                self._tell(key, "No unfinished run is on record, so it may be lost")
            self._told.add(name)
        elif self._edited:
            self._tell(key, "It is lost, or held only fill values when xarray rewrote the store")
        else:
            raise self.error(key, "has lost a file")

    def _tell(self, key: str, cause: str) -> None:
        if (name := key.partition("/")[0]) not in self._told:
            self._told.add(name)
            print(
                f'ecosweep: in {self.location} the variable "{name}" lacks a file ({key}), which reads as '
                f"not computed. {cause}. {self.location.remedy}",
                file=sys.stderr,
            )

    def faults(self, *, contents: bool) -> Iterator[tuple[str, bytes | None]]:
        """The key and contents of each file of a finished chunk that is missing, or else not intact."""
        finished = sorted(filter(CHUNK_KEY.fullmatch, self.location.names(self.marker)))
        for name in self.variables:
            there = set(self.location.names(name))
            trailing = ".0" * (len(self.arrays[name]["shape"]) - len(self.arrays[self.marker]["shape"]))
            for file in (chunk + trailing for chunk in finished):
                key = f"{name}/{file}"
                if file not in there:
                    yield key, None
                elif contents and not is_intact(self.location.read(key), self.arrays[name]):
                    yield key, b""

    def lost_coordinates(self) -> Iterator[tuple[str, InputError]]:
        for name in self.arrays.keys() - self.variables:
            try:
                self.check(f"{name}/c.0", self.location.read(f"{name}/c.0"))
            except InputError as error:
                yield name, error

    def check_all(self) -> None:
        for _, error in self.lost_coordinates():
            raise error
        # Not every file is opened of a store that changes with each chunk.
        for key, file in self.faults(contents=RUNS not in self.location.names()):
            self.check(key, file)


class Checked(WrapperStore[Store]):
    """A store to read from, which checks each file as it is read, so that opening stays lazy."""

    def __init__(self, store: Store, inspection: Inspection, root: Table) -> None:
        super().__init__(store)
        self._inspection, self._root = inspection, root

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._inspection, self._root)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key == ROOT:
            return prototype.buffer.from_bytes(encoded(self._root))
        inspection, file = self._inspection, await self._store.get(key, prototype, byte_range)
        name, _, chunk = key.partition("/")
        known = inspection.arrays if file is None else inspection.checked
        if name not in known or not CHUNK_KEY.fullmatch(chunk.replace("/", ".")) or byte_range is not None:
            return file
        if file is None and name in inspection.variables:
            if not await self._store.exists(marker := inspection.marker_key(key)):
                await asyncio.to_thread(inspection.check, marker, None)
                return None
            file = await self._store.get(key, prototype)  # a run may have finished the chunk meanwhile
        inspection.check(key, None if file is None else file.to_bytes())
        return file
