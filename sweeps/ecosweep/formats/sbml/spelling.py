"""Our names for a file's ids: the ids themselves, wherever they can be."""

from collections.abc import Iterable
from itertools import chain, count

from ecosweep.language.scope import RESERVED
from ecosweep.messages import limits
from ecosweep.messages.keys import shown


class Spelling:
    def __init__(self, ids: Iterable[str]) -> None:
        ids = list(ids)
        self._taken = RESERVED | set(ids)
        self._changed: dict[str, str] = {}
        self.names = {
            id: self.new(id) if id in RESERVED or len(id) > limits.NAME_LENGTH else id for id in ids
        }

    def new(self, wanted: str) -> str:
        """A name that nothing else has."""
        endings = chain(("", "_"), (f"_{n}" for n in count(2)))
        tried = (wanted[: limits.NAME_LENGTH - len(ending)] + ending for ending in endings)
        found = next(id for id in tried if id not in self._taken)
        self._taken.add(found)
        if found != wanted:
            self._changed[found] = wanted
        return found

    def remarks(self) -> list[str]:
        return [
            f"{shown(old)} is {'too long' if len(old) > limits.NAME_LENGTH else 'taken'}, and is called {new}"
            for new, old in self._changed.items()
        ]
