"""A model's `[labels]`: what its parameters, states and quantities are called in full, and their units."""

from collections.abc import Collection

from ecosweep.language.indices import entries
from ecosweep.language.scope import Scope
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Names, shown

Labels = dict[str, dict[str, str]]


def read_labels(table: object, key: Key, scope: Scope, known: Collection[str]) -> tuple[Labels, Labels]:
    """By name or entry, and as they are stored. An array's label goes to those entries that have none."""
    axes = {id: axes for id, axes in scope.arrays.axes.items() if entries(id, axes)[0] in known}
    names = Names("parameter, state or quantity", [*known, *axes], scope.any_case)
    stored = {id: _label(value, key / id) for id, value in names.table(table, key).items()}
    labels: Labels = {}
    for id in (id for id in stored if id in axes):
        for entry in entries(id, axes[id]):
            labels[entry] = dict(stored[id])
            if "name" in stored[id]:
                labels[entry]["name"] += f" ({entry.removeprefix(id + '_').replace('_', ' ')})"
    own = {id: labels.get(id, {}) | label for id, label in stored.items() if id not in axes}
    return labels | own, stored


def _label(value: object, key: Key) -> dict[str, str]:
    label = key.table({"name": value} if isinstance(value, str) else value, ("name", "unit"))
    for field, text in label.items():
        (key / field).within(len((key / field).text(text)), limits.NAME_LENGTH, "characters", "Shorten it.")
        if not "".join(text.split()).isprintable():
            raise (key / field).error(f"is {shown(text)}, which has a control character. Remove it.")
    return {field: " ".join(label[field].split()) for field in ("name", "unit") if field in label}
