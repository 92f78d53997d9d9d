"""A small study, and comparing stores. Shared by the tests of the store and of running."""

from pathlib import Path

import ecosweep

# 24 chunks over a window with three regimes and a bistable band.
SMALL = """
model = "koehnke"
chunk = 2
[sweep]
nu = { from = 1.1, to = 1.6, points = 6 }
C = { from = 18, to = 32, points = 8 }
[starts]
count = 4
"""
CHUNKS = 24


def study(**keys):
    sweep = {"nu": [1.2, 1.38, 2.0], "C": [15, 24.3, 30, 45]}
    return ecosweep.Study(**{"model": "koehnke", "sweep": sweep, "starts": 4} | keys)


def contents(store):
    """Every file and folder, so that equal stores are equal to the byte."""
    return {str(p.relative_to(store)): p.is_file() and p.read_bytes() for p in Path(store).rglob("*")}


def done(store):
    return len([path for path in Path(store, "regime").glob("c.*") if path.suffix != ".partial"])


def lose(store, *keys):
    for key in keys:
        Path(store, key).unlink()
