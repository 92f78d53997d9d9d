"""The box of starts at each point: the starts themselves, and the units that it gives the kernels."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecokernels.system import Array
from ecosweep.engine.cache import remembered
from ecosweep.language.equations import box_ends
from ecosweep.studies.study import Study


@lru_cache(maxsize=8)
def _sobol(dimensions: int, count: int, seed: int) -> Array:
    def draw() -> Array:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return qmc.Sobol(dimensions, rng=seed).random(count)

    # On disk, because importing scipy.stats takes longer than a small study.
    return remembered(repr(("sobol", dimensions, count, seed)), draw)


class Boxes(NamedTuple):
    """Each shaped (states, points)."""

    low: Array
    high: Array
    populations: Array
    units: Array

    def starts(self, study: Study) -> Array:
        """Shaped (states, points, starts)."""
        if study.start_list is not None:
            return np.repeat(study.start_list.T[:, None], self.low.shape[1], axis=1)
        shares = _sobol(len(self.low), study.n_starts, study.seed).T
        return self.low[..., None] + (self.high - self.low)[..., None] * shares[:, None]

    def coordinates(self, states: Array) -> Array:
        """The kernels' coordinates of states shaped (states, points, any)."""
        x = states / self.units[..., None]
        with np.errstate(all="ignore"):
            return np.log(x, out=x, where=self.populations[..., None])

    def states(self, x: Array, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.populations, np.exp(x), x) * self.units[:, point]


def boxes(study: Study, values: Mapping[str, Any]) -> Boxes:
    low, high = box_ends(study.box, values)
    kinds = np.array([[state.kind] for state in study.model.states.values()])
    size = np.select([kinds == "angle", (kinds == "real") & (high > low)], [1.0, high - low], abs(high))
    return Boxes(low, high, kinds == "population", np.where(size > 0, size, 1.0))
