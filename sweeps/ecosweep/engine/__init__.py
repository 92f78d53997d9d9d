"""From a study's parameter points to arrays of results. Internal; JAX is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ecosweep.engine import boxes
from ecosweep.engine.cache import compile_seconds
from ecosweep.language.expressions import Values

if TYPE_CHECKING:
    from jax import Device

    from ecokernels.layout import Sizes
    from ecokernels.system import Array
    from ecosweep.studies.study import Study

__all__ = ["batch_points", "chunk_points", "classify", "compile_seconds", "equilibria", "starts"]

# Pairs in a chunk. A planar chunk takes a second or two, which dwarfs its fixed costs. With more states an
# orbit may be chaotic and take a thousand times the steps, and a killed run loses its batches in hand.
PLANAR_CHUNK, OTHER_CHUNK = 2**18, 2**12
# Those of the second kind that a core takes at once. Every batch ends with a few slow orbits in idle lanes.
CHUNKS_A_BATCH = 4
# Pairs that a GPU is given at once: enough to refill its lanes, though the screen clears most planar starts.
PLANAR_BATCH, OTHER_BATCH = 2**23, 2**20


def classify(
    study: Study, values: Values, *, device: Device | None = None, sizes: Sizes | None = None
) -> dict[str, Array]:
    """The store's variables, points first, for `values`: a number or a row of numbers for every parameter.

    It uses one core, may be called from several threads, and gives a point the same result in any company.
    """
    from ecosweep.engine import points

    return points.classify(study, values, device, sizes)


def equilibria(study: Study, values: Values) -> dict[str, Array]:
    """A row for each equilibrium: `point`, `state`, `eigenvalues` (NaN if singular) and `stable`."""
    from ecosweep.engine import points

    return points.equilibria(study, values)


def starts(study: Study, values: Values) -> Array:
    """The study's starts, shaped (points, starts, states)."""
    return boxes.starts(study, values).transpose(1, 2, 0)


def _points_for(study: Study, planar_pairs: int, other_pairs: int) -> int:
    model = study.model
    planar = len(model.states) + (model.forcing_period is not None) <= 2 and not model.pulses
    # However few the starts, each point has its equilibria, its probes and its row of the store.
    return max(1, (planar_pairs if planar else other_pairs) // max(study.n_starts, 16))


def chunk_points(study: Study) -> int:
    """Points in a chunk of the store, on any device."""
    return _points_for(study, PLANAR_CHUNK, OTHER_CHUNK)


def batch_points(study: Study, platform: str) -> int:
    """Points to classify in one call. A device with too little memory takes them in parts."""
    if platform == "cpu":
        return _points_for(study, PLANAR_CHUNK, OTHER_CHUNK * CHUNKS_A_BATCH)
    return _points_for(study, PLANAR_BATCH, OTHER_BATCH * 4 // max(len(study.model.states), 4))
