"""What to compute: a model, the parameter points, and the starts at each of them."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.formats import bundled
from ecosweep.formats.foreign import ENDINGS
from ecosweep.formats.toml import read_toml
from ecosweep.language.equations import Range
from ecosweep.messages import limits
from ecosweep.messages.frozen import Frozen
from ecosweep.messages.keys import Key, Table, shown
from ecosweep.structure.survey import Survey
from ecosweep.studies import sanity
from ecosweep.studies.declared_totals import check_totals, choices
from ecosweep.studies.model import Model
from ecosweep.studies.model_tables import KINDS
from ecosweep.studies.notebook import Displayed, outline_html
from ecosweep.studies.outline import model_outline, study_outline
from ecosweep.studies.parameters import Grid, plain
from ecosweep.studies.samples import changes_of_sign
from ecosweep.studies.start_ranges import each_range
from ecosweep.studies.starts import STARTS_KEYS, read_starts, starts_table

DEFAULT_ATTRACTORS = 8
_KEYS = (
    *("model", "name", "description", "problem"),
    *("parameters", "sweep", "points", "ids", "sample", "starts", "kinds"),
    *("device", "refine", "attractors", "budget", "chunk"),
)


class Study(Frozen, Displayed):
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
    budget: float
    chunk: int | None
    _grid: Grid
    _survey: Survey
    _box: dict[str, list[str | float]]
    #: Which numbers of `start_list` were given. The others are the model's initial values.
    _given: np.ndarray

    def __init__(
        self,
        model: Model | str | os.PathLike[str],
        *,
        parameters: Mapping[str, ArrayLike] | None = None,
        sweep: Mapping[str, ArrayLike | Table] | None = None,
        points: Any = None,
        ids: Sequence[str] | None = None,
        sample: Table | None = None,
        starts: Any = None,
        kinds: Mapping[str, str] | None = None,
        device: str = "auto",
        refine: int = 0,
        attractors: int = DEFAULT_ATTRACTORS,
        budget: float = 1,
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
        if path.suffix.lower() in ENDINGS:
            return cls._of({"model": path}, Key(str(path)))
        data = read_toml(path)
        if "states" in data and "model" not in data:
            return cls._of({"model": Model.load(path)}, Key(str(path)))
        return cls._of({"name": path.stem} | data, Key(str(path)), path.parent)

    @classmethod
    def from_dict(cls, data: Table) -> Self:
        """From a dictionary in the shape of a study file."""
        return cls._of(data, Key("Study"))

    def to_dict(self) -> dict[str, Any]:
        """In the shape of a study file, safe for JSON, and holding the model and the points themselves."""
        return plain(self._keys()) | {"model": self.model.to_dict()}

    def replace(self, **keys: Any) -> Self:
        """A copy with other values for these keys. `parameters` and `starts` keep what is not mentioned."""
        return self._replace(keys, Key("Study.replace"))

    def _replace(self, keys: dict[str, Any], key: Key) -> Self:
        key.table(keys, _KEYS)
        old = self._keys()
        if any(keys.get(way) is not None for way in ("sweep", "points", "sample")):
            old |= {"sweep": None, "points": None, "sample": None}
        spelling = self.model._names("parameter").spelling
        fixed = set(map(spelling, (key / "parameters").table(keys.get("parameters"))))
        for part in ("sweep", "points"):
            old[part] = {
                id: values for id, values in (old.get(part) or {}).items() if id not in fixed
            } or None
        if self.points and fixed >= self.points.keys():  # its columns of text alone are no table
            old["points"] = None
        if old.get("sample") and self.points and not fixed.isdisjoint(self.points):
            # Drawn anew, the other parameters would change, and the two runs could not be paired.
            kept = {id: values for id, values in self.points.items() if id not in fixed}
            old |= {"sample": None, "points": kept or None}
        if (old | keys).get("points") is None:
            old.pop("ids", None)
        starts = starts_table(keys.get("starts"))
        dropped = ("count", "list") if "count" in starts or "list" in starts else ()
        starts = {field: value for field, value in old["starts"].items() if field not in dropped} | starts
        # A value that the study had not set follows a new model's default.
        inherited = {id: v for id, v in old.pop("parameters").items() if v != self.model.parameters[id]}
        study = object.__new__(type(self))
        study._read(old | keys | {"starts": starts}, key, None, inherited)
        return study

    def values_at(self, indices: ArrayLike) -> dict[str, Any]:
        """Every parameter at these flat, C-order points: an array if it varies, and else a number."""
        return self._grid.values_at(indices)

    @classmethod
    def _of(cls, data: object, key: Key, folder: Path | None = None) -> Self:
        study = object.__new__(cls)
        study._read(data, key, folder)
        return study

    def _read(
        self, data: object, key: Key, folder: Path | None, inherited: Mapping[str, float] | None = None
    ) -> None:
        if (
            isinstance(data, Mapping)
            and "problem" in data
            and shown(data["problem"]) not in ("None", '"ode"')
        ):
            raise (key / "problem").error(
                f'is {shown(data["problem"])}, but a Study holds only "ode" problems.'
            )
        data = key.table(data, _KEYS)
        starts = (key / "starts").table(starts_table(data.get("starts")), STARTS_KEYS)
        source = key.required(data, "model", '"koehnke" or "my-model.toml"')
        model = _model(source, key / "model", folder)
        kinds = {
            id: (key / "kinds" / id).choice(kind, KINDS)
            for id, kind in model._names("state").spread(data.get("kinds"), key / "kinds").items()
        }
        grid = model._grid(data, key, folder, inherited or {})
        model = model._for_study(grid.sample(), kinds, starts.get("box"), key)
        self._set(
            model=model,
            name=(key / "name").text(data.get("name", model.name)),
            description=(key / "description").text(data.get("description", "")),
            device=(key / "device").choice(data.get("device", "auto"), ("auto", "cpu", "gpu")),
            refine=(key / "refine").whole(data.get("refine", 0), 0, limits.REFINE),
            attractors=(key / "attractors").whole(
                data.get("attractors", DEFAULT_ATTRACTORS), 1, limits.ATTRACTORS
            ),
            budget=_budget(data.get("budget", 1), key / "budget"),
            chunk=(key / "chunk").whole(data["chunk"], 1, limits.CHUNK) if "chunk" in data else None,
            _grid=grid,
            **vars(grid),
            **read_starts(starts, key / "starts", model, grid, folder),
        )
        if self.refine and not self.axes:
            raise (key / "refine").error("needs the grid of a [sweep]. Add one, or remove refine.")
        sanity.check_study(self._setting(), key)
        self._set(_survey=Survey(model, self.box, grid.sample(), self.start_list))
        check_totals(self._survey, key)
        if model._ode is not None and model != source:
            print(model._ode.report(self._box), file=sys.stderr)

    def _setting(self) -> sanity.Setting:
        return sanity.Setting(self.model, self._grid, self.box, self._box, self.start_list)

    def _keys(self) -> dict[str, Any]:
        """The keys that make this study again."""
        if self.start_list is None:
            starts: dict[str, Any] = {"count": self.n_starts, "seed": self.seed}
        else:
            rows = (zip(self.model.states, row, strict=True) for row in self.start_list.tolist())
            starts = {"list": [dict(pairs) for pairs in map(compress, rows, self._given.tolist())]}
        return {
            "name": self.name,
            "description": self.description,
            "model": self.model,
            **self._grid.keys(),
            "starts": starts
            | ({"box": {id: list(ends) for id, ends in self._box.items()}} if self._box else {}),
            "device": self.device,
            "refine": self.refine,
            "attractors": self.attractors,
            **({"budget": self.budget} if self.budget != 1 else {}),
            **({"chunk": self.chunk} if self.chunk else {}),
        }

    def __eq__(self, other: object) -> bool:
        # Dictionaries are equal in any order, but that of axes, of draws and of states matters.
        return isinstance(other, Study) and (self.dims, self._order(), self.model, self.to_dict()) == (
            other.dims,
            other._order(),
            other.model,
            other.to_dict(),
        )

    def _order(self) -> list[str]:
        return list(self._grid._drawn["parameters"]) if self._grid._drawn else []

    def __hash__(self) -> int:
        return hash((self.name, self.dims, self.shape, self.n_starts))

    def __reduce__(self) -> tuple[Any, ...]:
        return Study.from_dict, (self._keys(),)

    def __repr__(self) -> str:
        return study_outline(self._keys(), self.model.to_dict(), self.model.parameters, self._grid)

    def _repr_latex_(self) -> str:
        return self.model._repr_latex_()

    def _repr_html_(self) -> str:
        model = self.model
        return study_outline(self._keys(), model.to_dict(), model.parameters, self._grid, outline_html)


def survey_of(study: Study) -> Survey:
    """What the rates imply over the study. Each part is worked out when it is first asked for."""
    return study._survey


def equations_text(study: Study) -> str:
    """The model's outline, with the study's own values and box."""
    model, data = study.model, study.model.to_dict()
    values = study.parameters | dict.fromkeys(study.points or study.axes, np.nan)
    for id, given in data["parameters"].items():
        data["parameters"][id] = np.reshape(
            [values[each] for each in model._entries(id)], np.shape(given)
        ).tolist()
    for head, table in data["states"].items():
        if not study._box.keys().isdisjoint(ids := model._entries(head.partition("[")[0])):
            own = each_range(table["starts"], len(ids))
            table["starts"] = [study._box.get(id, ends) for id, ends in zip(ids, own, strict=True)]
    return model_outline(data)


def initial_in_use(study: Study) -> set[str]:
    """The states whose initial values set a total, or fill in a listed start."""
    if study.start_list is None:
        return {id for total in study._survey.undeclared for id in total.weights}
    return set(compress(study.model.states, np.any(~study._given, axis=0).tolist()))


def doubts(study: Study) -> Iterator[str]:
    """What is valid, but seldom meant."""
    return sanity.doubts(study._setting())


def surprises(study: Study) -> Iterator[str]:
    """What every run tells its user: the totals that were chosen, and draws that change a sign."""
    yield from choices(study._survey)
    if study._grid._drawn and study.points:
        yield from changes_of_sign(study._grid._drawn["parameters"], study.points)


def _budget(value: object, key: Key) -> float:
    least, most = limits.BUDGET
    if not least <= (budget := key.number(value)) <= most:
        raise key.error(
            f"is {budget:g}. It multiplies the usual steps, so give a number from {least} to {most}."
        )
    return budget


def _model(source: Model | Table | str | os.PathLike[str], key: Key, folder: Path | None) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return Model._of(source, key, folder=folder)
    return Model._of_file(bundled.find_for(key, source, bundled.models(), folder))
