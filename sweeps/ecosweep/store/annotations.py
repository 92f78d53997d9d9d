"""What a study says to its readers, and no result depends on: labels, and its table's text columns."""

import re
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ecosweep.store.identity import is_text
from ecosweep.store.problem import Coordinate, Problem, Variable
from ecosweep.studies.labels import Labels
from ecosweep.studies.model import Model

CF = {"name": "long_name", "unit": "units"}
_Array = TypeVar("_Array", Coordinate, Variable)


def annotated(problem: Problem) -> tuple[dict[str, Coordinate], dict[str, Variable]]:
    coordinates, variables, study = problem.coordinates(), problem.variables(), problem.to_dict()
    texts: dict[str, tuple[str, list[Any]]] = {
        name: ("point", column) for name, column in study.get("points", {}).items() if is_text(column)
    }
    for name in study.get("ids", ()):
        # Numbered rows are selected by their numbers. Those such as 007 keep their spelling.
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", cell) for cell in texts[name][1]):
            texts[name] = ("point", [*map(int, texts[name][1])])
    if "labels" in study.get("model", ()):
        model = Model.from_dict(study["model"])
        # A state or a fixed parameter may have the name of one of the store's own arrays.
        fixed = {*model.states, *study["parameters"]}
        own = {id: label for id, label in model.labels.items() if id not in fixed}
        coordinates, variables = _labelled(coordinates, own), _labelled(variables, own)
        # The states share their variables, so theirs cannot be attributes.
        for field, attribute in CF.items():
            texts[f"state_{attribute}"] = (
                "state",
                [model.labels.get(id, {}).get(field, "") for id in model.states],
            )
    taken = {name.casefold() for name in (*coordinates, *variables)}
    for wanted, (dim, column) in texts.items():
        # It names a folder, and is a word in the attribute that lists the coordinates.
        name = re.sub(r"[\W_]+", "_", wanted).strip("_")[:60] or "text"
        while name.casefold() in taken:
            name += "_"
        if any(cell != "" for cell in column):
            taken.add(name.casefold())
            coordinates[name] = Coordinate(dim, np.array(column, object if is_text(column) else np.int64))
    return coordinates, variables


def _labelled(arrays: dict[str, _Array], labels: Labels) -> dict[str, _Array]:
    return {
        name: replace(
            array, attrs={**array.attrs, **{CF[x]: text for x, text in labels.get(name, {}).items()}}
        )
        for name, array in arrays.items()
    }
