"""The tables of a model file, checked and turned into expression graphs."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecosweep.language.equations import State
from ecosweep.language.expressions import in_bulk, name
from ecosweep.language.indices import At, Index, Letters, each, entries
from ecosweep.language.scope import Scope, constant, written
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Table
from ecosweep.studies.arrays import Head, axes_in_use, is_array, read_array, read_head, read_index
from ecosweep.studies.declared_totals import read_totals
from ecosweep.studies.labels import read_labels
from ecosweep.studies.start_ranges import check_range, read_range

KINDS = ("population", "fraction", "real", "angle")
_SECTIONS = ("parameters", "definitions", "states", "quantities")
MODEL_KEYS = ("name", "description", "forcing_period", *_SECTIONS, "totals", "indices", "labels")


@in_bulk()
def read_model(data: object, key: Key, any_case: bool, folder: Path | None = None) -> dict[str, Any]:
    """The model's fields. The path of a matrix is relative to `folder`."""
    if isinstance(data, Mapping) and "model" in data and "states" not in data:
        raise key.error('is a study, not a model. Give the file that its "model" names.')
    data = key.table(data, MODEL_KEYS)
    sections, scope = _sections(data, key), Scope(any_case)
    indices = _indices(data.get("indices"), key / "indices", scope)
    heads = _heads(sections, key, scope)
    parameters, given = _parameters(data | sections, heads, key, scope, folder)
    for part, section in heads.items():
        for text, head in section.items():
            scope.declare_array(head.id, [*head.letters.values()], key / part / text, part == "states")

    formulas: dict[str, dict[str, str | float]] = {"definitions": {}, "quantities": {}}
    bodies, quantities = {}, []
    for part, texts in formulas.items():
        for text, head in heads[part].items():
            body = scope.read(sections[part][text], where := key / part / text, head.letters)
            texts[head.text(spelt_out=True)] = written(body, where)
            for id, at in each(*head):
                bodies[id] = scope.arrays.expanded(body, at, where)
                quantities += [id] * (part == "quantities")
    scope.define(bodies)
    about = {
        part: (key / part).text(data.get(part, text))
        for part, text in (("name", "model"), ("description", ""))
    }
    stored: dict[str, Any] = dict(about)
    period = None
    if "forcing_period" in data:
        expression = scope.read(data["forcing_period"], key / "forcing_period")
        period = scope.of_parameters(expression, key / "forcing_period")
        stored["forcing_period"] = written(expression, key / "forcing_period")
    states: dict[str, State] = {}
    tables = {}
    for text, head in heads["states"].items():
        found, tables[head.text(spelt_out=False)] = _states(
            sections["states"][text], head, key / "states" / text, scope, parameters, period is not None
        )
        states |= found
    # The newer tables are left out if there are none, so that older models keep their identity.
    stored |= {"indices": indices} if indices else {}
    stored |= {
        "parameters": given,
        "definitions": formulas["definitions"],
        "states": tables,
        "quantities": formulas["quantities"],
    }
    totals, texts = read_totals(
        data.get("totals"), key / "totals", scope, {id: state.kind for id, state in states.items()}
    )
    stored |= {"totals": texts} if texts else {}
    known = dict.fromkeys([*parameters, *states, *quantities])
    labels, given_labels = read_labels(data.get("labels"), key / "labels", scope, known)
    stored |= {"labels": given_labels} if given_labels else {}
    return {
        **about,
        "labels": labels,
        "totals": totals,
        "parameters": parameters,
        "states": states,
        "quantities": {id: scope.of_parameters(name(id), scope.declared[id]) for id in quantities},
        "forcing_period": period,
        "_scope": scope,
        "_json": json.dumps(stored),
    }


def _indices(table: object, key: Key, scope: Scope) -> dict[str, int | list[str]]:
    """Declared in the scope, and returned as they are stored."""
    stored, table = {}, key.table(table)
    key.within(len(table), limits.STATES, "entries", "Use fewer.")
    for id, value in table.items():
        scope.declare(id, key / id)
        scope.arrays.indices[id], stored[id] = read_index(id, value, key / id)
    return stored


