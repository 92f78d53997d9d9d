"""The starts of a study: how many to draw and from what box, or a list of them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.language.expressions import evaluate
from ecosweep.language.scope import constant
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Table, by_name
from ecosweep.studies.arrays import is_array
from ecosweep.studies.model import Model
from ecosweep.studies.parameters import Grid
from ecosweep.studies.start_ranges import read_range

DEFAULT_STARTS = 16
STARTS_KEYS = ("count", "seed", "box", "list")


def starts_table(starts: Any) -> dict[str, Any]:
    """A count alone, or a list alone, is short for its table."""
    if starts is None or isinstance(starts, Mapping):
        return dict(starts or {})
    is_list = isinstance(starts, list | tuple) or getattr(starts, "ndim", 0) > 0
    return {"list" if is_list else "count": starts}


def read_starts(starts: Table, key: Key, model: Model, grid: Grid, folder: Path | None) -> dict[str, Any]:
    """The study's fields."""
    if "list" in starts and "count" in starts:
        raise key.error("has both list and count. Keep one of them.")
    rows, given = (
        _listed(starts["list"], key / "list", model, grid, folder) if "list" in starts else (None, None)
    )
    ranges = {
        id: read_range(ends, key / "box" / id, model._scope)
        for id, ends in model._names("state").spread(starts.get("box"), key / "box").items()
    }
    count = starts.get("count", DEFAULT_STARTS) if rows is None else len(rows)
    return {
        "start_list": rows,
        "_given": given,
        "n_starts": (key / "count").whole(count, 1, limits.STARTS),
        "seed": (key / "seed").whole(starts.get("seed", 0), 0, 2**63 - 1),
        "box": {id: ranges[id][0] if id in ranges else state.starts for id, state in model.states.items()},
        "_box": {id: ranges[id][1] for id in model.states if id in ranges},
    }


def _listed(
    value: Any, key: Key, model: Model, grid: Grid, folder: Path | None
) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and which of their numbers were given."""
    states, known = model.states, model._names("state")
    example = "{ " + ", ".join(f"{id} = 1" for id in states) + " }"
    records = value.to_pandas() if "state" in getattr(value, "indexes", ()) else value
    if hasattr(records, "columns"):
        records = (records.T if getattr(records.index, "name", None) == "state" else records).to_dict(
            "records"
        )
    items = key.sequence(records, f"a list such as [{example}]")
    if not items:
        raise key.error(f"is empty. Add a start such as {example}.")
    key.within(len(items), limits.STARTS, "starts", "Use fewer.")
    rows, values = np.empty((len(items), len(states))), grid.sample()
    given = np.ones(rows.shape, bool)
    initial = {id: np.unique(evaluate([s.initial], values)[0]) for id, s in states.items() if s.initial}
    for i, item in enumerate(items):
        if not isinstance(item := by_name(item), Mapping):
            numbers = (key / i).sequence(
                [item] if len(states) == 1 and np.isscalar(item) else item, f"a start such as {example}"
            )
            if len(numbers) != len(states):
                raise (key / i).error(f"has {len(numbers)} values. Give one for each state, as in {example}.")
            item = dict(zip(states, numbers, strict=True))
        start = known.spread(item, key / i)
        for id in known.groups.keys() & item.keys():
            if is_array(item[id]):
                pairs = zip(known.groups[id], model._array(id, item[id], key / i / id, folder), strict=True)
                start |= {entry: value for entry, value in pairs if start[entry] is item[id]}
        for j, (id, state) in enumerate(states.items()):
            if id in start or id not in initial:
                rows[i, j] = constant((key / i).required(start, id, "1"), key / i / id)
            elif len(initial[id]) == 1 and np.isfinite(initial[id][0]):
                rows[i, j], given[i, j] = initial[id][0], False
            else:
                raise (key / i / id).error(
                    "is missing, and the model's initial value for it is not one finite number at all points "
                    f"of this study. Add it, as in {id} = 1."
                )
            if state.kind == "fraction" and not 0 <= rows[i, j] <= 1:
                raise (key / i / id).error("is not between 0 and 1, but the state is a fraction. Change it.")
            if rows[i, j] < 0 and state.kind == "population":
                raise (key / i / id).error('is negative, but the state is a population. Is its kind "real"?')
    rows.flags.writeable = False
    return rows, given
