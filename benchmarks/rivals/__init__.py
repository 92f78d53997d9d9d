"""Other ways to draw a regime map, each set up as well as we know how."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Rival:
    """One compiled set-up of a tool. Only `integrate` is timed."""

    setting: str
    batch: int  # `integrate` takes any multiple of this many pairs
    integrate: Callable[[np.ndarray, np.ndarray], Any]  # (y, p), with the pairs along the second axis
    #: (what `integrate` returned, p) to a Kind for each pair; a row for each way of judging.
    judge: Callable[[Any, np.ndarray], np.ndarray] | None
