"""The tables of a model file, checked and turned into expression graphs."""

import json
from collections.abc import Mapping
from typing import Any

from ecosweep.language.equations import State
from ecosweep.language.expressions import in_bulk
from ecosweep.language.scope import Scope, constant, written
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Table
from ecosweep.studies.declared_totals import read_totals
from ecosweep.studies.start_ranges import check_range, read_range

KINDS = ("population", "fraction", "real", "angle")
_SECTIONS = ("parameters", "definitions", "states", "quantities")
MODEL_KEYS = ("name", "description", "forcing_period", *_SECTIONS, "totals")


@in_bulk()
def read_model(data: object, key: Key, any_case: bool) -> dict[str, Any]:
    """The model's fields."""
    if isinstance(data, Mapping) and "model" in data and "states" not in data:
        raise key.error('is a study, not a model. Give the file that its "model" names.')
    data = key.table(data, MODEL_KEYS)
    sections = _sections(data, key)
    scope = Scope(any_case)
    for part, section in sections.items():
        for id in section:
            scope.declare(id, key / part / id, state=part == "states")
    keys = scope.declared

    parameters = {id: constant(value, keys[id]) for id, value in sections["parameters"].items()}
    named = sections["definitions"] | sections["quantities"]
    bodies = {id: scope.read(text, keys[id]) for id, text in named.items()}
    scope.define(bodies)
    labels = {
        part: (key / part).text(data.get(part, text))
        for part, text in (("name", "model"), ("description", ""))
    }
    stored: dict[str, Any] = dict(labels)
    period = None
    if "forcing_period" in data:
        expression = scope.read(data["forcing_period"], key / "forcing_period")
        period = scope.of_parameters(expression, key / "forcing_period")
        stored["forcing_period"] = written(expression, key / "forcing_period")
    states = {
        id: _state(table, keys[id], scope, parameters, period is not None)
        for id, table in sections["states"].items()
    }
    stored |= {
        "parameters": parameters,
        "definitions": {id: written(bodies[id], keys[id]) for id in sections["definitions"]},
        "states": {id: table for id, (_, table) in states.items()},
        "quantities": {id: written(bodies[id], keys[id]) for id in sections["quantities"]},
    }
    totals, texts = read_totals(
        data.get("totals"), key / "totals", scope, {id: s.kind for id, (s, _) in states.items()}
    )
    # Left out if there are none, so that a model of an earlier release keeps its identity.
    stored |= {"totals": texts} if texts else {}
    return {
        **labels,
        "totals": totals,
        "parameters": parameters,
        "states": {id: state for id, (state, _) in states.items()},
        "quantities": {id: scope.of_parameters(bodies[id], keys[id]) for id in sections["quantities"]},
        "forcing_period": period,
        "_scope": scope,
        "_json": json.dumps(stored),
    }


def _sections(data: Table, key: Key) -> dict[str, dict[str, Any]]:
    sections = {part: (key / part).table(data.get(part)) for part in _SECTIONS}
    if not sections["states"]:
        raise (key / "states").error(
            "is missing or empty. Add a table such as [states.N], with a rate and starts."
        )
    for part, section in sections.items():
        limit = limits.STATES if part == "states" else limits.NAMES
        (key / part).within(len(section), limit, "entries", "Use a smaller model.")
    key.within(_length(sections), limits.MODEL_LENGTH, "characters of expressions", "Use a smaller model.")
    if "forcing_period" in sections["parameters"] | sections["definitions"] and "forcing_period" not in data:
        raise (key / "forcing_period").error(
            "is inside a table. Move it to the top of the file, above the first."
        )
    return sections


def _length(value: object, depth: int = 3) -> int:
    """Of all the text in a model's tables. One that is too long by itself is refused later, by its key."""
    if isinstance(value, Mapping | list | tuple) and depth >= 0:
        return sum(
            _length(item, depth - 1) for item in (value.values() if isinstance(value, Mapping) else value)
        )
    return len(value) if isinstance(value, str) and len(value) <= limits.EXPRESSION_LENGTH else 0


def _state(
    value: object, key: Key, scope: Scope, parameters: Mapping[str, float], forced: bool
) -> tuple[State, dict[str, Any]]:
    """The state, and its table as it is stored."""
    if isinstance(value, str):
        raise key.error(
            f'must be a table. Write [{key.path}], and below it rate = "..." and starts = [low, high].'
        )
    table = key.table(value, State._fields)
    kind = (key / "kind").choice(table.get("kind", "population"), KINDS)
    expression = scope.read(key.required(table, "rate", '"r*N*(1 - N/K)"'), key / "rate")
    rate = scope.resolve(expression, key / "rate")
    if not forced and rate in scope.timed:
        raise (key / "rate").error(
            "depends on the time t, but the model has no forcing_period. Add one above the first "
            'table, as in forcing_period = "2*pi". Only periodic forcing is supported.'
        )
    if kind == "angle":
        table.setdefault("starts", ["-pi", "pi"])
    elif kind == "fraction":
        table.setdefault("starts", [0, 1])
    starts, ends = read_range(key.required(table, "starts", "[0.01, 10]"), key / "starts", scope)
    check_range(starts, kind, parameters, key / "starts")
    stored = {"rate": written(expression, key / "rate"), "starts": ends, "kind": kind}
    if "initial" not in table:
        return State(rate, starts, kind), stored
    initial = scope.read(table["initial"], key / "initial")
    stored["initial"] = written(initial, key / "initial")
    return State(rate, starts, kind, scope.of_parameters(initial, key / "initial")), stored
