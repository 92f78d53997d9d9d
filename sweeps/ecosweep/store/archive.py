"""A zipped store, read in place."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import ZipStore

from ecosweep.messages.errors import InputError
from ecosweep.store.location import Location
from ecosweep.store.root import ROOT


def for_reading(location: Location) -> Location:
    return Archive(location.address) if location.is_zipped() else location


@dataclass(frozen=True)
class Archive(Location):
    """Of the store's files, or of its folder."""

    remedy: ClassVar[str] = "Unpack it, and `ecosweep run` with the same study mends it."

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        try:
            return zipfile.ZipFile(self.address)
        except zipfile.BadZipFile:
            raise InputError(
                f"{self} is a zip archive that is cut short or damaged. Copy it again."
            ) from None

    @cached_property
    def _prefix(self) -> str:
        roots = {name.removesuffix(ROOT) for name in self._zip.namelist() if os.path.basename(name) == ROOT}
        depth = min((root.count("/") for root in roots), default=0)
        tops = sorted(root for root in roots if root.count("/") == depth)
        if len(tops) > 1:
            raise InputError(
                f"{self} holds more than a store: {tops[0]}, {tops[1]}. Unpack it, and name one."
            )
        return tops[0] if tops else ""

    @property
    def folder(self) -> None:
        return None

    def is_file(self) -> bool:
        return True

    def zarr_store(self, *, read_only: bool) -> ZipStore:
        return _Members(self)

    def read(self, key: str) -> bytes | None:
        try:
            return self._zip.read(self._prefix + key)
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error):
            raise InputError(f"{self} is a zip archive in which {key} is damaged. Copy it again.") from None

    def names(self, key: str = "") -> list[str]:
        start = f"{self._prefix}{key}/" if key else self._prefix
        inside = (name.removeprefix(start) for name in self._zip.namelist() if name.startswith(start))
        return sorted({name.partition("/")[0] for name in inside if name})

    def __reduce__(self) -> tuple[object, ...]:
        return Archive, (self.address,)


class _Members(ZipStore):
    """zarr's own takes the store to be at the archive's top."""

    def __init__(self, archive: Archive) -> None:
        super().__init__(archive.address, mode="r")
        self._archive = archive

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            return await super().get(self._archive._prefix + key, prototype, byte_range)
        return None if (file := self._archive.read(key)) is None else prototype.buffer.from_bytes(file)

    async def exists(self, key: str) -> bool:
        return await super().exists(self._archive._prefix + key)
