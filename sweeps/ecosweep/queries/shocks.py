"""The critical shock: the shortest jump from an attractor into another basin (Halekotte and Feudel 2020).

The sweep's own classifier judges a wide scatter of jumps, and then ever shorter ones round the best so far.
The answer is a jump that does tip, so a thin tongue of another basin that is missed makes it too large.
"""

from __future__ import annotations

import numpy as np

from ecokernels.codes import Outcome
from ecosweep import engine
from ecosweep.language.equations import box_ends
from ecosweep.language.expressions import evaluate
from ecosweep.queries.attractors import Attractor
from ecosweep.queries.flow import Flow
from ecosweep.queries.motion import TURN, Motion, motions
from ecosweep.structure.survey import NO_FENCE
from ecosweep.studies.study import survey_of

#: Jumps in a round, and the most rounds.
JUMPS, ROUNDS = 256, 24
#: The search ends when so many rounds in a row have gained less than this share.
PATIENCE, GAIN = 3, 1e-4
#: A jump leaves this share of a population's box. At exactly zero it could never return, from any basin.
LEFT = 1e-7
#: A jump without a verdict that is shorter than the answer by this share leaves the answer unknown.
DOUBT = 0.01
#: The attractor is recognised in a round by its extents, to this share of them and of the box.
SAME = 0.1
#: Points that stand for a moving attractor.
ANCHORS = 4096
#: These starts do not come back, though they have no slot.
_GONE = (Outcome.DIVERGENT, Outcome.NO_SLOT, Outcome.SADDLE)


