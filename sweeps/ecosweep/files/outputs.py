"""The one way to write a user's file: whole or not at all, and with nothing lost.

A CSV file has no place for a mark that every reader would skip. So our outputs are known by their checksums,
which the cache remembers. A checksum that is forgotten costs one needless backup.
"""

import hashlib
import itertools
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecosweep.files import cache
from ecosweep.messages.errors import InputError

#: How many outputs are remembered. Each takes an empty file.
REMEMBERED = 4096


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A file to write to, which takes the place of `path` only once it is complete.

    What is there is first kept as a numbered backup, unless it is empty or our own unchanged output.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, which must stay what it is
        return
    target = path.resolve()
    # Libraries take the format from the ending.
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        try:
            draft.touch()
        except OSError as error:  # before the work, and under the name that the user gave
            raise OSError(error.errno, error.strerror, str(path)) from None
        yield draft
        _remember(draft)  # first, since a file that would not change needs no backup
        if target.exists():
            with suppress(OSError):
                shutil.copymode(target, draft)
            if target.stat().st_size and not _is_ours(target):
                kept = _keep(target)
                print(f"ecosweep: {path} held other contents, which are kept as {kept}", file=sys.stderr)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _keep(path: Path) -> Path:
    """As `cp --backup=numbered` names it, so that a script's `*.csv` does not pick it up."""
    pattern = re.compile(re.escape(path.name) + r"\.~([0-9]+)~")
    taken = [int(found[1]) for name in os.listdir(path.parent) if (found := pattern.fullmatch(name))]
    for number in itertools.count(max(taken, default=0) + 1):
        backup = path.with_name(f"{path.name}.~{number}~")
        try:
            os.link(path, backup)
        except FileExistsError:  # another writer was quicker
            continue
        except OSError:  # this file system has no links
            path.rename(backup)
        break
    return backup


def _record(path: Path) -> Path:
    with path.open("rb") as file:
        return cache.folder() / "outputs" / hashlib.file_digest(file, "sha256").hexdigest()


def _is_ours(path: Path) -> bool:
    try:
        return _record(path).exists()
    except OSError:
        return False


def _remember(path: Path) -> None:
    with suppress(OSError):
        record = _record(path)
        record.parent.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        record.parent.mkdir(exist_ok=True)
        record.touch()
        if len(records := list(record.parent.iterdir())) > REMEMBERED:
            for old in sorted(records, key=os.path.getmtime)[: REMEMBERED // 4]:
                old.unlink()
