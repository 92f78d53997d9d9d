"""A study's starts, in a form that one copy serves all points if it can."""

import numpy as np

from ecosweep import engine
from ecosweep.language.equations import box_ends
from ecosweep.language.expressions import Values
from ecosweep.studies.study import Study

#: Points at which the starts are compared, and how far their shares of the box may differ by rounding.
TRIED, SAME = 64, 1e-9
#: Pairs that are placed at once.
BATCH = 2**18


def taken(values: Values, points: np.ndarray | slice) -> Values:
    return {name: value[points] if np.ndim(value) else value for name, value in values.items()}


def shares(study: Study, values: Values, count: int) -> np.ndarray:
    """Of the box, for the first `count` starts, by (point, start, state). An empty range counts as 1."""
    points, step, parts = max(map(np.size, values.values()), default=1), max(BATCH // study.n_starts, 1), []
    for first in range(0, points, step):
        some = taken(values, slice(first, first + step))
        low, high = box_ends(study.box, some).transpose(0, 2, 1)[:, :, None]
        parts.append((engine.starts(study, some)[:, :count] - low) / np.where(high != low, high - low, 1.0))
    return np.concatenate(parts)


def common(study: Study, values: Values, count: int) -> np.ndarray | None:
    """The listed starts, or the sampled ones' shares. None if these move, as on a total that is swept."""
    if study.start_list is not None:
        return study.start_list[:count]
    points = max(map(np.size, values.values()), default=1)
    tried = np.unique(np.r_[0, points - 1, np.random.default_rng(0).integers(points, size=TRIED)])
    found = shares(study, taken(values, tried), count)
    return found[0] if np.allclose(found, found[0], rtol=0, atol=SAME) else None
