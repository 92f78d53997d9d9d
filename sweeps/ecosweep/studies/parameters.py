"""The parameter points of a study: fixed values, and the axes of a sweep, a table or a sample."""

import math
import os
import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.formats import bundled
from ecosweep.formats.tables import read_table
from ecosweep.language.scope import column, constant
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, Names, Table, advice, closest, shown
from ecosweep.studies.axes import read_axis
from ecosweep.studies.samples import read_sample

_SAMPLE = 4096


@dataclass(frozen=True)
class Grid:
    #: Every parameter's fixed value; that of a varied one is its default.
    parameters: dict[str, float]
    axes: dict[str, np.ndarray]
    scales: dict[str, str]
    points: dict[str, np.ndarray] | None
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    size: int
    #: Each axis as a range, or as its values.
    _sweep: dict[str, Any]
    #: What the points were drawn from, if they were.
    _drawn: dict[str, Any] | None
    #: A table's columns of text, such as the names of sites.
    _texts: dict[str, np.ndarray]
    #: Those of them that the study has declared, and that may hold numbers.
    _ids: list[str]

    def values_at(self, indices: ArrayLike) -> dict[str, Any]:
        """Every parameter at these flat, C-order points: an array if it varies, and else a number."""
        flat = np.asarray(indices, np.int64)
        if self.points is not None:
            return self.parameters | {id: values[flat] for id, values in self.points.items()}
        places = np.unravel_index(flat, self.shape) if self.axes else ()
        return self.parameters | {
            id: axis[at] for (id, axis), at in zip(self.axes.items(), places, strict=True)
        }

    def sample(self) -> dict[str, Any]:
        """The values at every point of a small grid; of a large one, at its extremes and at some others."""
        if self.size <= _SAMPLE:
            return self.values_at(np.arange(self.size))
        if self.points:
            extremes = np.array([[values.argmin(), values.argmax()] for values in self.points.values()])
        else:
            ends = ([axis.argmin(), axis.argmax()] for axis in self.axes.values())
            extremes = np.ravel_multi_index(np.ix_(*ends), self.shape)
        return self.values_at(np.append(extremes, np.random.default_rng(0).integers(self.size, size=_SAMPLE)))

    def keys(self) -> dict[str, Any]:
        """The keys that make this grid again. `plain` makes them safe for JSON."""
        varied = self.points or self.axes
        fixed = {id: value for id, value in self.parameters.items() if id not in varied}
        if self._drawn:
            return {"parameters": fixed, "sample": deepcopy(self._drawn)}
        return {
            "parameters": fixed,
            **({"ids": [*self._ids]} if self._ids else {}),
            "points" if self.points else "sweep": self._texts | (self.points or self._sweep),
        }


