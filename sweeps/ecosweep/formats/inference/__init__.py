"""What other programs' files do not say: their states' kinds, a box of starts, and a forcing's period."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from ecosweep.formats.inference.kinds import Evidence, Kinds
from ecosweep.formats.inference.ranges import Ranges
from ecosweep.language.expressions import Values
from ecosweep.language.printer import range_text


class ForeignFile(ABC):
    """A file's equations, and what is inferred about its states."""

    def __init__(self, path: Path, evidence: Evidence, remarks: list[str]) -> None:
        self.path, self.evidence, self._remarks = path, evidence, remarks
        self._kinds, self._ranges = Kinds(evidence, evidence.parameters), Ranges(evidence)
        self._overrides: dict[str, str] = {}

    @abstractmethod
    def tables(self) -> dict[str, Any]:
        """In the shape of a model file."""

    def for_study(self, values: Values, kinds: Mapping[str, str]) -> Self:
        """Inferred again at a study's parameter values: a sweep may push a state through zero."""
        other = copy.copy(self)
        other._kinds, other._overrides = Kinds(self.evidence, values), self._overrides | dict(kinds)
        return other

    def switches(self) -> list[str]:
        """The parameters at whose other values the `tables` would not be the file's model."""
        return []

    def report(self, box: Mapping[str, list[str | float]]) -> str:
        """What was inferred, and what a study has set instead."""
        lines = [f"{self.path}: inferred as follows. A study's [kinds] and [starts] box override this."]
        for id in self.evidence.rates:
            kind, reason = self._kind(id)
            ends, source = (box[id], "set by the study") if id in box else self._range(id, kind)
            lines.append(f"{id}: {kind} ({reason}), starts in {range_text(ends)} ({source})")
        return "\n  ".join(lines + self._remarks)

    def _state(self, id: str) -> dict[str, Any]:
        kind = self._kind(id)[0]
        return {"starts": self._range(id, kind)[0], "kind": kind}

    def _kind(self, id: str) -> tuple[str, str]:
        """The kind, and the reason for it."""
        return (self._overrides[id], "set by the study") if id in self._overrides else self._guess(id)

    def _guess(self, id: str) -> tuple[str, str]:
        return self._kinds.guess(id)

    def _range(self, id: str, kind: str) -> tuple[list[float | str], str]:
        return self._ranges.of(id, kind, self._kinds)
