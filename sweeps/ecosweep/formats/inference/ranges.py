"""A box of starts for a file that has one start only: round what its author looked at."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecosweep.formats.inference.kinds import Evidence, Kinds
from ecosweep.language.expressions import evaluate, walk

# Operations that the pilot orbit may spend, which is under a second. A count, so that every machine agrees.
_PILOT_OPERATIONS = 150_000
# A pilot orbit that grows by this factor is leaving for good, and says nothing about a box.
_ESCAPE = 1e12
# A population this far below zero, as a share of its peak, was carried across by the solver's error.
_ASTRAY = 1e-6
# Where the file gives no duration, the orbit is followed on: up to this many times as long, and for this many
# times the operations while it still grows. What follows counts if a state gets larger by the last factor.
_LONGER, _DEARER, _OUTGROWN = 1e20, 20, 100


class _Iteration:
    """A map, with as much of the interface of SciPy's solvers as the pilot orbit uses."""

    def __init__(self, image: Callable[..., list[float]], t: float, y: np.ndarray, end: float) -> None:
        self.image, self.t, self.y, self.end, self.nfev, self.status = image, t, y, end, 0, "running"

    def step(self) -> None:
        self.y, self.t = np.array(self.image(self.t, self.y), float), min(self.t + 1, self.end)
        self.status = "running" if self.t < self.end else "finished"


class Ranges:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    def of(self, id: str, kind: str, kinds: Kinds) -> tuple[list[float | str], str]:
        """A state's range of starts, and where it comes from."""
        if kind == "angle":
            return ["-pi", "pi"], "a full turn"
        if kind == "fraction":
            return [0.0, 1.0], "all that a fraction can be"
        start, source = self._evidence.initial[id], "the plot's limits"
        low, high = self._evidence.windows.get(id, (0.0, 0.0))
        if not (low < high and low <= start <= high and (high > 0 or kind == "real")):
            extents, source = self._extents
            low, high = extents[id]
            margin = max((high - low) / 2, max(abs(low), abs(high)) / 4) or 1.0
            is_share = high <= 1 and kinds.is_share(id)
            low, high = _rounded(low - margin, -1), _rounded(high + margin, 1)
            high = min(high, 1.0) if is_share else high
        if kind == "population":
            high = high if high > 0 else -low
            return [min(float(f"{high / 100:.3g}"), start if start > 0 else math.inf), high], source
        if id in kinds.two_sided:
            return [-max(-low, high), max(-low, high)], f"{source}, and its mirror image"
        return [max(low, 0.0) if id in kinds.positive and high > 0 else low, high], source

    @cached_property
    def _extents(self) -> tuple[dict[str, tuple[float, float]], str]:
        """Each state's least and greatest value on the file's own orbit, and how much of it was followed."""
        from scipy.integrate import BDF, LSODA

        evidence = self._evidence
        rates = list(evidence.rates.values())

        def field(t: float, x: np.ndarray) -> list[float]:
            return evaluate(rates, evidence.parameters | dict(zip(evidence.rates, x, strict=True)) | {"t": t})

        # A population without an initial value would stay at zero.
        mortal = Kinds(evidence, evidence.parameters).mortal
        orbit = [np.array([start or 0.1 * (id in mortal) for id, start in evidence.initial.items()])]
        positive = np.array([id in mortal for id in evidence.initial]) & (orbit[0] > 0)
        peak, reached, escaped = orbit[0], 0.0, False
        steps = _PILOT_OPERATIONS // sum(1 for _ in walk(rates))
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            bound = _ESCAPE * max(abs(orbit[0]).max(), 1)
            method = _Iteration if evidence.discrete else partial(LSODA, rtol=1e-5, atol=1e-12)
            solver = method(field, 0, orbit[0], evidence.duration)
            while solver.status == "running" and max(solver.nfev, len(orbit)) < steps:
                solver.step()
                if not np.isfinite(solver.y).all() or (positive & (solver.y < -_ASTRAY * peak)).any():
                    break
                if escaped := abs(solver.y).max() >= bound:
                    del orbit[1:]
                    break
                orbit.append(solver.y.copy())
                peak, reached = np.maximum(peak, solver.y), solver.t
            if evidence.open_ended and reached and not escaped:
                # LSODA would begin with its explicit method, which fails where fast states are at rest.
                solver = BDF(field, reached, orbit[-1], _LONGER * evidence.duration, rtol=1e-5, atol=1e-12)
                if later := _late_growth(solver, np.abs(orbit).max(axis=0), positive, steps):
                    orbit, reached = orbit + later, evidence.duration
        if escaped:
            source = "round the initial value, since the file's own orbit grows without bound"
        elif reached == 0:
            source = "round the initial value, since the file's own orbit could not be followed"
        else:
            source = "round the file's own orbit"
            source += "" if reached == evidence.duration else f", followed as far as t = {reached:.3g}"
        paths = zip(evidence.rates, np.array(orbit).T, strict=True)
        return {id: (float(path.min()), float(path.max())) for id, path in paths}, source


def _late_growth(solver: Any, sizes: np.ndarray, positive: np.ndarray, steps: int) -> list[np.ndarray]:
    """The rest of the orbit, if it far outgrows these sizes and then stops growing.

    In a box that is too small by orders of magnitude, such growth would pass for divergence.
    """
    orbit: list[np.ndarray] = []
    marks, doubled_at, reached, allowed = sizes, solver.t, solver.t, steps // 4
    while solver.status == "running" and max(solver.nfev, len(orbit)) < min(allowed, _DEARER * steps):
        try:
            solver.step()
        except ValueError:  # its Jacobian is not finite
            break
        if not np.isfinite(solver.y).all() or (positive & (solver.y < -_ASTRAY * marks)).any():
            break
        orbit.append(solver.y.copy())
        reached = solver.t
        if (abs(solver.y) > 2 * marks).any():
            marks, doubled_at, allowed = np.maximum(marks, abs(solver.y)), reached, 2 * solver.nfev + steps
    # Even growth as the square root of the time doubles within a tenfold time.
    return orbit if (marks > _OUTGROWN * sizes).any() and reached > 10 * doubled_at else []


def _rounded(value: float, direction: int) -> float:
    """To one digit, up or down, so that the last bits of the pilot orbit do not matter."""
    value = min(max(value, -1e300), 1e300)
    if abs(value) < 1e-300:
        return 0.0
    power = math.floor(math.log10(abs(value)))
    return float(f"{direction * math.ceil(direction * value / 10.0**power - 1e-6)}e{power}") + 0.0