def critical_shock(flow: Flow, attractor: Attractor) -> float:
    """NaN if it is not found."""
    motion = next(motions([attractor]))[1] if attractor.moves else None
    if attractor.moves and motion is None:
        return np.nan
    space, rng = _Space(flow, attractor, motion), np.random.default_rng(0)
    astray = attractor.starts[attractor.outcome != attractor.index[-1]]
    targets = np.nan_to_num(np.vstack([attractor.others, astray[: JUMPS // 8]]))
    best, least, doubt, idle = None, np.inf, np.inf, 0
    for _ in range(ROUNDS):
        jumps = space.scattered(targets, rng) if best is None else space.closer(best, rng)
        places = space.allowed(jumps)
        lengths = np.linalg.norm(space.offsets(places), axis=1)
        if (fates := _fates(attractor, space, places)) is None:
            return np.nan
        tips, unknown = fates
        doubt = min(doubt, lengths[unknown].min(initial=np.inf))
        shortest = lengths[tips].min(initial=np.inf)
        idle = 0 if shortest < (1 - GAIN) * least else idle + 1
        if shortest < least:
            best, least = places[tips][lengths[tips].argmin()], shortest
        if idle == PATIENCE:
            break
    return float(least) if best is not None and doubt > (1 - DOUBT) * least else np.nan


def _fates(attractor: Attractor, space: _Space, places: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Which starts end elsewhere, and which get no verdict. None if the attractor is not found again."""
    study = attractor.study
    first = np.where(space.flow.counter, space.first, places)
    shocked = study.replace(starts={"list": first}, refine=0, parameters=attractor.values)
    found = {name: rows[0] for name, rows in engine.classify(shocked, attractor.batch).items()}
    scale = space.size + np.nan_to_num(np.abs(attractor.maximum))
    ends = (
        space.wrapped(found[end] - getattr(attractor, end)) / scale for end in ("minimum", "mean", "maximum")
    )
    miss = np.max(np.abs(np.nan_to_num(list(ends))), axis=(0, 2))
    alike = (found["kind"] == attractor.kind) & (found["survives"] == attractor.survives).all(axis=1)
    if not (alike & (miss < SAME)).any():
        return None
    outcome = found["outcome"]
    known = (outcome >= 0) | np.isin(outcome, _GONE)
    return known & (outcome != np.where(alike, miss, np.inf).argmin()), ~known


def free_directions(flow: Flow, values: dict[str, float]) -> np.ndarray:
    """An orthonormal basis, in columns, of the changes that keep the totals and touch no counter."""
    from scipy.linalg import null_space

    states = list(flow.model.states)
    rows = np.zeros((len(flow.model.totals), len(states)))
    for row, total in zip(rows, flow.model.totals, strict=True):
        row[[states.index(id) for id in total.weights]] = evaluate(list(total.weights.values()), values)
    return null_space(rows) if len(rows) else np.eye(len(states))


class _Space:
    """The states that a jump from one attractor may reach."""

    def __init__(self, flow: Flow, attractor: Attractor, motion: Motion | None) -> None:
        from scipy.spatial import KDTree

        self.flow, self.values, self.survey = flow, attractor.values, survey_of(attractor.study)
        self.size, self.first = flow.size(attractor.batch)[0], attractor.starts[0]
        self.basis = free_directions(flow, self.values)
        self.anchors = (
            np.nan_to_num(attractor.mean)[None] if motion is None else self._along(motion, attractor)
        )
        self._tree = KDTree(self._periodic(self.anchors), boxsize=TURN * flow.angle)

        fences = {id: self.survey.fences.get(id, NO_FENCE) for id in flow.model.states}
        low, high = box_ends(fences, self.values)[..., 0]
        fraction = np.array([state.kind == "fraction" for state in flow.model.states.values()])
        self.low, self.high = np.where(flow.population, 0, low), np.where(fraction, 1, high)

    def _along(self, motion: Motion, attractor: Attractor) -> np.ndarray:
        """Under forcing a start is at phase 0, so only that phase counts."""
        t = np.maximum(motion.steps.t, motion.begin)
        if not self.flow.forced:
            return motion.at(np.interp(np.linspace(0, len(t) - 1, ANCHORS), np.arange(len(t)), t))
        period = self.flow.setting(attractor.batch, attractor.survives).period[0]
        turns = np.arange(np.ceil(t[0] / period), t[-1] / period)
        return motion.at(period * turns if len(turns) else t)

    def _periodic(self, states: np.ndarray) -> np.ndarray:
        return np.where(self.flow.angle, states % TURN % TURN, states)

    def wrapped(self, change: np.ndarray) -> np.ndarray:
        return change - TURN * np.round(change / TURN) * self.flow.angle

    def offsets(self, places: np.ndarray) -> np.ndarray:
        """From the nearest point of the attractor."""
        places = places * ~self.flow.counter
        return self.wrapped(places - self.anchors[self._tree.query(self._periodic(places))[1]])

    def _directions(
        self, count: int, rng: np.random.Generator, stretch: np.ndarray | float = 1
    ) -> np.ndarray:
        return _unit((rng.normal(size=(count, len(self.size))) * stretch) @ self.basis @ self.basis.T)

    def _any_anchors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.anchors[rng.integers(len(self.anchors), size=count)]

    def scattered(self, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The targets, and jumps of all sizes up to their distance. States may differ greatly in size."""
        offsets = self.offsets(targets)
        count = (JUMPS - len(targets[: JUMPS // 2])) // 2
        directions = np.vstack([self._directions(count, rng), self._directions(count, rng, self.size)])
        reach = np.linalg.norm(offsets, axis=1).max() * 10 ** rng.uniform(-2, 0.3, (2 * count, 1))
        return np.vstack([targets[: JUMPS // 2], self._any_anchors(2 * count, rng) + reach * directions])

    def closer(self, best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shorter jumps than the best: along it, near it, and anywhere."""
        (offset,) = self.offsets(best[None])
        length, few, many = np.linalg.norm(offset), JUMPS // 8, JUMPS // 2
        along = best - offset * np.geomspace(GAIN / 10, 0.9, few)[:, None]
        # A smooth border comes closer by the square of the angle, and a corner by the angle itself.
        angle = 10 ** rng.uniform(-2.3, 0.3, (many, 1))
        near = best + length * angle * self._directions(many, rng)
        offsets = self.offsets(near := near.clip(self.low, self.high))
        shorter = length * (1 - np.minimum(angle**2 * 10 ** rng.uniform(-2, 0.5, angle.shape), 0.5))
        rest = JUMPS - few - many
        anywhere = self._directions(rest, rng) * length * (1 - 10 ** rng.uniform(-2.5, -0.3, (rest, 1)))
        return np.vstack(
            [along, near - offsets + shorter * _unit(offsets), self._any_anchors(rest, rng) + anywhere]
        )

    def allowed(self, places: np.ndarray) -> np.ndarray:
        """`JUMPS` starts, each the nearest that keeps the totals and has no population negative."""
        margin, base, projector = LEFT * self.size, self.anchors[0], self.basis @ self.basis.T
        # Alternating projections; without totals the first one ends it.
        for _ in range(200 if self.flow.model.totals else 1):
            places = base + (places.clip(self.low + margin, self.high - margin) - base) @ projector
        fits = (((places > self.low) & (places < self.high)) | self.flow.counter).all(axis=1)
        named = self.values | dict(zip(self.flow.model.states, places.T, strict=True))
        for room in evaluate([edge.remainder for edge in self.survey.edges], named):
            fits &= room > 0
        # Always as many, since each number of starts has compiled code of its own.
        return np.resize(places[fits] if fits.any() else base, (JUMPS, len(base)))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
