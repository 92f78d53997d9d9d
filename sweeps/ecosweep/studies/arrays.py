"""A model's `[indices]`, the names that run over them, and its vectors and matrices of parameters."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecosweep.formats import bundled
from ecosweep.formats.matrices import ENDINGS, Matrix, read_matrix
from ecosweep.language.indices import Arrays, Index, Letters, shape_text
from ecosweep.language.parser import NAME, parse
from ecosweep.language.scope import column
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, shown
from ecosweep.studies.alignment import Alignment

_LETTER = re.compile(rf"\s*({NAME})(?:\s+in\s+({NAME}))?\s*")
_MOST_AXES = 4


class Head(NamedTuple):
    """The key of a state or a definition, such as `N` or `N[i]`."""

    id: str
    letters: Letters

    def text(self, spelt_out: bool) -> str:
        parts = [f"{id} in {index.name}" if spelt_out else id for id, index in self.letters.items()]
        return f"{self.id}[{', '.join(parts)}]" if parts else self.id

    @property
    def size(self) -> int:
        return math.prod(map(len, self.letters.values()))


def read_index(id: str, value: Any, key: Key) -> tuple[Index, int | list[str]]:
    """The index, and its value as it is stored."""
    if not isinstance(value, list | tuple) and not np.ndim(value):
        size = key.whole(value, 1, limits.NAMES)
        return Index.counting(id, size), size
    labels = [(key / i).text(label) for i, label in enumerate(key.sequence(value, "a list of names"))]
    key.within(len(labels), limits.NAMES, "names", "Use fewer.")
    for i, label in enumerate(labels):
        if not re.fullmatch(NAME, label):
            raise (key / i).error(f"is {shown(label)}, which is no name. Use letters, digits and _.")
    if not labels or len(set(labels)) < len(labels):
        raise key.error('is empty, or has a name twice. Give a count, or names as in ["hare", "lynx"].')
    return Index(id, tuple(labels)), labels


def read_head(text: str, over: object, usual: Letters, arrays: Arrays, key: Key) -> Head:
    """A letter that is not told what it runs over does so as `usual`, or over the only index."""
    id, bracket, inside = text.partition("[")
    if not bracket:
        if over is not None:
            raise (key / "over").error(f'needs a letter in the name of the state, as in [states."{id}[i]"].')
        return Head(text, {})
    found = [_LETTER.fullmatch(part) for part in inside.rstrip().removesuffix("]").split(",")]
    given = {match[1]: match[2] for match in found if match}
    if not inside.rstrip().endswith("]") or len(given) < len(found) or len(given) > _MOST_AXES:
        raise key.error(f'must have up to {_MOST_AXES} different letters in its brackets, as in "N[i]".')
    given |= (key / "over").table(over, given)
    letters = {}
    for letter, index in given.items():
        if index is None and letter not in usual and len(arrays.indices) != 1:
            raise key.error(
                f'does not say what {letter} runs over. Write "{id}[{letter} in species]", '
                "with an index of the table [indices]."
            )
        default = usual.get(letter) or next(iter(arrays.indices.values()), None)
        letters[letter] = default if index is None and default else arrays.index(index, key)
    return Head(id.strip(), letters)


def is_array(value: object) -> bool:
    if isinstance(value, str):
        return value.lower().endswith(ENDINGS)
    return isinstance(value, list | tuple | os.PathLike) or bool(getattr(value, "ndim", 0))


def axes_in_use(
    arrays: Arrays, parts: Iterable[tuple[object, Letters, Key]]
) -> dict[str, tuple[Index | None, ...]]:
    """What each array's axes run over, as far as the expressions in these parts of a model show it."""
    found: dict[str, tuple[Index | None, ...]] = {}
    for part, letters, where in parts:
        for text, key in _texts(part, where):
            for id, axes in arrays.uses(parse(text, key), letters, key):
                # The smaller index may pick some of the larger one's entries by name.
                known = found.setdefault(id, tuple(axes))
                if len(known) == len(axes):
                    pairs = zip(known, axes, strict=True)
                    found[id] = tuple(max(pair, key=_rank) for pair in pairs)
    return found


