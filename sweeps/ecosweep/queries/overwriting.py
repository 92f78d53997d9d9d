"""An export takes the place only of a file of its kind: any other name is likely to be a slip."""

import csv
import os
from pathlib import Path

from ecosweep.messages.errors import InputError
from ecosweep.queries.habitat import NUMBERS

#: How much of a file is read to recognise it.
_HEAD = 2**16


def _columns(head: bytes) -> list[str]:
    return next(csv.reader(head.decode("utf-8-sig", "replace").replace("\0", "").splitlines()[:1]), [])


def _head(path: str | os.PathLike[str]) -> bytes:
    """Empty where there is nothing to lose: no file, an empty one, a pipe or a device."""
    if not Path(path).is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(_HEAD)


def _refusal(path: str | os.PathLike[str], kind: str) -> InputError:
    return InputError(
        f"{path} exists and is not {kind}, so it was left as it is. Give another name, or delete it first."
    )


def check_table(path: str | os.PathLike[str]) -> None:
    kinds = ({"regime", "n_attractors", "attractor", "kind"}, {"flag", *NUMBERS})
    if (head := _head(path)) and not any(columns <= set(_columns(head)) for columns in kinds):
        raise _refusal(path, "an earlier export of a result's table")


def check_curves(path: str | os.PathLike[str]) -> None:
    if (head := _head(path)) and _columns(head)[:2] != ["curve", "type"]:
        raise _refusal(path, "an earlier export of curves")


def check_netcdf(path: str | os.PathLike[str]) -> None:
    if (head := _head(path)) and not head.startswith((b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise _refusal(path, "a NetCDF file")
