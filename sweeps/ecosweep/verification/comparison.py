"""Whether a stored pair is what the plain integration finds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ecokernels.codes import Kind, Outcome
from ecosweep.messages.vocabulary import label
from ecosweep.studies.study import Study
from ecosweep.verification.fates import Fate, follow, sensitive, wrapped
from ecosweep.verification.field import ABSENT
from ecosweep.verification.pairs import Pair

#: The error of a step, and the most steps.
TOLERANCE, STEPS = 1e-9, 2**18
#: A disagreement must recur at a tighter tolerance for longer, and at a looser one from either side of the
#: start. These offsets are what the classifier's own steps may err by.
TIGHT, LOOSE, OFFSET = 1e-11, 1e-8, 1e-5
#: A map is cheap, and its basins are often so interwoven that two such tries agree by chance.
MAP_SIDES = np.linspace(-1, 1, 12)
#: An unreached rest state is tried with its absent populations at minus each of these logarithms,
#: and then with each of them in turn this much ahead of the others.
TRACES, LEAD = (25.0, 12.0), 15.0
#: And lastly from this far to either side.
ASIDE = 1e-4
#: Values agree within this share of themselves, plus a share of the attractor's range.
VALUE = 2e-4
RANGE = {"rest": 0.0, "saddle": 0.0, "cycle": 5e-3, "torus": 0.05, "chaos": 0.2}
PERIOD = 2e-3
#: A cycle smaller than this share of its values may be stored as rest, and the reverse.
FLAT = 1e-5

_MOVING = {"cycle": Kind.CYCLE, "torus": Kind.TORUS, "chaos": Kind.CHAOS}
_EXTENTS = ("minimum", "mean", "maximum")

#: One point's variables.
Stored = Mapping[str, np.ndarray]


class Finding(NamedTuple):
    #: "agree", "disagree" or "inconclusive"; or for a pair that the store leaves open "unresolved", or
    #: "settled" if the plain integration has an answer.
    verdict: str
    why: str = ""


def contradictions(stored: Stored, *, all_starts: bool) -> Iterator[str]:
    """What a point's variables say against each other."""
    kind, outcome, regime = stored["kind"], stored["outcome"], int(stored["regime"])
    implied = int(np.bitwise_or.reduce(kind)) | Kind.DIVERGENT * bool((outcome == Outcome.DIVERGENT).any())
    implied |= Kind.UNRESOLVED * bool(stored["reason"] or (outcome <= Outcome.UNDECIDED).any())
    used = np.count_nonzero(kind)
    unseen = 0 if all_starts else int(Kind.DIVERGENT)
    if stored["n_attractors"] > len(kind):
        unseen |= Kind.DIVERGENT - 1
    if regime | unseen != implied | unseen or implied & regime != implied:
        yield f"regime is {label(regime)}, but the attractors and outcomes make it {label(implied)}"
    if min(stored["n_attractors"], len(kind)) != used:
        yield f"n_attractors is {stored['n_attractors']}, but {used} slots are in use"
    reached = outcome[outcome >= 0]
    if (outcome == Outcome.NOT_COMPUTED).any() or not np.isin(reached, np.flatnonzero(kind)).all():
        yield "an outcome names no attractor"
    elif all_starts:
        shares = np.bincount(reached, minlength=len(kind)) / len(outcome)
        if not np.allclose(shares[kind > 0], stored["basin_fraction"][kind > 0], rtol=0, atol=1e-7):
            yield "basin_fraction is not the share of the outcomes"


def _rest_kind(populations: np.ndarray, lost: np.ndarray) -> Kind:
    total, left = populations.sum(), (populations & ~lost).sum()
    if total == 0 or 1 < left < total:
        return Kind.EQUILIBRIUM
    return Kind.EXTINCTION if left == 0 else Kind.CAPACITY if left == 1 else Kind.COEXISTENCE