def _heads(sections: Table, key: Key, scope: Scope) -> dict[str, dict[str, Head]]:
    """By section and key. A letter runs over the same index in a definition as in the states."""
    usual: dict[str, Index] = {}
    heads: dict[str, dict[str, Head]] = {"definitions": {}, "states": {}, "quantities": {}}
    for part in ("states", "definitions", "quantities"):
        for text, value in sections[part].items():
            over = value.get("over") if part == "states" and isinstance(value, Mapping) else None
            heads[part][text] = read_head(text, over, usual, scope.arrays, key / part / text)
            usual = {**heads[part][text].letters, **usual} if part == "states" else usual
        limit = limits.STATES if part == "states" else limits.NAMES
        size = sum(head.size for head in heads[part].values())
        (key / part).within(size, limit, "entries", "Use a smaller model.")
    return heads


def _parameters(
    data: Table, heads: Mapping[str, Mapping[str, Head]], key: Key, scope: Scope, folder: Path | None
) -> tuple[dict[str, float], dict[str, Any]]:
    """Declared in the scope, and returned entry by entry, and as they are stored."""
    parts: list[tuple[object, Letters, Key]] = [
        (data.get(part), {}, key / part) for part in ("totals", "forcing_period")
    ]
    parts += [
        (data[part][text], head.letters, key / part / text)
        for part, section in heads.items()
        for text, head in section.items()
    ]
    in_use = axes_in_use(scope.arrays, parts) if any(map(is_array, data["parameters"].values())) else {}
    parameters: dict[str, float] = {}
    stored = {}
    for id, value in data["parameters"].items():
        where = key / "parameters" / id
        if is_array(value):
            values, axes = read_array(value, in_use.get(id, ()), scope.arrays.indices.values(), where, folder)
            scope.declare_array(id, axes, where)
            parameters |= dict(zip(entries(id, axes), values.ravel().tolist(), strict=True))
            stored[id] = values.tolist()
        else:
            scope.declare(id, where)
            parameters[id] = stored[id] = constant(value, where)
    return parameters, stored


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


def _states(
    value: object, head: Head, key: Key, scope: Scope, parameters: Mapping[str, float], forced: bool
) -> tuple[dict[str, State], dict[str, Any]]:
    """The states of one table, and that table as it is stored."""
    if isinstance(value, str):
        raise key.error(
            f'must be a table. Write [{key.path}], and below it rate = "..." and starts = [low, high].'
        )
    table, states, tables = key.table(value, (*State._fields, "over")), {}, []
    # These two may be lists, with an item for each entry.
    own = {
        field: items
        for field, item in (("kind", str), ("starts", list | tuple))
        if head.letters and isinstance(items := table.get(field), list | tuple)
        if items and isinstance(items[0], item)
    }
    for field, items in own.items():
        if len(items) != head.size:
            raise (key / field).error(
                f"is {len(items)} long, but there are {head.size} states. Give each one."
            )
    for i, (id, at) in enumerate(each(*head)):
        entry = table | {field: items[i] for field, items in own.items()}
        states[id], stored = _state(entry, at, key, scope, parameters, forced)
        tables.append(stored)
    over = {letter: index.name for letter, index in head.letters.items()}
    return states, ({"over": over} if over else {}) | {
        field: first if all(other[field] == first for other in tables) else [other[field] for other in tables]
        for field, first in tables[0].items()
    }


def _state(
    table: dict[str, Any], at: At, key: Key, scope: Scope, parameters: Mapping[str, float], forced: bool
) -> tuple[State, dict[str, Any]]:
    kind = (key / "kind").choice(table.get("kind", "population"), KINDS)
    expression = scope.read(key.required(table, "rate", '"r*N*(1 - N/K)"'), key / "rate", at)
    rate = scope.resolve(expression, key / "rate", at)
    if not forced and rate in scope.timed:
        raise (key / "rate").error(
            "depends on the time t, but the model has no forcing_period. Add one above the first "
            'table, as in forcing_period = "2*pi". Only periodic forcing is supported.'
        )
    if kind == "angle":
        table.setdefault("starts", ["-pi", "pi"])
    elif kind == "fraction":
        table.setdefault("starts", [0, 1])
    starts, ends = read_range(key.required(table, "starts", "[0.01, 10]"), key / "starts", scope, at)
    check_range(starts, kind, parameters, key / "starts")
    stored = {"rate": written(expression, key / "rate"), "starts": ends, "kind": kind}
    if "initial" not in table:
        return State(rate, starts, kind), stored
    initial = scope.read(table["initial"], key / "initial", at)
    stored["initial"] = written(initial, key / "initial")
    return State(rate, starts, kind, scope.of_parameters(initial, key / "initial", at)), stored
