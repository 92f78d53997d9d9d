"""Whether a file of an array is as it was written."""

import google_crc32c
from numcodecs import Blosc, Zstd

from ecosweep.messages.keys import Table

# The frame header of a coordinate's Zstandard file, with the header of one block; and Blosc's header.
_LEAST_FRAME, _BLOSC_HEADER = 9, 16


def codecs(array: Table) -> list[str]:
    return [codec["name"] for codec in array["codecs"]]


def is_intact(file: bytes | None, array: Table) -> bool:
    """`array` is its metadata. Format 1 has no checksums, so there a file is trusted if it decodes."""
    if not file:
        return False
    if codecs(array)[-1] == "crc32c":
        return len(file) > 4 and google_crc32c.value(file[:-4]) == int.from_bytes(file[-4:], "little")
    try:
        if codecs(array)[-1] != "blosc":
            return len(file) >= _LEAST_FRAME and bool(len(Zstd().decode(file)))
        # Blosc would read past the end of a file that is cut short.
        stated = int.from_bytes(file[12:_BLOSC_HEADER], "little")
        return stated == len(file) >= _BLOSC_HEADER and bool(len(Blosc().decode(file)))
    except (RuntimeError, ValueError):
        return False
