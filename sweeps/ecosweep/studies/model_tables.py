"""The tables of a model file, checked and turned into expression graphs."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ecosweep.language.algebra import ONE, ZERO
from ecosweep.language.equations import Pulse, State
from ecosweep.language.expressions import in_bulk, name
from ecosweep.language.indices import At, Index, Letters, each, entries
from ecosweep.language.scope import Scope, constant, written
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Table
from ecosweep.studies.alignment import Alignment
from ecosweep.studies.arrays import Head, axes_in_use, is_array, read_array, read_head, read_index
from ecosweep.studies.declared_totals import read_totals
from ecosweep.studies.labels import read_labels
from ecosweep.studies.pulses import PulseTable, pulse_tables, read_pulse
from ecosweep.studies.start_ranges import check_range, read_range

KINDS = ("population", "fraction", "real", "angle")
_SECTIONS = ("parameters", "definitions", "states", "quantities")
MODEL_KEYS = (
    "name",
    "description",
    "time",
    "forcing_period",
    *_SECTIONS,
    "pulses",
    "totals",
    "indices",
    "labels",
)

# Of a state's law, and of a forcing's period.
_EXAMPLES = {"rate": ('"r*N*(1 - N/K)"', '"2*pi"'), "next": ('"N*exp(r*(1 - N))"', "2")}
_WRONG_LAW = {
    "rate": 'is for a differential equation, but time is "discrete". Give the value after one step, as next.',
    "next": 'is for a map. Add time = "discrete" above the first table, or give the state a rate.',
}


class _Law(NamedTuple):
    #: "rate" or "next".
    key: str
    #: Whether it may depend on the time.
    forced: bool


@in_bulk()
def read_model(data: object, key: Key, any_case: bool, folder: Path | None = None) -> dict[str, Any]:
    """The model's fields. The path of a matrix is relative to `folder`."""
    if isinstance(data, Mapping) and "model" in data and "states" not in data:
        raise key.error('is a study, not a model. Give the file that its "model" names.')
    data = key.table(data, MODEL_KEYS)
    sections, scope = _sections(data, key), Scope(any_case)
    indices = _indices(data.get("indices"), key / "indices", scope)
    heads = _heads(sections, key, scope)
    jumps = pulse_tables(data, key, scope.arrays, heads["states"].values())
    parameters, given = _parameters(
        data | sections, heads, jumps, key, scope, alignment := Alignment(), folder
    )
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
    discrete = (key / "time").choice(data.get("time", "continuous"), ("continuous", "discrete")) == "discrete"
    stored: dict[str, Any] = dict(about) | ({"time": "discrete"} if discrete else {})
    period = None
    if "forcing_period" in data:
        expression = scope.read(data["forcing_period"], key / "forcing_period")
        period = scope.of_parameters(expression, key / "forcing_period")
        stored["forcing_period"] = written(expression, key / "forcing_period")
    states: dict[str, State] = {}
    tables, law = {}, _Law("next" if discrete else "rate", forced=period is not None)
    for text, head in heads["states"].items():
        found, tables[head.text(spelt_out=False)] = _states(
            sections["states"][text], head, key / "states" / text, scope, parameters, law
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
    read = [read_pulse(table, scope, states) for table in jumps]
    pulses = tuple(pulse for pulse, _ in read)
    stored |= {"pulses": [table for _, table in read]} if read else {}
    if discrete:
        pulses, period = (Pulse(ONE, {id: state.rate for id, state in states.items()}),), period or ONE
        states = {id: state._replace(rate=ZERO) for id, state in states.items()}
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
        "pulses": pulses,
        "discrete": discrete,
        "_scope": scope,
        "_named": alignment.named,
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
    data: Table,
    heads: Mapping[str, Mapping[str, Head]],
    pulses: Sequence[PulseTable],
    key: Key,
    scope: Scope,
    alignment: Alignment,
    folder: Path | None,
) -> tuple[dict[str, float], dict[str, Any]]:
    """Declared in the scope, and returned entry by entry, and as they are stored."""
    parts: list[tuple[object, Letters, Key]] = [
        (data.get(part), {}, key / part) for part in ("totals", "forcing_period")
    ]
    parts += [(pulse.at, {}, pulse.key / "at") for pulse in pulses]
    parts += [(value, head.letters, where) for pulse in pulses for value, head, where in pulse.set]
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
            indices = scope.arrays.indices.values()
            values, axes = read_array(value, in_use.get(id, ()), indices, alignment, where, folder)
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
    length = _length(sections) + _length(data.get("pulses"))
    key.within(length, limits.MODEL_LENGTH, "characters of expressions", "Use a smaller model.")
    if any(str(section.get("time")) == "discrete" for section in sections.values()):
        raise (key / "time").error("is inside a table. Move it to the top of the file, above the first.")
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
    value: object, head: Head, key: Key, scope: Scope, parameters: Mapping[str, float], law: _Law
) -> tuple[dict[str, State], dict[str, Any]]:
    """The states of one table, and that table as it is stored."""
    if isinstance(value, str):
        raise key.error(
            f'must be a table. Write [{key.path}], and below it {law.key} = "..." and starts = [low, high].'
        )
    if (other := "rate" if law.key == "next" else "next") in key.table(value):
        raise (key / other).error(_WRONG_LAW[other])
    table, states, tables = key.table(value, (law.key, *State._fields[1:], "over")), {}, []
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
        states[id], stored = _state(entry, at, key, scope, parameters, law)
        tables.append(stored)
    over = {letter: index.name for letter, index in head.letters.items()}
    return states, ({"over": over} if over else {}) | {
        field: first if all(other[field] == first for other in tables) else [other[field] for other in tables]
        for field, first in tables[0].items()
    }


def _state(
    table: dict[str, Any], at: At, key: Key, scope: Scope, parameters: Mapping[str, float], law: _Law
) -> tuple[State, dict[str, Any]]:
    kind = (key / "kind").choice(table.get("kind", "population"), KINDS)
    example, period = _EXAMPLES[law.key]
    expression = scope.read(key.required(table, law.key, example), key / law.key, at)
    rate = scope.resolve(expression, key / law.key, at)
    if not law.forced and rate in scope.timed:
        raise (key / law.key).error(
            "depends on the time t, but the model has no forcing_period. Add one above the first "
            f"table, as in forcing_period = {period}. Only periodic forcing is supported."
        )
    if kind == "angle":
        table.setdefault("starts", ["-pi", "pi"])
    elif kind == "fraction":
        table.setdefault("starts", [0, 1])
    starts, ends = read_range(key.required(table, "starts", "[0.01, 10]"), key / "starts", scope, at)
    check_range(starts, kind, parameters, key / "starts")
    stored = {law.key: written(expression, key / law.key), "starts": ends, "kind": kind}
    if "initial" not in table:
        return State(rate, starts, kind), stored
    initial = scope.read(table["initial"], key / "initial", at)
    stored["initial"] = written(initial, key / "initial")
    return State(rate, starts, kind, scope.of_parameters(initial, key / "initial", at)), stored
