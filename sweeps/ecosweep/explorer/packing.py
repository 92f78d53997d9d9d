"""Arrays as short text. `web/unpack.js` reads it."""

import base64
import zlib

import numpy as np

#: Stored numbers keep this many significant digits: what is read off a screen, and two bits a point.
DIGITS = 4
#: Magnitudes are kept between ten to the minus and to the plus this power. Less is zero.
DECADES = 300
#: A share, of a box or of a period, is a whole number of these: finer than any season that can be felt.
GRAIN = 2.0**-26
#: Stands for a share that is missing or too large.
NO_SHARE = -(2**31)


def squeezed(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()


def decimals(values: np.ndarray) -> np.ndarray:
    """Each value's rank among the numbers of `DIGITS` digits, so that a smooth field stays smooth.

    Zero is 0, and anything that is not finite is 1.
    """
    size = np.abs(values)
    usable = (size >= 10.0**-DECADES) & (size <= 10.0**DECADES)
    size, least = np.where(usable, size, 1.0), 10 ** (DIGITS - 1)
    decade = np.floor(np.log10(size))
    rank = (decade + DECADES) * 9 * least + np.rint(size / 10**decade * least) - least + 2
    return np.where(usable, np.copysign(rank, values), ~(np.abs(values) < 1)).astype(np.int32)


def grains(shares: np.ndarray) -> np.ndarray:
    whole = np.rint(shares / GRAIN)
    return np.where(np.abs(whole) < -NO_SHARE, whole, NO_SHARE).astype(np.int32)


def series(rows: np.ndarray) -> str:
    """Rows of 32-bit integers, each as itself or as its first or second differences, whichever is smallest.

    A row is that order in one byte, then the lowest bytes of all its entries, then the next, and so on.
    """
    parts = []
    for row in rows.astype(np.int32, copy=False):
        orders = [row]
        for _ in range(2):
            orders.append(np.diff(orders[-1], prepend=np.int32(0)))
        # The sign goes in the lowest bit, which leaves the higher bytes of small numbers zero.
        folded = [((each << 1) ^ (each >> 31)).view(np.uint32) for each in orders]
        order = int(np.argmin([np.minimum(each, 8).sum() + np.count_nonzero(each) for each in folded]))
        parts += [bytes([order]), folded[order].astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()]
    # What is left is runs and noise. A search for longer repeats takes more time and more room.
    return squeezed(b"".join(parts), zlib.Z_RLE)


def floats(values: np.ndarray) -> str:
    """Exactly."""
    return squeezed(np.asarray(values, "<f8").tobytes())
