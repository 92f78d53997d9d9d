"""Regimes in words: the code 5 is "capacity+cycle"."""

import difflib

from ecokernels.codes import Kind
from ecosweep.messages.errors import InputError

NOT_COMPUTED = "not computed"

#: Each kind's bit, by name, in the order in which a label lists them.
KINDS: dict[str, int] = {str(kind.name).lower(): kind.value for kind in Kind}


def kinds(code: int) -> list[str]:
    """The names of the kinds that make up a regime."""
    return [name for name, bit in KINDS.items() if int(code) & bit]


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
