"""Where a store is: a folder, or an fsspec URL."""

import contextlib
import os
import re
import shutil
import uuid
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from ecosweep.messages.errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem
    from zarr.abc.store import Store

#: The suffix of a file that is still being written, here and in zarr. A killed writer leaves such files.
PARTIAL = ".partial"
#: The folder of records that a store has from its first run until it is complete.
RUNS = ".runs"

_URL = re.compile(r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+://")
# Object stores have no folders, and asking for one would create a mistyped bucket.
_BUCKETED = {"s3", "s3a", "gs", "gcs", "abfs", "az", "oss"}


def _protocols(files: "AbstractFileSystem") -> set[str]:
    """Its own, and those behind it in a chain such as simplecache::s3://."""
    own = {files.protocol} if isinstance(files.protocol, str) else set(files.protocol)
    return own | (_protocols(files.fs) if "fs" in vars(files) else set())


@dataclass(frozen=True)
class Location:
    """An absolute address, which means the same to every worker. Keys are relative paths, with "/"."""

    address: str
    remedy: ClassVar[str] = "`ecosweep run` with the same study mends it."

    @classmethod
    def of(cls, where: str | os.PathLike[str]) -> "Location":
        if not isinstance(where, str | os.PathLike) or not (text := os.fspath(where)):
            raise InputError(f"a store is a path or a URL, such as results.zarr, not {where!r}")
        text = re.sub(r"^(file|local)://", "", text)
        return cls(text.rstrip("/") if _URL.match(text) else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.address

    @property
    def folder(self) -> Path | None:
        return None if _URL.match(self.address) else Path(self.address)

    @property
    def resolved(self) -> str:
        """The same by whichever link it is reached."""
        return os.path.realpath(self.address) if self.folder else self.address

    @property
    def in_memory(self) -> bool:
        """Whether no other process can see it."""
        return "memory://" in self.address and not self.folder

    def zarr_store(self, *, read_only: bool) -> "Store":
        from zarr.storage import FsspecStore, LocalStore

        if self.folder:
            return LocalStore(self.folder, read_only=read_only)
        return FsspecStore.from_url(self.address, read_only=read_only)

    def is_file(self) -> bool:
        return self._files.isfile(self._path())

    def is_zipped(self) -> bool:
        if not (self.folder and self.folder.is_file()):
            return False
        with self.folder.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"

    def read(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(self._path(key))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if there is none."""
        try:
            if self.folder:
                return os.listdir(self.folder / key)
            self._files.invalidate_cache()
            return [
                path.rstrip("/").rpartition("/")[2] for path in self._files.ls(self._path(key), detail=False)
            ]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def make_folder(self, key: str = "") -> None:
        if self.folder and key:  # without parents: a store that was deleted must not come back in part
            (self.folder / key).mkdir(exist_ok=True)
        elif _BUCKETED.isdisjoint(_protocols(self._files)):
            self._files.makedirs(self._path(key), exist_ok=True)
        elif not key and not self._files.exists(bucket := self._path().partition("/")[0]):
            raise InputError(
                f'cannot create {self}: there is no bucket "{bucket}" that you may use. '
                "Check its name, or create it first."
            )

    def write(self, key: str, data: bytes, *, replace: bool = True) -> None:
        """Write a file whole or not at all. Without `replace`, a file that is there already wins."""
        if not self.folder:
            if replace or self.read(key) is None:
                self._files.pipe_file(self._path(key), data)
            return
        target = self.folder / key
        draft = target.with_suffix(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            draft.write_bytes(data)
            if not replace:
                with contextlib.suppress(OSError):  # it exists, or this file system has no links
                    os.link(draft, target)
            if replace or not target.exists():
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._files.rm_file(self._path(key))

    def remove_folder(self, key: str = "") -> None:
        with contextlib.suppress(FileNotFoundError):
            if self.folder:  # not through fsspec, which takes "[" and "*" in a path for a pattern
                shutil.rmtree(self.folder / key)
            else:
                self._files.rm(self._path(key), recursive=True)

    def _path(self, key: str = "") -> str:
        root = self.address if self.folder else self._parsed[1]
        return f"{root}/{key}" if key else root

    @property
    def _files(self) -> "AbstractFileSystem":
        return self._parsed[0]

    @cached_property
    def _parsed(self) -> tuple["AbstractFileSystem", str]:
        import fsspec

        try:
            return fsspec.core.url_to_fs("/" if self.folder else self.address)
        except (ImportError, ValueError) as error:  # fsspec's message names the package to install
            raise InputError(f"{self}: {error}") from None

    def __reduce__(self) -> tuple[object, ...]:
        return Location, (self.address,)