class Judge:
    """Of one pair."""

    def __init__(self, study: Study, pair: Pair, stored: Stored) -> None:
        self.pair, self.stored, self.names = pair, stored, list(study.model.states)
        kinds = [state.kind for state in study.model.states.values()]
        self.populations = np.isin(kinds, ("population", "fraction"))

    def _kinds(self, fate: Fate) -> list[Kind]:
        """The kind of a fate, and then any other that would describe it too."""
        counting = np.isnan(fate.extents).all(axis=0)
        rest = [_rest_kind(self.populations & ~out, fate.lost) for out in (counting, counting & False)]
        if fate.motion not in _MOVING:
            return rest
        low, _, high = fate.extents
        flat = not (high - low > FLAT * np.where(self.populations, high, self.pair.setting.unit)).any()
        return [_MOVING[fate.motion], *(rest if flat else [])]

    def _errors(self, fate: Fate, extents: np.ndarray) -> np.ndarray:
        """How far these extents are from the fate's, in units of what is allowed."""
        pair, share, ours = self.pair, RANGE[fate.motion], fate.extents
        size = np.abs(ours) + np.where(self.populations, 1e-300, 0.1 * pair.setting.unit)
        apart = np.where(pair.angles, wrapped(extents - ours), extents - ours)
        allowed = VALUE * size + share * (ours[2] - ours[0]) * [[1], [0.5], [1]]
        errors = np.abs(apart) / allowed
        if fate.motion == "cycle":  # a trough is judged by its logarithm too
            low, theirs, high = np.log(np.maximum([ours[0], extents[0], ours[2]], 1e-250))
            depth = np.abs(theirs - low) / (VALUE + share * (high - low))
            errors[0] = np.where(self.populations, np.maximum(errors[0], depth), errors[0])
        ignored = np.isnan(ours) | (pair.counters & np.isnan(extents))
        return np.where(ignored, 0.0, np.nan_to_num(errors, nan=np.inf))

    def misfit(self, fate: Fate, slot: int) -> tuple[float, str]:
        """Above 1 if the fate is not this outcome; and then in what."""
        if slot == Outcome.DIVERGENT or fate.motion not in RANGE:
            fits = slot == Outcome.DIVERGENT and fate.motion in ("divergent", "growing")
            return 0.0 if fits else np.inf, f"stored as {self._name(slot)}, but is {self._describe(fate)}"
        stored, kinds = self.stored, self._kinds(fate)
        extents, kind = np.array([stored[name][slot] for name in _EXTENTS]), int(stored["kind"][slot])
        flat_cycle = fate.motion == "rest" and kind == Kind.CYCLE and bool(self.pair.period)
        if kind not in kinds and not (flat_cycle and np.allclose(extents[0], extents[2], rtol=FLAT, atol=0)):
            return np.inf, f"stored as {self._name(slot)}, but is {self._describe(fate)}"
        counting = self.pair.counters & (np.isnan(extents) | np.isnan(fate.extents)).all(axis=0)
        for i in np.flatnonzero(self.populations & ~counting & (stored["survives"][slot] == fate.lost)):
            return np.inf, f"{self.names[i]} {'is lost' if fate.lost[i] else 'survives'}, against the store"
        errors = self._errors(fate, extents)
        row, i = np.unravel_index(errors.argmax(), errors.shape)
        what = f"the {_EXTENTS[row]} of {self.names[i]}"
        worst = (
            errors[row, i],
            f"{what} is stored as {extents[row, i]:.6g}, but is {fate.extents[row, i]:.6g}",
        )
        if fate.motion == "cycle" and kind == Kind.CYCLE:
            period = stored["period"][slot]
            error = np.nan_to_num(abs(period / fate.period - 1) / PERIOD, nan=np.inf)
            if error > min(worst[0], 1):
                return max(error, worst[0]), f"the period is stored as {period:.6g}, but is {fate.period:.6g}"
        return worst

    def _name(self, slot: int) -> str:
        return label(self.stored["kind"][slot]) if slot >= 0 else Outcome(slot).name.lower()

    def _describe(self, fate: Fate) -> str:
        if fate.motion not in RANGE:
            return fate.motion
        means = ", ".join(f"{id} = {mean:.6g}" for id, mean in zip(self.names, fate.extents[1], strict=True))
        return f"{label(self._kinds(fate)[0])} (mean {means})"

    def _best(self, fate: Fate) -> int | None:
        """The stored outcome that a fate fits best, if it fits any."""
        slots = np.flatnonzero(self.stored["kind"]).tolist()
        slots += [int(Outcome.DIVERGENT)] * bool(self.stored["regime"] & Kind.DIVERGENT)
        misfit, slot = min(((self.misfit(fate, slot)[0], slot) for slot in slots), default=(np.inf, 0))
        return slot if misfit <= 1 else None

    def _fits(self, fate: Fate, slot: int) -> bool:
        if fate.motion == "saddle" or (misfit := self.misfit(fate, slot)[0]) > 1:
            return False
        # Within a tenth of what is allowed, a better fit is luck.
        best = self._best(fate)
        return best is None or misfit <= 2 * self.misfit(fate, best)[0] + 0.1

    def _same(self, a: Fate, b: Fate) -> bool:
        if a.motion != b.motion or a.motion not in RANGE:
            return a.motion == b.motion
        alike = (a.lost == b.lost).all() and not abs(a.period / b.period - 1) > PERIOD / 2
        return bool(alike and self._errors(a, b.extents).max() < 0.5)

    def _open(self, fate: Fate, slot: int, start: int) -> Finding:
        final = self.stored["final"][start] if np.ndim(self.stored.get("final", 0)) == 2 else np.array(np.nan)
        if fate.motion in ("rest", "saddle") and np.isfinite(final).any():
            near = np.abs(final - fate.extents[1]) <= 10 * VALUE * (np.abs(final) + self.pair.setting.unit)
            if (near | np.isnan(fate.extents[1])).all():
                return Finding("agree")
        why = f"stored as {self._name(slot)}, and is {self._describe(fate)}"
        return Finding("unresolved" if fate.motion in ("unsettled", "saddle") else "settled", why)

    def false_attractors(self) -> Iterator[str]:
        """The stored rest states that no start reaches, and that an orbit from beside them leaves."""
        pair, stored = self.pair, self.stored
        setting = pair.setting._replace(held=np.zeros_like(pair.setting.held))
        at_rest = (stored["kind"] > 0) & (stored["kind"] & sum(_MOVING.values()) == 0)
        for slot, i in np.argwhere(pair.capped & (np.abs(stored["mean"] - 0.5) > 0.5 + VALUE)):
            yield f"attractor {slot} has {self.names[i]} outside [0, 1], which no start can leave"
        for slot in np.flatnonzero(at_rest & (stored["basin_fraction"] == 0)).tolist():
            y = pair.form.coordinates(stored["mean"][slot], setting.unit)
            y = np.where(pair.counters & np.isnan(y), 0.0, y)
            edge = ~pair.form.are("linear") & (np.abs(y) == -ABSENT)
            # A state that several populations vanish in may attract only some of their ratios.
            leads = np.eye(len(y))[edge] * (edge.sum() > 1)
            trials = [np.full(len(y), depth) for depth in TRACES] + [2 * TRACES[0] - LEAD * i for i in leads]
            starts = [np.where(edge, np.sign(y) * depths, y) for depths in trials]
            # A fold attracts from one side only.
            starts += [starts[0] + side * ASIDE * np.cos(np.arange(len(y))) for side in (1, -1)]
            for start in starts:
                fate = follow(pair._replace(start=start, setting=setting), TIGHT, STEPS)
                misfit, why = self.misfit(fate, slot)
                if misfit <= 1 or fate.motion == "unsettled":
                    break
            else:
                yield f"attractor {slot}, which no start reaches, holds no orbit from beside it: {why}"

    def finding(self, start: int) -> Finding:
        pair, slot = self.pair, int(self.stored["outcome"][start])
        if slot == Outcome.NO_SLOT:
            return Finding("inconclusive", "its attractor has no slot")
        fate = follow(pair, TOLERANCE, STEPS)
        if slot <= Outcome.UNDECIDED:
            return self._open(fate, slot, start)
        if self._fits(fate, slot):
            return Finding("agree")
        if fate.motion in ("unsettled", "saddle"):
            return Finding("inconclusive", "the orbit has not settled")
        longer = follow(pair, TIGHT, 2 * STEPS, after=2 * fate.time, patient=True)
        if self._fits(longer, slot) and fate.motion in ("chaos", "torus", "growing"):
            return Finding("agree")  # the first watch ended in a transient
        return self._confirmed(fate, longer, slot)

    def _confirmed(self, fate: Fate, longer: Fate, slot: int) -> Finding:
        pair, best = self.pair, self._best(longer)
        if fate.motion in ("chaos", "torus", "growing") and longer.motion in ("rest", "cycle", "divergent"):
            fate = longer
        offset = OFFSET * ~pair.setting.held * np.cos(np.arange(len(pair.start)))
        patient = fate.motion not in ("chaos", "torus")
        others = (
            follow(pair._replace(start=pair.start + side * offset), LOOSE, STEPS, patient=patient)
            for side in (MAP_SIDES if pair.form.discrete else (1, -1))
        )
        if self._fits(longer, slot) or not self._same(longer, fate):
            return Finding("inconclusive", "the fate changes with the tolerance")
        if not all(self._same(longer, other) and not self._fits(other, slot) for other in others):
            return Finding("inconclusive", "the start is on the border of a basin")
        irregular = longer.motion in ("chaos", "torus")
        stored_irregular = slot >= 0 and self.stored["kind"][slot] & (Kind.CHAOS | Kind.TORUS)
        if longer.motion == "growing" or (irregular and best is None and not stored_irregular):
            return Finding("inconclusive", "the orbit may still be in a transient")
        if best is not None and not irregular and sensitive(pair, fate, (10 * LOOSE, TOLERANCE)):
            return Finding("inconclusive", "the way there changes with the tolerance")
        why = self.misfit(longer, slot)[1]
        if best is not None and best >= 0:
            why += f"; it reaches attractor {best}" + (f", not {slot}" if slot >= 0 else "")
        return Finding("disagree", why)
