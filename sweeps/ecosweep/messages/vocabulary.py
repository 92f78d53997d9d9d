"""Regimes in words: the code 5 is "capacity+cycle"."""

import difflib
from functools import lru_cache

from ecokernels.codes import Kind
from ecosweep.messages.errors import InputError

NOT_COMPUTED = "not computed"

#: Each kind's bit, by name, in the order in which a label lists them.
KINDS: dict[str, int] = {str(kind.name).lower(): kind.value for kind in Kind}


def kinds(code: int) -> list[str]:
    """The names of the kinds that make up a regime."""
    return [name for name, bit in KINDS.items() if int(code) & bit]


class Label(str):
    """Names joined by "+". It equals the same names in any order, so `==` on an array of them is right."""

    __slots__ = ()
    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        return self._names(self) == self._names(other) if isinstance(other, str) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return not self == other if isinstance(other, str) else NotImplemented

    @staticmethod
    def _names(text: str) -> frozenset[str]:
        return _parts(str(text))


class Regime(Label):
    """Case does not matter either, and a kind that is misspelt is an error."""

    __slots__ = ()

    @staticmethod
    def _names(text: str) -> frozenset[str]:
        return _kinds(str(text))


@lru_cache(4096)
def _parts(text: str) -> frozenset[str]:
    return frozenset(part.strip() for part in text.split("+"))


@lru_cache(4096)
def _kinds(text: str) -> frozenset[str]:
    words = _parts(text.lower())
    # Other text may stand beside regimes in a user's own array.
    if any(word in KINDS or difflib.get_close_matches(word, KINDS, cutoff=0.7) for word in words):
        code(text)
    return words


def label(code: int) -> str:
    return "+".join(kinds(code)) or NOT_COMPUTED


def code(text: str) -> int:
    """The code of a regime such as "cycle + capacity". Order, case and spaces do not matter."""
    if not isinstance(text, str):
        raise InputError(f'a regime is given in words, such as "capacity+cycle", not as {text!r}')
    if text.strip().lower() == NOT_COMPUTED:
        return 0
    bits = 0
    for word in (part.strip().lower() for part in text.split("+")):
        if word not in KINDS:
            close = difflib.get_close_matches(word, KINDS, n=1)
            remedy = f'Did you mean "{close[0]}"?' if close else f"The kinds are {', '.join(KINDS)}."
            raise InputError(f'"{word}" is not a kind of attractor. {remedy}')
        bits |= KINDS[word]
    return bits
