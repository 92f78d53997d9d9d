"""The `[[pulses]]` of a model file."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ecosweep.language.equations import Pulse
from ecosweep.language.expressions import Expr
from ecosweep.language.indices import Letters, each, entries
from ecosweep.language.scope import Scope, written
from ecosweep.messages import limits
from ecosweep.messages.frozen import FrozenDict
from ecosweep.messages.keys import Key, Table, advice
from ecosweep.studies.arrays import Head, read_head

_EXAMPLE = '{ N = "N*(1 - h)" }'


def read_pulses(
    data: Table, key: Key, scope: Scope, states: Collection[str], heads: Iterable[Head]
) -> tuple[tuple[Pulse, ...], list[dict[str, Any]]]:
    """The pulses of a model's tables, and their own tables as they are stored."""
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
    usual = {letter: index for head in reversed([*heads]) for letter, index in head.letters.items()}
    pulses, stored = [], []
    for k, table in enumerate(tables):
        own = where / k
        table = own.table(table, Pulse._fields)
        at = scope.read(own.required(table, "at", "0.5"), own / "at")
        new, texts = _new_values(own.required(table, "set", _EXAMPLE), own / "set", scope, states, usual)
        pulses.append(Pulse(scope.of_parameters(at, own / "at"), new))
        stored.append({"at": written(at, own / "at"), "set": texts})
    return tuple(pulses), stored


def _new_values(
    table: object, key: Key, scope: Scope, states: Collection[str], usual: Letters
) -> tuple[dict[str, Expr], dict[str, str | float]]:
    new: dict[str, Expr] = {}
    texts = {}
    for text, value in key.table(table).items():
        where, head = key / text, read_head(text, None, usual, scope.arrays, key / text)
        if not head.letters and (axes := scope.arrays.axes.get(head.id)):
            one = entries(head.id, axes)[0]
            raise where.error(f'has entries. Set all of them, as "{head.id}[i]", or one, as {one}.')
        where.within(head.size, limits.STATES, "entries", "Name only states.")
        expression = scope.read(value, where, head.letters)
        texts[head.text(spelt_out=True)] = written(expression, where)
        for id, at in each(*head):
            if id not in states:
                raise where.error(f"is no state, and only states can jump. {advice(id, states, 'states')}")
            if id in new:
                raise where.error(f"sets {id} a second time. Give it one value in each pulse.")
            new[id] = scope.resolve(expression, where, at)
            if new[id] in scope.timed:
                raise where.error("depends on the time t. Write the pulse's own time in its place.")
    if not new:
        raise key.error(f"is empty. Give a state its new value, as in set = {_EXAMPLE}.")
    return FrozenDict(new), texts
