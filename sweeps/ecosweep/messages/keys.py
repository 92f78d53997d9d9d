"""Places in a user's input, and checks of the plain values there, with messages that say where."""

from __future__ import annotations

import difflib
import math
import reprlib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ecosweep.messages.errors import InputError

#: A table of a file, or a dictionary in its shape, whose values may not have been checked yet.
Table = Mapping[str, Any]

# More names than this are not listed in a message.
_LISTED = 24
# In TOML a key belongs to the last table above it, so these are easily put in the wrong one.
_TOP_KEYS = (
    "model",
    "points",
    "ids",
    "device",
    "refine",
    "attractors",
    "budget",
    "chunk",
    "description",
    "forcing_period",
    "time",
)
_HOMES = {
    **dict.fromkeys(("count", "seed", "box", "list"), "Put it under [starts], in a study."),
    "states": "A study sets the kinds of states under [kinds], and their box under [starts].",
    **dict.fromkeys(
        ("sweep", "sample"), "It belongs in a model's study: a second file, whose key model names the first."
    ),
    **dict.fromkeys(
        ("totals", "labels", "indices"), "It belongs in the model's TOML file, which ecosweep convert writes."
    ),
}


def shown(value: object, width: int = 60) -> str:
    """A user's value for a message: on one line, short, and without control characters."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) >= 10**30:
        return "a number of over 30 digits"
    if isinstance(value, np.generic):
        return shown(value.item(), width)
    if not isinstance(value, str):
        return " ".join(reprlib.repr(value).split())
    text = value if len(value) <= width else value[: width - 3] + "..."
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'


def listed(options: Iterable[str]) -> str:
    options = list(options)
    return ", ".join(options[:_LISTED]) + (", ..." if len(options) > _LISTED else "")


def closest(word: str, options: Collection[str]) -> str | None:
    """The option that `word` is most likely a slip for."""
    plain = {_plain(option): option for option in reversed(list(options))}
    close = difflib.get_close_matches(_plain(word[:200]), plain, n=1)
    return plain[close[0]] if close else None


def _plain(word: str) -> str:
    """In lower case and with Greek spelt out, so that "ν" is close to "nu"."""
    letters = unicodedata.normalize("NFKC", word).casefold()
    spelt = (unicodedata.name(c, c).split()[-1].lower() if "α" <= c <= "ω" else c for c in letters)
    return "".join(spelt).replace("lamda", "lambda")


def advice(word: object, options: Collection[str], plural: str) -> str:
    """The closest option if one is close, or else all of them."""
    if (close := closest(str(word), options)) is not None:
        return f'Did you mean "{close}"?'
    return f"The {plural} are {listed(options)}." if options else f"There are no {plural}."


@dataclass(frozen=True)
class Key:
    """A key of a file, such as `states.P.rate` of `lynx.toml`. `key / "rate"` is the key below it."""

    source: str
    path: str = ""

    def __truediv__(self, part: str | int) -> Key:
        if isinstance(part, int):
            return Key(self.source, f"{self.path}[{part}]")
        part = part if part.isidentifier() and len(part) < 60 else shown(part)
        return Key(self.source, f"{self.path}.{part}" if self.path else part)

    def error(self, complaint: str) -> InputError:
        return InputError(
            f"{self.source}: {self.path} {complaint}" if self.path else f"{self.source} {complaint}"
        )

    def table(self, value: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
        """A table, empty if absent, with no keys but these."""
        if value is None:
            return {}
        if not isinstance(value, Mapping):
            raise self.error(f"must be a table of names and values, not {shown(value)}.")
        for key in value:
            if not isinstance(key, str):
                raise self.error(f"has the key {shown(key)}. Keys must be text.")
            if keys is not None and key not in keys:
                hint = _misplaced(key, self) or advice(key, keys, "keys here")
                raise (self / key).error(f"is not a known key. {hint}")
        return {str(key): item for key, item in value.items() if item is not None}

    def named(self, value: Any, names: Collection[str], noun: str) -> dict[str, Any]:
        return Names(noun, names).table(value, self)

    def required(self, table: Table, key: str, example: str) -> Any:
        if key not in table:
            raise (self / key).error(f"is missing. Add it, as in {key} = {example}.")
        return table[key]

    def text(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self.error(f"must be text in quotes, not {shown(value)}.")
        return str(value)

    def choice(self, value: Any, options: Collection[str]) -> str:
        if not isinstance(value, str) or value not in options:
            close = closest(value, options) if isinstance(value, str) else None
            *others, last = (f'"{option}"' for option in options)
            hint = f' Did you mean "{close}"?' if close else ""
            raise self.error(f"must be {', '.join(others)} or {last}, not {shown(value)}.{hint}")
        return str(value)

    def number(self, value: Any) -> float:
        value = _scalar(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise self.error(f"must be a number, not {shown(value)}.")
        try:
            if math.isfinite(value):
                return float(value) + 0.0  # no negative zero
        except OverflowError:
            pass
        raise self.error(f"must be a finite number, not {shown(value)}.")

    def whole(self, value: Any, least: int, most: int) -> int:
        value = _scalar(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
            hint = " Remove the quotes." if isinstance(value, str) and value.isdecimal() else ""
            raise self.error(
                f"must be a whole number from {least} to the limit of {most:,}, not {shown(value)}.{hint}"
            )
        return value

    def sequence(self, value: Any, wanted: str) -> list[Any]:
        if isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) > 0):
            return list(value) if isinstance(value, list | tuple) else np.asarray(value).tolist()
        raise self.error(f"must be {wanted}, not {shown(value)}.")

    def within(self, count: int, limit: int, noun: str, remedy: str) -> None:
        if count > limit:
            raise self.error(f"has {count:,} {noun}, and the limit is {limit:,}. {remedy}")


class Names:
    """A model's parameters or states, known by any spelling that a reader cannot tell apart."""

    def __init__(
        self,
        noun: str,
        names: Collection[str],
        any_case: bool = False,
        others: Mapping[str, str] | None = None,
        aliases: Mapping[str, str] | None = None,
        groups: Mapping[str, list[str]] | None = None,
    ) -> None:
        """`others` says what each of the model's other names is. `groups` has each array's entries."""
        self.noun, self.names, self.any_case, self.others = noun, names, any_case, others or {}
        self.groups = groups or {}
        spellings = {**(aliases or {}), **{name: name for name in names}}
        self._spellings = {self._folded(spelling): name for spelling, name in spellings.items()}

    def _folded(self, name: str) -> str:
        # The micro sign is the letter mu, and Python itself folds the names of keyword arguments so.
        name = unicodedata.normalize("NFKC", name)
        return name.lower() if self.any_case else name

    def spelling(self, name: str) -> str:
        return name if name in self.names else self._spellings.get(self._folded(name), name)

    def advice(self, name: str) -> str:
        what = self.others.get(name)
        if what is not None:
            return f"It is {what}. The {self.noun}s are {listed(self.names) or 'none'}."
        return advice(name, self.names, self.noun + "s")

    def table(self, value: Any, key: Key) -> dict[str, Any]:
        """A table with these names as its keys, in the model's spelling."""
        found = {}
        for given, item in key.table(value).items():
            if (name := self.spelling(given)) not in self.names:
                hint = _misplaced(given, key) or self.advice(given)
                raise (key / given).error(f"is not a {self.noun} of the model. {hint}")
            if name in found:
                raise (key / given).error(f'repeats "{name}". Remove one of them.')
            found[name] = item
        return found

    def spread(self, value: Any, key: Key) -> dict[str, Any]:
        """As `table`, where an array's name stands for each of its entries that is not named."""
        table = key.table(value)
        whole = {entry: item for id, item in table.items() for entry in self.groups.get(id, ())}
        return whole | self.table({id: item for id, item in table.items() if id not in self.groups}, key)


def _misplaced(name: str, table: Key) -> str:
    """Advice on a key that is right, but in another place."""
    if table.path and name in _TOP_KEYS:
        return f"Move {name} to the top of the file, above the first [table]."
    return "" if table.path else _HOMES.get(name, "")


def by_name(value: Any) -> Any:
    """A Series or a DataArray whose entries have names, as a table. Anything else stays as it is."""
    series = value.to_series() if getattr(value, "ndim", 0) == 1 and hasattr(value, "indexes") else value
    named = hasattr(series, "axes") and series.ndim == 1 and any(isinstance(id, str) for id in series.index)
    return series.to_dict() if named else value


def _scalar(value: Any) -> Any:
    """The Python number in a NumPy, JAX or xarray scalar."""
    return value.item() if getattr(value, "shape", None) == () else value