def _rank(axis: Index | None) -> tuple[int, int]:
    """Of two that are equally long, one with names says more than one that only counts."""
    return (len(axis), len(axis.places)) if axis else (0, 0)


def _texts(part: object, key: Key, depth: int = 3) -> Iterator[tuple[str, Key]]:
    if isinstance(part, str) and "[" in part:
        yield part, key
    elif isinstance(part, Mapping) and depth:
        for id, item in part.items():
            yield from _texts([id, item], key / str(id), depth)
    elif isinstance(part, list | tuple) and depth:
        for item in part:
            yield from _texts(item, key, depth - 1)


def read_array(
    value: Any,
    wanted: Sequence[Index | None],
    indices: Iterable[Index],
    alignment: Alignment,
    key: Key,
    folder: Path | None,
) -> tuple[np.ndarray, tuple[Index, ...]]:
    """The numbers and their axes. Of those `wanted`, some or all may not be known."""
    sizes = tuple(len(axis) if axis else None for axis in wanted)
    if isinstance(value, str | os.PathLike):
        names = [label for axis in wanted if axis for label in axis.places]
        values, labels = read_matrix(bundled.find_for(key, value, {}, folder), sizes, names)
        key = Key(key.source, f"{key.path} = {shown(os.fspath(value), 300)}")
    else:
        values = _nested(value, key)
        labels = _labels(value) or ([],) * values.ndim
    sizes, wanted = sizes or (None,) * values.ndim, wanted or (None,) * values.ndim
    if len(sizes) != values.ndim or any(a not in (None, b) for a, b in zip(sizes, values.shape, strict=True)):
        over = " x ".join(axis.name if axis and axis.name else "its entries" for axis in wanted)
        needed = " x ".join(str(size or "any number") for size in sizes) + " long" * (len(sizes) == 1)
        raise key.error(
            f"is {shape_text(values.shape)}, but the model uses it over {over}, which is {needed}. "
            "Change the numbers, or [indices]."
        )
    axes = tuple(axis or _of_size(size, indices) for axis, size in zip(wanted, values.shape, strict=True))
    return alignment.aligned(Matrix(values, labels), axes, key), axes


def _labels(value: Any) -> tuple[list[str], ...]:
    """Of pandas and xarray."""
    axes = (
        [value.get_index(dim) for dim in value.dims]
        if hasattr(value, "get_index")
        else getattr(value, "axes", ())
    )
    return tuple([*map(str, axis)] for axis in axes)


def _of_size(size: int, indices: Iterable[Index]) -> Index:
    alike = [index for index in indices if len(index) == size]
    return alike[0] if len(alike) == 1 else Index.counting("", size)


def _nested(value: Any, key: Key, depth: int = _MOST_AXES) -> np.ndarray:
    rows = key.sequence(value, "a list of numbers")
    key.within(len(rows), limits.ENTRIES, "entries", "Use a smaller model.")
    if not (rows and depth > 1 and not isinstance(rows[0], str) and is_array(rows[0])):
        return column(rows, key, "a list of numbers")
    found: list[np.ndarray] = []
    for i, item in enumerate(rows):
        if any(labels != [*map(str, range(len(labels)))] for labels in _labels(item)):
            raise (key / i).error("has labels of its own. Put the rows together in one DataFrame.")
        found.append(row := _nested(item, key / i, depth - 1))
        if len(rows) * found[0].size > limits.ENTRIES:
            raise key.error(f"takes the model past the limit of {limits.ENTRIES:,} entries. Use fewer.")
        if row.shape != found[0].shape:
            raise (key / i).error(
                f"is {shape_text(row.shape)}, but the first row is {shape_text(found[0].shape)}. "
                "Give all rows one length."
            )
    return np.array(found)
