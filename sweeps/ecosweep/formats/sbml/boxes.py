"""The kinds of an SBML file's states, and a box of starts round its one orbit."""

from collections.abc import Collection

import numpy as np

from ecosweep.formats.xpp.kinds import Evidence, Kinds
from ecosweep.formats.xpp.ranges import Ranges
from ecosweep.language.expressions import Expr, evaluate

# SBML gives no duration. The pilot orbit lasts this many of the slowest time scale at its start, where a
# scale that is longer than the fastest by more than the second number is taken for a conserved total.
_LIFETIMES, _SPREAD = 20, 1e6
_NUDGE = 1e-6


class Boxes:
    def __init__(
        self,
        rates: dict[str, Expr],
        parameters: dict[str, float],
        initial: dict[str, float],
        species: Collection[str],
    ) -> None:
        self._species = species
        self.evidence = Evidence(rates, parameters, initial, {}, (), _duration(rates, parameters, initial))
        self._ranges = Ranges(self.evidence, open_ended=True)

    def kind(self, id: str, kinds: Kinds) -> tuple[str, str]:
        """The kind, and the reason for it."""
        if id not in self._species:
            return kinds.guess(id)
        if id in kinds.positive:
            return "population", "it can die out" if id in kinds.mortal else "it stays positive"
        return "real", "its rate may take it below zero"

    def range(self, id: str, kind: str, kinds: Kinds) -> tuple[list[float | str], str]:
        """The range of starts, and where it comes from."""
        if kind == "fraction":
            return [0.0, 1.0], "all that a fraction can be"
        ends, source = self._ranges.of(id, kind, kinds)
        if kind == "real" and id in self._species and self.evidence.initial[id] >= 0:
            # Whatever the rates allow, its author did not mean a species to start below zero.
            ends = [max(float(ends[0]), 0.0), ends[1]]
        return ends, source


def _duration(rates: dict[str, Expr], parameters: dict[str, float], initial: dict[str, float]) -> float:
    start = np.array(list(initial.values()))
    sizes = np.where(start != 0, abs(start), min(abs(start[start != 0]), default=1.0))
    states = (start + _NUDGE * sizes)[:, None] + np.diag(_NUDGE * sizes, 1)[:-1]
    found = evaluate(list(rates.values()), parameters | dict(zip(rates, states, strict=True)) | {"t": 0.0})
    slopes = np.array([np.broadcast_to(rate, len(start) + 1) for rate in found], float)
    with np.errstate(all="ignore"):
        jacobian = np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / (_NUDGE * sizes), posinf=0, neginf=0)
        speeds = abs(np.linalg.eigvals(jacobian.clip(-1e100, 1e100)))
    speeds = speeds[speeds > max(speeds.max() / _SPREAD, 1e-100)]
    # To a power of ten, so that the last bits do not matter.
    return float(10 ** np.ceil(np.log10(_LIFETIMES / min(speeds, default=1.0)) - 0.01))