def plain(value: Any) -> Any:
    """With lists for arrays."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def read_grid(
    data: Table,
    defaults: Mapping[str, float],
    key: Key,
    folder: Path | None,
    names: Names | None = None,
) -> Grid:
    """From the keys `parameters`, `sweep`, `points`, `ids` and `sample`. Paths are relative to `folder`."""
    names = names or Names("parameter", defaults)
    sweep = names.table(data.get("sweep"), key / "sweep")
    (key / "sweep").within(len(sweep), limits.AXES, "axes", "List the points in a table instead.")
    ways = [way for way in ("points", "sample") if data.get(way) is not None] + ["sweep"] * bool(sweep)
    if len(ways) > 1:
        raise key.error(f"has both {ways[0]} and {ways[1]}. Keep one of them.")
    axes = {id: read_axis(value, key / "sweep" / id) for id, value in sweep.items()}
    points = drawn = None
    texts: dict[str, np.ndarray] = {}
    ids = _ids(data.get("ids"), key / "ids", names)
    if ids and "points" not in ways:
        raise (key / "ids").error("names columns of a table of points, and there is none. Remove it.")
    if "points" in ways:
        points, texts = _points(data["points"], key / "points", folder, names, ids)
    elif "sample" in ways:
        points, drawn = read_sample(data["sample"], key / "sample", names)
    sizes = {id: len(axis.values) for id, axis in axes.items()}
    if points:
        sizes = {"point": len(next(iter(points.values())))}
    size = math.prod(sizes.values())
    (key / "sweep").within(size, limits.GRID_POINTS, f"points over {' x '.join(sizes)}", "Use fewer.")

    parameters = dict(defaults)
    for id, value in names.table(data.get("parameters"), key / "parameters").items():
        if id in (points or axes):
            raise (key / "parameters" / id).error(
                f"is fixed here, but varies in {ways[0]}. Remove one of the two."
            )
        parameters[id] = constant(value, key / "parameters" / id)
    return Grid(
        parameters,
        {id: axis.values for id, axis in axes.items()},
        {id: axis.scale for id, axis in axes.items()},
        points,
        tuple(sizes),
        tuple(sizes.values()),
        size,
        {id: axis.stored for id, axis in axes.items()},
        drawn,
        texts,
        ids,
    )


def _ids(value: object, key: Key, names: Names) -> list[str]:
    given = (
        [value]
        if isinstance(value, str)
        else key.sequence([] if value is None else value, 'a list such as ["site"]')
    )
    ids = [(key / i).text(id) for i, id in enumerate(given)]
    for id in (id for id in ids if names.spelling(id) in names.names):
        raise key.error(
            f"has {shown(id)}, which is a parameter of the model. Rename the column, or leave it out."
        )
    return list(dict.fromkeys(ids))


def _points(
    value: Any, key: Key, folder: Path | None, names: Names, ids: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The parameters' columns, and those of text."""
    if isinstance(value, str | os.PathLike):
        value = read_table(bundled.find_for(key, value, {}, folder), names, ids)
    elif hasattr(value, "columns"):
        if len(set(value.columns)) < len(value.columns):
            raise key.error("has two columns of the same name. Remove one of them.")
        index = getattr(value, "index", None)
        own = {id: index.get_level_values(id) for id in ids if index is not None and id in index.names}
        value = own | {id: value[id] for id in value.columns}
    elif isinstance(value, np.ndarray) and value.dtype.names:
        value = {id: value[id] for id in value.dtype.names}
    elif isinstance(value, list | tuple) and value and all(isinstance(row, Mapping) for row in value):
        heads = {id: None for i, row in enumerate(value) for id in (key / i).table(row)}
        value = {id: [(key / i).required(row, id, "1") for i, row in enumerate(value)] for id in heads}
    elif not isinstance(value, Mapping):
        raise key.error(
            f"must be the path of a CSV or .xlsx file, or a table of columns, not {shown(value)}."
        )
    value = key.table(value)
    for id in ids:
        if id not in value:
            raise key.error(f"has no column {shown(id)}, which ids names. {advice(id, value, 'columns')}")
        cells = [str(x) if _is_given(x) else "" for x in (key / id).sequence(value[id], "a column")]
        # pandas turns whole numbers into floats beside a blank, and a spreadsheet may show them so.
        floats = all(re.fullmatch(r"(-?\d+\.0+)?", cell) for cell in cells)
        value[id] = [cell.partition(".")[0] for cell in cells] if floats else cells
    absent = set(names.names).difference(map(names.spelling, value))
    others = {id: _text(value[id]) for id in value if names.spelling(id) not in names.names}
    texts = {
        id: found
        for id, found in others.items()
        if found is not None and (id in ids or not (closest(id, absent) and _are_constants(found, key)))
    }
    for id in (id for id in others if id not in texts):
        remedy = f"If it only names the rows, add ids = [{shown(id)}]."
        raise (key / id).error(f"is not a parameter of the model. {names.advice(id)} {remedy}")
    numbers = names.table({id: values for id, values in value.items() if id not in texts}, key)
    columns = {id: column(values, key / id, "a list of numbers") for id, values in numbers.items()}
    if not columns or len({len(values) for values in (columns | texts).values()}) != 1:
        lengths = ", ".join(f"{id} has {len(values)}" for id, values in (columns | texts).items())
        fault = lengths if columns else "has none"
        raise key.error(f"needs one or more columns of the same length, but {fault}.")
    return columns, texts


def _are_constants(texts: np.ndarray, key: Key) -> bool:
    """As "2*pi" is. Under a name like a parameter's, that is a slip and not a label."""
    try:
        column(texts[:_SAMPLE].tolist(), key, "numbers")
    except InputError:
        return False
    return True


def _is_given(cell: object) -> bool:
    """pandas has NaN, None or NA for a blank."""
    return isinstance(cell, str) or str(cell) not in ("nan", "None", "<NA>")


def _text(values: Any) -> np.ndarray | None:
    """The column, if it is text."""
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        return None
    cells = [x if _is_given(x) else "" for x in values]
    return np.array([*map(str, cells)], object) if all(isinstance(x, str) for x in cells) else None
