"""What to compute: a model, the parameter points, and the starts at each of them."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ecosweep import bundled
from ecosweep.errors import InputError
from ecosweep.expressions import evaluate
from ecosweep.inputs import limits
from ecosweep.inputs.axes import read_axis
from ecosweep.inputs.boxes import Range, check_range, read_range
from ecosweep.inputs.frozen import Frozen
from ecosweep.inputs.keys import Key, shown
from ecosweep.inputs.printer import numeral
from ecosweep.inputs.scope import column, constant
from ecosweep.inputs.tables import read_table
from ecosweep.inputs.toml import read_toml
from ecosweep.model import KINDS, Model, outline, range_text

DEFAULT_STARTS, DEFAULT_ATTRACTORS = 16, 8
_KEYS = (
    *("model", "name", "description", "problem", "parameters", "sweep", "points", "starts", "kinds"),
    *("device", "refine", "attractors", "chunk"),
)
# Of a larger study, only so many points are checked for a valid box and forcing period.
_CHECKED_POINTS = 4096


class Study(Frozen):
    """A study, from the keys of a study file. An axis of `sweep` may be any array, and `points` a DataFrame.

    Study("koehnke", sweep={"nu": np.linspace(0.5, 2.5, 64), "C": [20, 30]}, starts=32)
    """

    name: str
    description: str
    model: Model
    #: Every parameter's fixed value; that of a swept one is the model's default.
    parameters: dict[str, float]
    axes: dict[str, np.ndarray]
    scales: dict[str, str]
    points: dict[str, np.ndarray] | None
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    size: int
    n_starts: int
    seed: int
    box: dict[str, Range]
    start_list: np.ndarray | None
    device: str
    refine: int
    attractors: int
    chunk: int | None
    _sweep: dict[str, Any]
    _box: dict[str, list[str | float]]

    def __init__(
        self,
        model: Model | str | os.PathLike[str],
        *,
        parameters: Mapping[str, float] | None = None,
        sweep: Mapping[str, ArrayLike | Mapping[str, Any]] | None = None,
        points: Any = None,
        starts: Any = None,
        kinds: Mapping[str, str] | None = None,
        device: str = "auto",
        refine: int = 0,
        attractors: int = DEFAULT_ATTRACTORS,
        chunk: int | None = None,
        name: str | None = None,
        description: str = "",
    ) -> None:
        given = locals()
        self._read({key: given.get(key) for key in _KEYS}, Key("Study"), None)

    @classmethod
    def load(cls, source: str | os.PathLike[str] | Study | Model) -> Study:
        """From a study file or a bundled name. A model alone is the study of its default parameters."""
        if isinstance(source, Study):
            return source
        if isinstance(source, Model):
            return cls(source)
        path = bundled.find_study(source)
        if path.suffix.lower() == ".ode":
            return cls(path)
        data = read_toml(path)
        if "states" in data and "model" not in data:
            return cls._of({"model": Model.load(path)}, Key(str(path)))
        return cls._of({"name": path.stem} | data, Key(str(path)), path.parent)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """From a dictionary in the shape of a study file."""
        return cls._of(data, Key("Study"))

    def to_dict(self) -> dict[str, Any]:
        """In the shape of a study file, safe for JSON, and holding the model and the points themselves."""
        return _plain(self._keys())

    def replace(self, **keys: Any) -> Self:
        """A copy with other values for these keys. `parameters` and `starts` keep what is not mentioned."""
        key = Key("Study.replace")
        key.table(keys, _KEYS)
        old = self._keys()
        if keys.get("sweep") is not None or keys.get("points") is not None:
            old |= {"sweep": None, "points": None}
        fixed = (key / "parameters").table(keys.get("parameters"))
        for part in ("sweep", "points"):
            old[part] = {
                id: values for id, values in (old.get(part) or {}).items() if id not in fixed
            } or None
        starts = _starts_table(keys.get("starts"))
        dropped = ("count", "list") if "count" in starts or "list" in starts else ()
        starts = {field: value for field, value in old["starts"].items() if field not in dropped} | starts
        new = old | keys | {"parameters": fixed, "starts": starts}
        study = object.__new__(type(self))
        study._read(new, key, None, inherited=self.parameters)
        return study

    def values_at(self, indices: ArrayLike) -> dict[str, Any]:
        """Every parameter at these flat, C-order points: an array if it varies, and else a number."""
        flat = np.asarray(indices, np.int64)
        if self.points is not None:
            return self.parameters | {id: values[flat] for id, values in self.points.items()}
        places = np.unravel_index(flat, self.shape) if self.axes else ()
        return self.parameters | {
            id: axis[at] for (id, axis), at in zip(self.axes.items(), places, strict=True)
        }

    @classmethod
    def _of(cls, data: Any, key: Key, folder: Path | None = None) -> Self:
        study = object.__new__(cls)
        study._read(data, key, folder)
        return study

    def _read(
        self, data: Any, key: Key, folder: Path | None, inherited: Mapping[str, float] | None = None
    ) -> None:
        if isinstance(data, Mapping) and data.get("problem") not in (None, "ode"):
            raise (key / "problem").error(
                f'is {shown(data["problem"])}, but a Study holds only "ode" problems.'
            )
        data = key.table(data, _KEYS)
        starts = (key / "starts").table(_starts_table(data.get("starts")), ("count", "seed", "box", "list"))
        model = _model(key.required(data, "model", '"koehnke" or "my-model.toml"'), key / "model", folder)
        self._set(
            model=model,
            name=(key / "name").text(data.get("name", model.name)),
            description=(key / "description").text(data.get("description", "")),
            device=(key / "device").choice(data.get("device", "auto"), ("auto", "cpu", "gpu")),
            refine=(key / "refine").whole(data.get("refine", 0), 0, 20),
            attractors=(key / "attractors").whole(
                data.get("attractors", DEFAULT_ATTRACTORS), 1, limits.ATTRACTORS
            ),
            chunk=(key / "chunk").whole(data["chunk"], 1, limits.CHUNK) if "chunk" in data else None,
        )
        self._read_grid(data, key, folder)
        fixed = (key / "parameters").named(data.get("parameters"), model.parameters, "parameter")
        varied = self.points or self.axes
        for id in fixed:
            if id in varied:
                raise (key / "parameters" / id).error(
                    f"is fixed here, but varies in {'points' if self.points else 'sweep'}. Remove one of the two."
                )
        kept = {id: v for id, v in (inherited or {}).items() if id in model.parameters and id not in varied}
        self._set(
            parameters=model.parameters
            | kept
            | {id: constant(v, key / "parameters" / id) for id, v in fixed.items()}
        )
        self._read_starts(starts, key / "starts")
        self._check_points(key)

    def _read_grid(self, data: Mapping[str, Any], key: Key, folder: Path | None) -> None:
        sweep = (key / "sweep").named(data.get("sweep"), self.model.parameters, "parameter")
        (key / "sweep").within(len(sweep), limits.AXES, "axes", "List the points in a table instead.")
        if sweep and "points" in data:
            raise key.error("has both points and sweep. Keep one of them.")
        axes = {id: read_axis(value, key / "sweep" / id) for id, value in sweep.items()}
        points = self._table(data["points"], key / "points", folder) if "points" in data else None
        sizes = (
            {"point": len(next(iter(points.values())))}
            if points
            else {id: len(a.values) for id, a in axes.items()}
        )
        self._set(
            axes={id: axis.values for id, axis in axes.items()},
            scales={id: axis.scale for id, axis in axes.items()},
            _sweep={id: axis.stored for id, axis in axes.items()},
            points=points,
            dims=tuple(sizes),
            shape=tuple(sizes.values()),
            size=math.prod(sizes.values()),
        )
        (key / "sweep").within(
            self.size, limits.GRID_POINTS, f"points over {' x '.join(sizes)}", "Use fewer."
        )
        if self.refine and not axes:
            raise (key / "refine").error("needs the grid of a [sweep]. Add one, or remove refine.")

    def _table(self, value: Any, key: Key, folder: Path | None) -> dict[str, np.ndarray]:
        if isinstance(value, str | os.PathLike):
            value = read_table(_find(value, {}, key, folder), self.model.parameters)
        elif hasattr(value, "columns"):
            value = {id: value[id] for id in value.columns}
        elif not isinstance(value, Mapping):
            raise key.error(f"must be the path of a CSV file or a table of columns, not {shown(value)}.")
        given = key.named(value, self.model.parameters, "parameter")
        columns = {id: column(values, key / id, "a list of numbers") for id, values in given.items()}
        if len({len(values) for values in columns.values()}) != 1:
            lengths = ", ".join(f"{id} has {len(values)}" for id, values in columns.items())
            raise key.error(f"needs one or more columns of the same length, but {lengths or 'has none'}.")
        return columns

    def _read_starts(self, starts: Mapping[str, Any], key: Key) -> None:
        model = self.model
        if "list" in starts and "count" in starts:
            raise key.error("has both list and count. Keep one of them.")
        rows = self._start_list(starts["list"], key / "list") if "list" in starts else None
        given = (key / "box").named(starts.get("box"), model.states, "state")
        ranges = {
            id: read_range(ends, key / "box" / id, model._scope, model.parameters)
            for id, ends in given.items()
        }
        count = starts.get("count", DEFAULT_STARTS) if rows is None else len(rows)
        self._set(
            start_list=rows,
            n_starts=(key / "count").whole(count, 1, limits.STARTS),
            seed=(key / "seed").whole(starts.get("seed", 0), 0, 2**63 - 1),
            box={id: ranges[id][0] if id in ranges else state.starts for id, state in model.states.items()},
            _box={id: ranges[id][1] for id in model.states if id in ranges},
        )

    def _start_list(self, value: Any, key: Key) -> np.ndarray:
        states = self.model.states
        example = "{ " + ", ".join(f"{id} = 1" for id in states) + " }"
        items = key.sequence(
            value.to_dict("records") if hasattr(value, "columns") else value, f"a list such as [{example}]"
        )
        if not items:
            raise key.error(f"is empty. Add a start such as {example}.")
        key.within(len(items), limits.STARTS, "starts", "Use fewer.")
        rows = np.empty((len(items), len(states)))
        for i, item in enumerate(items):
            if not isinstance(item, Mapping):
                numbers = (key / i).sequence(item, f"a start such as {example}")
                if len(numbers) != len(states):
                    raise (key / i).error(
                        f"has {len(numbers)} values. Give one for each state, as in {example}."
                    )
                item = dict(zip(states, numbers, strict=True))
            start = (key / i).named(item, states, "state")
            for j, (id, state) in enumerate(states.items()):
                rows[i, j] = constant((key / i).required(start, id, "1"), key / i / id)
                if rows[i, j] < 0 and state.kind == "population":
                    raise (key / i / id).error(
                        'is negative, but the state is a population. Is its kind "real"?'
                    )
        rows.flags.writeable = False
        return rows

    def _check_points(self, key: Key) -> None:
        """The box and the forcing period, at every row of a table, or at a grid's corners and a sample of it."""
        if self.points or self.size <= _CHECKED_POINTS:
            indices = np.arange(self.size)
        else:
            corners = np.ravel_multi_index(np.ix_(*([0, n - 1] for n in self.shape)), self.shape)
            indices = np.append(corners, np.random.default_rng(0).integers(self.size, size=_CHECKED_POINTS))
        values = self.values_at(indices)
        for id, state in self.model.states.items():
            where = (
                key / "starts" / "box" / id
                if id in self._box
                else Key(key.source, f"the model's states.{id}.starts")
            )
            check_range(self.box[id], state.kind, values, where)
        if self.model.forcing_period is not None:
            periods = np.atleast_1d(evaluate([self.model.forcing_period], values)[0])
            if (wrong := periods[~(np.isfinite(periods) & (periods > 0))]).size:
                raise Key(key.source, "the model's forcing_period").error(
                    f"comes to {wrong[0]:g} in this study. Keep it positive and finite at every point."
                )

    def _keys(self) -> dict[str, Any]:
        """The keys that make this study again."""
        varied = self.points or self.axes
        if self.start_list is None:
            starts: dict[str, Any] = {"count": self.n_starts, "seed": self.seed}
        else:
            starts = {
                "list": [dict(zip(self.model.states, row, strict=True)) for row in self.start_list.tolist()]
            }
        return {
            "name": self.name,
            "description": self.description,
            "model": self.model,
            "parameters": {id: value for id, value in self.parameters.items() if id not in varied},
            **({"points": dict(self.points)} if self.points else {"sweep": dict(self._sweep)}),
            "starts": starts | ({"box": dict(self._box)} if self._box else {}),
            "device": self.device,
            "refine": self.refine,
            "attractors": self.attractors,
            **({"chunk": self.chunk} if self.chunk else {}),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.dims == other.dims and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.dims, self.shape, self.n_starts))

    def __reduce__(self) -> tuple[Any, ...]:
        return Study.from_dict, (self._keys(),)

    def __repr__(self) -> str:
        fixed = self._keys()["parameters"]
        ranges = {
            id: self._box.get(id, state["starts"]) for id, state in self.model.to_dict()["states"].items()
        }
        box = ", ".join(f"{id} in {range_text(ends)}" for id, ends in ranges.items())
        sampled = f"{self.n_starts:,} Sobol points (seed {self.seed}), {box}"
        parts = {
            "model": [f"{self.model.name} ({', '.join(self.model.states)})"],
            "sweep": [
                f"{id}: {len(axis):,} values from {axis[0]:g} to {axis[-1]:g}"
                + ", log scale" * (self.scales[id] == "log")
                for id, axis in self.axes.items()
            ],
            "points": [
                f"{id}: {len(v):,} rows, {v.min():g} to {v.max():g}" for id, v in (self.points or {}).items()
            ],
            "fixed": [", ".join(f"{id} = {numeral(value)}" for id, value in fixed.items())] if fixed else [],
            "starts": [sampled if self.start_list is None else f"{self.n_starts:,} listed"],
            "refine": [str(self.refine)] if self.refine else [],
            "pairs": [f"{self.size * self.n_starts:,} = {self.size:,} x {self.n_starts:,} (points x starts)"],
        }
        return outline(f"Study {self.name}", self.description, parts)


def _starts_table(starts: Any) -> dict[str, Any]:
    """A count alone, or a list alone, is short for its table."""
    if starts is None or isinstance(starts, Mapping):
        return dict(starts or {})
    return (
        {"list": starts}
        if isinstance(starts, list | tuple) or getattr(starts, "ndim", 0)
        else {"count": starts}
    )


def _find(source: Any, known: dict[str, Path], key: Key, folder: Path | None) -> Path:
    try:
        return bundled.find(source, known, "models", folder)
    except InputError as error:
        raise key.error(f"= {error}") from None


def _model(source: Any, key: Key, folder: Path | None) -> Model:
    if isinstance(source, Mapping):
        return Model._of(source, key)
    return source if isinstance(source, Model) else Model.load(_find(source, bundled.models(), key, folder))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return (
        value.to_dict()
        if isinstance(value, Model)
        else value.tolist()
        if isinstance(value, np.ndarray)
        else value
    )
