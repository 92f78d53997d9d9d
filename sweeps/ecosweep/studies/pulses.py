"""The `[[pulses]]` of a model file."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ecosweep.language.equations import Pulse
from ecosweep.language.expressions import Expr
from ecosweep.language.indices import Arrays, each, entries
from ecosweep.language.scope import Scope, written
from ecosweep.messages import limits
from ecosweep.messages.frozen import FrozenDict
from ecosweep.messages.keys import Key, Table, advice
from ecosweep.studies.arrays import Head, read_head

_EXAMPLE = '{ N = "N*(1 - h)" }'


class PulseTable(NamedTuple):
    """With its expressions still as text: they help to tell the shapes of the parameters."""

    key: Key
    at: object
    set: list[tuple[object, Head, Key]]


def pulse_tables(data: Table, key: Key, arrays: Arrays, states: Iterable[Head]) -> list[PulseTable]:
    where = key / "pulses"
    if isinstance(data.get("pulses"), Mapping):
        raise where.error("must be a list of tables. Head each with [[pulses]], in double brackets.")
    tables = where.sequence(data.get("pulses", ()), "a list of tables, each with at and set")
    where.within(len(tables), limits.PULSES, "entries", "Use fewer.")
    if tables and data.get("time") == "discrete":
        raise where.error('cannot be had where time is "discrete". Put the jump into each state\'s next.')
    if tables and "forcing_period" not in data:
        raise where.error(
            "need a forcing_period, after which they repeat. Add one above the first table, "
            "as in forcing_period = 1."
        )
    usual = {letter: index for head in reversed([*states]) for letter, index in head.letters.items()}
    found = []
    for k, table in enumerate(tables):
        own, table = where / k, (where / k).table(table, Pulse._fields)
        at, new = own.required(table, "at", "0.5"), (own / "set").table(own.required(table, "set", _EXAMPLE))
        if not new:
            raise (own / "set").error(f"is empty. Give a state its new value, as in set = {_EXAMPLE}.")
        keys = {text: own / "set" / text for text in new}
        values = [(new[text], read_head(text, None, usual, arrays, key), key) for text, key in keys.items()]
        (own / "set").within(
            sum(head.size for _, head, _ in values), limits.STATES, "entries", "Name only states."
        )
        found.append(PulseTable(own, at, values))
    return found


def read_pulse(table: PulseTable, scope: Scope, states: Collection[str]) -> tuple[Pulse, dict[str, Any]]:
    """The pulse, and its table as it is stored."""
    new: dict[str, Expr] = {}
    texts = {}
    for value, head, key in table.set:
        if not head.letters and (axes := scope.arrays.axes.get(head.id)):
            one = entries(head.id, axes)[0]
            raise key.error(f'has entries. Set all of them, as "{head.id}[i]", or one, as {one}.')
        expression = scope.read(value, key, head.letters)
        texts[head.text(spelt_out=True)] = written(expression, key)
        for id, at in each(*head):
            if id not in states:
                raise key.error(f"is no state, and only states can jump. {advice(id, states, 'states')}")
            if id in new:
                raise key.error(f"sets {id} a second time. Give it one value in each pulse.")
            new[id] = scope.resolve(expression, key, at)
            if new[id] in scope.timed:
                raise key.error("depends on the time t. Write the pulse's own time in its place.")
    time = scope.read(table.at, key := table.key / "at")
    return Pulse(scope.of_parameters(time, key), FrozenDict(new)), {"at": written(time, key), "set": texts}
