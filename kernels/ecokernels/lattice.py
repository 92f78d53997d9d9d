"""Points that are evenly spread, in any number of dimensions."""

import numpy as np

from ecokernels.system import Array


def spread(dimensions: int, count: int) -> Array:
    """Evenly spread points of the unit cube, by Roberts's additive recurrence."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + root ** -np.arange(1.0, dimensions + 1)[:, None] * np.arange(count)) % 1
