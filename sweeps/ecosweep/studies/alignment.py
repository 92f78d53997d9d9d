"""The labels of a vector or a matrix decide which entry is whose. Those that cannot are refused."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecosweep.formats.matrices import Matrix
from ecosweep.language.indices import Index
from ecosweep.messages.keys import Key, listed, shown

#: A label's words and numbers. R turns the space of "Snowshoe hare" into a point.
Words = tuple[str, ...]
# What R, pandas and others put before the numbers of columns that have no names.
_UNNAMED = re.compile(r"\W*(|v|x|var|col|column|unnamed)[\W_]*\d+\W*", re.IGNORECASE)


class Named(NamedTuple):
    """The names of an index's entries, and what gave them."""

    labels: Sequence[str]
    source: str


def _words(labels: Sequence[str]) -> list[Words]:
    found = (re.findall(r"\d+|[^\W\d_]+", label.casefold()) for label in labels)
    return [tuple(word.lstrip("0") or "0" for word in words) for words in found]


def _bare(labels: Sequence[str]) -> list[Words]:
    """Without the words that all begin or end with, as the N of N_lynx."""
    words = _words(labels)
    for end, rest in ((0, np.s_[1:]), (-1, np.s_[:-1])):
        while min(map(len, words)) > 1 and len({each[end] for each in words}) == 1:
            words = [each[rest] for each in words]
    return words


def _order(labels: Sequence[object], wanted: Sequence[object]) -> list[int] | None:
    """The place of each that is wanted, if these are just the same."""
    places = {label: i for i, label in enumerate(labels)}
    same = len(places) == len(wanted) and places.keys() == set(wanted)
    return [places[each] for each in wanted] if same else None


def _by_number(labels: Sequence[str]) -> list[int] | None:
    bare, counted = _bare(labels), [(str(n),) for n in range(len(labels) + 1)]
    return _order(bare, counted[1:]) or _order(bare, counted[:-1])


def _by_name(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    given, wanted = _words(labels), _words(names)
    if not set(given).isdisjoint(wanted):
        return _order(labels, names) or _order(given, wanted)
    return _order(_bare(labels), _bare(names)) or _by_number(labels)


def _tell(labels: Sequence[str], axis: Index) -> bool:
    """Whether they say more than that the entries come one after another."""
    if len(labels) < 2 or not any(labels):
        return False
    plain = all(map(_UNNAMED.fullmatch, labels)) and set(_words(labels)).isdisjoint(_words([*axis.places]))
    return not (plain and _by_number(labels) == [*range(len(labels))])


class Alignment:
    """An index that only counts takes its names, and their order, from the first array that has any."""

    def __init__(self, named: Mapping[str, Named] | None = None) -> None:
        #: By the index.
        self.named = dict(named or {})
        #: For each such index: an array without labels, and one whose names came in another order.
        self._plain: dict[str, Key] = {}
        self._reordered: dict[str, Key] = {}

    def aligned(self, matrix: Matrix, axes: Sequence[Index], key: Key) -> np.ndarray:
        values, orders = matrix.values, {}
        for i, (labels, axis) in enumerate(zip(matrix.labels, axes, strict=True)):
            shuffled = any(other != labels and sorted(other) == sorted(labels) for other in matrix.labels)
            if shuffled or _tell(labels, axis):
                orders[i] = self._matched(labels, axis, key)
        ids = [frozenset(axis.places) or axis.name or len(axis) for axis in axes]
        for i, axis in enumerate(axes):
            # Rows and columns over the same entries are in one order, if only one of them says which.
            twins = [j for j in orders if ids[j] == ids[i]]
            if i in orders:
                self._check_numbers(matrix, i, [j for j in twins if orders[j] != sorted(orders[j])], key)
                values = values.take(orders[i], axis=i)
            elif twins:
                order = dict(zip(axes[twins[0]].labels, orders[twins[0]], strict=True))
                values = values.take([order[label] for label in axis.labels], axis=i)
            elif axis.name:
                self._plain.setdefault(axis.name, key)
        for id in self._plain.keys() & self._reordered.keys():
            raise self._reordered[id].error(
                f"has names in another order than the first of {self.named[id].source}, and "
                f"{self._plain[id].path} has none, so it could follow either. List the names in [indices]."
            )
        return values

    def _matched(self, labels: Sequence[str], axis: Index, key: Key) -> list[int]:
        id = axis.name or key.path
        if axis.places:
            named = Named(axis.labels, axis.name)
        elif order := _by_number(labels):
            return order
        else:
            named = self.named.setdefault(id, Named(labels, key.path))
        if (order := _by_name(labels, named.labels)) is None:
            own = f"has the names {shown(listed(labels), 200)}"
            if len(set(labels)) < len(labels):
                raise key.error(f"{own}, of which some are alike. Give each entry its own, or remove them.")
            raise key.error(
                f"{own}, but those of {named.source} are {shown(listed(named.labels), 200)}. "
                "Spell them alike, or remove them if the order is the same."
            )
        if not axis.places and order != sorted(order):
            self._reordered.setdefault(id, key)
            first = f"{named.source}: {shown(listed(named.labels), 200)}"
            print(f"{key.source}: {key.path} is put in the order of {first}", file=sys.stderr)
        return order

    def _check_numbers(self, matrix: Matrix, axis: int, moved: list[int], key: Key) -> None:
        """A row's number could be that of the index, or of the column."""
        if _by_number(matrix.labels[axis]) and any(not _by_number(matrix.labels[j]) for j in moved):
            raise key.error(
                "has numbers on one side and names in their own order on the other, which is ambiguous. "
                "Give its rows and its columns the same names."
            )
