"""The kinds of study, and finding the one that a file, a store or a Dataset names."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING

from ecosweep.disc.study import HabitatStudy
from ecosweep.formats import bundled
from ecosweep.formats.foreign import ENDINGS
from ecosweep.formats.toml import read_toml
from ecosweep.maps.regime_map import RegimeMap
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, Table
from ecosweep.messages.limits import STORE_NAMES
from ecosweep.store import identity
from ecosweep.store.problem import Problem
from ecosweep.studies.model import Model
from ecosweep.studies.study import Study

if TYPE_CHECKING:
    import xarray as xr

_CLASSES: dict[str, type[Problem]] = {each.kind: each for each in (RegimeMap, HabitatStudy)}


def named(kind: str) -> type[Problem]:
    if kind not in _CLASSES:
        raise InputError(f'this ecosweep knows no study of the kind "{kind}". Upgrade ecosweep.')
    return _CLASSES[kind]


def load(source: str | os.PathLike[str] | Study | Model | Problem) -> Problem:
    """From a study file of any kind, a bundled name, a Study or a Model."""
    if isinstance(source, Problem):
        return source
    kind = "ode"
    if (
        isinstance(source, str | os.PathLike)
        and (path := bundled.find_study(source)).suffix.lower() not in ENDINGS
    ):
        kind = (Key(str(path)) / "problem").choice(read_toml(path).get("problem", kind), _CLASSES)
    return named(kind).load(source)


def from_dict(kind: str, data: Table) -> Problem:
    return named(kind).from_dict(data)


def changed(problem: Problem, fixed: Table, axes: Table, source: str) -> Problem:
    """With other fixed values, and with axes added or replaced. Fixing a swept parameter drops its axis."""
    key, data = Key(source), problem.to_dict()
    if axes and "sweep" not in data:
        raise key.error(
            "has its points in a table or a sample, which no axis can join. Give the model alone."
        )
    if isinstance(problem, RegimeMap):
        names = problem.study.model._names("parameter")
        gone = set(map(names.spelling, fixed))
        kept = {id: axis for id, axis in data.get("sweep", {}).items() if id not in gone}
        sweep = {"sweep": kept | names.table(axes, key / "sweep")} if axes else {}
        return RegimeMap(problem.study._replace({"parameters": fixed} | sweep, key))
    data["parameters"] = {id: value for id, value in data["parameters"].items() if id not in axes} | dict(
        fixed
    )
    part = "sweep" if "sweep" in data else "points"
    data[part] = {id: values for id, values in (data[part] | dict(axes)).items() if id not in fixed}
    data[part] = None if all(map(identity.is_text, data[part].values())) else data[part]
    data["ids"] = data[part] and data.get("ids")
    return HabitatStudy(data, key)


def row_names(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """A table's columns that only name its rows: text, and whole numbers."""
    if "point" not in dataset.coords:
        return {}
    return {
        str(name): each
        for name, each in dataset.coords.items()
        if each.dims == dataset["point"].dims
        and each.dtype.kind in "OUTi"
        and name not in STORE_NAMES | {"regime_name"}
    }


def problem_of(dataset: xr.Dataset) -> Problem:
    """The study of any kind that made a Dataset. Of a table, it has the rows that the Dataset still has."""
    identity.check_format(dataset.attrs, "this Dataset")
    study = identity.stored_study(dataset.attrs, lambda name: dataset[name].values)
    if isinstance(study.get("points"), dict):
        texts = {
            name: [*map(str, column.values.tolist())]
            for name, column in row_names(dataset).items()
            if column.dims
        }
        study["points"] = texts | study["points"]
        if "ids" in json.loads(dataset.attrs["study"]) or any(dataset[id].dtype.kind == "i" for id in texts):
            study["ids"] = list(texts) or None
    return from_dict(dataset.attrs["problem"], study)


def study_of(dataset: xr.Dataset) -> Study:
    """The Study, with its Model, that made a regime map."""
    problem = problem_of(dataset)
    if not isinstance(problem, RegimeMap):
        raise InputError(f'this Dataset holds a "{problem.kind}" study, and not the regimes of an ODE model')
    return problem.study
