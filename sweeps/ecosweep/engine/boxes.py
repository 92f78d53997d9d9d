"""The box of starts at each point: the starts themselves, and the units that it gives the kernels."""

from __future__ import annotations

import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecokernels.system import Array
from ecosweep.engine.cache import remembered
from ecosweep.language.equations import Equations, box_ends
from ecosweep.language.expressions import Values
from ecosweep.studies.study import Study, survey_of


@lru_cache(maxsize=8)
def _sobol(dimensions: int, count: int, seed: int) -> Array:
    def draw() -> Array:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return qmc.Sobol(dimensions, rng=seed).random(count)

    # On disk, because importing scipy.stats takes longer than a small study.
    return remembered(repr(("sobol", dimensions, count, seed)), draw)


def starts(study: Study, values: Values) -> Array:
    """Shaped (states, points, starts)."""
    sampled = study.start_list is None
    return survey_of(study).starts(
        values, _sobol(len(study.box), study.n_starts, study.seed).T if sampled else None
    )


class Boxes(NamedTuple):
    """Each shaped (states, points)."""

    low: Array
    high: Array
    populations: Array
    units: Array

    def coordinates(self, states: Array) -> Array:
        """The kernels' coordinates of states shaped (states, points, any)."""
        x = states / self.units[..., None]
        with np.errstate(all="ignore"):
            return np.log(x, out=x, where=self.populations[..., None])

    def states(self, x: Array, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.populations, np.exp(x), x) * self.units[:, point]


def boxes(model: Equations, values: Values) -> Boxes:
    low, high = box_ends({id: state.starts for id, state in model.states.items()}, values)
    kinds = np.array([[state.kind] for state in model.states.values()])
    size = np.select([kinds == "angle", (kinds == "real") & (high > low)], [1.0, high - low], abs(high))
    populations = np.array([[state.is_population] for state in model.states.values()])
    return Boxes(low, high, populations, np.where(size > 0, size, 1.0))
