"""What is found: a curve in the window, with what it does to the attractors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curve:
    """A polyline, or a single point. Sets of populations are bit masks over the model's states."""

    type: str
    #: Rows of shares of the window, in order along the curve.
    points: np.ndarray
    #: The survivors of each rest state that may appear or lose its stability here.
    rests: tuple[int, ...] = ()
    #: The survivors of the cycle that begins or ends here, and at each point whether that cycle is stable.
    cycle: int = 0
    stable_cycle: np.ndarray | None = None
    #: The survivors of cycles that may end here too, because their loop has run into this curve.
    absorbed: tuple[int, ...] = ()


def distance(points: np.ndarray, line: np.ndarray) -> np.ndarray:
    """From each point to the nearest place on a polyline, in any number of dimensions."""
    if not len(points):
        return np.empty(0)
    start, chord = (line[:-1], np.diff(line, axis=0)) if len(line) > 1 else (line, np.zeros_like(line))
    length = np.maximum((chord**2).sum(axis=1), np.finfo(float).tiny)
    found = []
    for block in np.array_split(points, 1 + points.size * len(start) // 2**20):
        offset = block[:, None] - start
        along = np.clip(np.einsum("psd,sd->ps", offset, chord) / length, 0, 1)
        found.append(np.linalg.norm(offset - along[..., None] * chord, axis=2).min(axis=1))
    return np.concatenate(found)


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` indices, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
