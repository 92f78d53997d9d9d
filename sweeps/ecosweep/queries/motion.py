"""The motion on stored cycles, tori and chaotic attractors, of which the store has only the extents.

An orbit is followed until it has those extents. If none does, there is no answer.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ecokernels.lattice import spread
from ecosweep.queries.attractors import Attractor
from ecosweep.queries.flow import LANES, Flow, Setting

#: An orbit is on a stored cycle if their extents agree to this share, which is what tells cycles apart.
SAME_CYCLE = 0.01
#: It has settled when a leg moves its extents by less than this share.
STEADY = 2e-5
#: The extents of two samples of one torus or chaotic attractor agree only roughly.
SAME_REGION = 0.15
#: Legs of such a motion that are discarded, and that are kept: a few hundred turns.
TRANSIENT, SAMPLE = 8, 16
#: Legs after which a start is given up, and the further starts that are tried within the stored extents.
MOST_LEGS, FURTHER = 96, 6
#: A state that moves by less than these shares of its value and of its box is compared as if it did.
STILL, STILL_IN_BOX = 1e-3, 1e-6
TURN = 2 * np.pi


class Steps(NamedTuple):
    """The solver's, in the flow's coordinates."""

    t: np.ndarray
    y: np.ndarray
    rate: np.ndarray


@dataclass(frozen=True, eq=False)
class Motion:
    """An orbit from the time `begin` on: one period of a cycle, or many turns of anything else."""

    steps: Steps
    begin: float
    #: From the flow's coordinates to the model's.
    to_states: Callable[[np.ndarray], np.ndarray]
    #: Whether states jump, and so may turn where their rates do not.
    jumps: bool = False

    @cached_property
    def coordinates(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline(*self.steps)

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.to_states(self.coordinates(t))

    def turning_times(self, state: int, sign: int = 1) -> np.ndarray:
        """Of a state's local maxima, or with a negative sign of its minima."""
        t, rate = self.steps.t, sign * self.steps.rate[:, state]
        i = np.flatnonzero((rate[:-1] > 0) & (rate[1:] <= 0))
        times = t[i] + (t[i + 1] - t[i]) * rate[i] / (rate[i] - rate[i + 1])
        if self.jumps:
            times = np.union1d(times, t)
            heights = sign * self.coordinates(times)[:, state]
            times, heights = (each[np.diff(heights, prepend=np.inf) != 0] for each in (times, heights))
            times = times[1:-1][(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
        return times[times >= self.begin]

    def maxima(self, state: int) -> np.ndarray:
        return self.at(self.turning_times(state))[:, state]

    def iterates(self, state: int) -> np.ndarray:
        """A map's values."""
        return self.at(np.arange(np.ceil(self.begin - 0.5), self.steps.t[-1] - 0.5) + 0.5)[:, state]

    @cached_property
    def extents(self) -> np.ndarray:
        """The minimum and the maximum."""
        turns = [self.turning_times(i, sign) for i in range(self.steps.y.shape[1]) for sign in (1, -1)]
        states = self.at(np.concatenate([[self.begin, self.steps.t[-1]], *turns]))
        return np.array([states.min(axis=0), states.max(axis=0)])

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation over time, by Gauss's rule in each step."""
        t = np.maximum(self.steps.t, self.begin)
        nodes = t[:-1] + np.diff(t) * (0.5 + np.array([[-1], [1]]) / 12**0.5)
        states, weights = self.at(nodes.ravel()), np.tile(np.diff(t), 2)
        mean = np.average(states, 0, weights)
        return mean, np.average((states - mean) ** 2, 0, weights) ** 0.5


#: It yields the time and place to go on from, is sent the next steps, and returns the motion.
Pursuit = Generator[tuple[float, np.ndarray], Steps, Motion | None]


def motions(attractors: Iterable[Attractor]) -> Iterator[tuple[Attractor, Motion | None]]:
    """For moving attractors of one study, in the order in which they are done."""
    waiting, flow = iter(attractors), None
    lanes: list[tuple[Attractor, Setting, Pursuit, tuple[float, np.ndarray]]] = []
    while True:
        for attractor in itertools.islice(waiting, LANES - len(lanes)):
            flow = flow or Flow(attractor.study)
            pursuit = _pursuit(flow, attractor)
            lanes.append(
                (attractor, flow.setting(attractor.batch, attractor.survives), pursuit, next(pursuit))
            )
        if flow is None or not lanes:
            return
        setting = Setting(*map(np.concatenate, zip(*(lane[1] for lane in lanes), strict=True)))
        t, y = map(np.array, zip(*(lane[3] for lane in lanes), strict=True))
        busy, lanes = lanes, []
        for (attractor, own, pursuit, _), *steps in zip(busy, *flow.leg(t, y, setting), strict=True):
            taken = np.isfinite(np.column_stack(steps)).all(axis=1)
            taken[taken] = np.diff(steps[0][taken], prepend=-np.inf) > 0
            try:
                lanes.append((attractor, own, pursuit, pursuit.send(Steps(*(each[taken] for each in steps)))))
            except StopIteration as done:
                yield attractor, done.value


def _pursuit(flow: Flow, attractor: Attractor) -> Pursuit:
    size, held = flow.size(attractor.batch)[0], flow.held(attractor.survives)
    to_states = partial(flow.states, size=size, held=held)
    stored = np.array([attractor.minimum, attractor.maximum])
    scale = np.maximum(np.ptp(stored, axis=0), STILL * np.abs(stored).max(axis=0) + STILL_IN_BOX * size)
    # An angle that goes round has no extent.
    compared = ~held & np.isfinite(attractor.mean)
    is_cycle, jumps = not np.isnan(attractor.period), bool(flow.model.pulses)

    def apart(a: np.ndarray, b: np.ndarray) -> float:
        gap = a - b
        return float(
            np.abs((gap - TURN * np.round(gap / TURN) * flow.angle) / scale)[..., compared].max(initial=0)
        )

    for lead in _leads(attractor):
        place: tuple[float, np.ndarray] = 0.0, flow.coordinates(lead, size, held)
        legs: list[Steps] = []
        before = None
        for count in range(1, MOST_LEGS + 1):
            leg = yield place
            if len(leg.t) < 2 or leg.t[0] <= place[0]:
                break
            place, legs = (leg.t[-1], leg.y[-1]), [*legs, leg]
            if not is_cycle:
                if count >= TRANSIENT + SAMPLE and count % TRANSIENT == 0:
                    legs = legs[-SAMPLE:]
                    motion = Motion(_joined(legs, 0.0), legs[0].t[0], to_states, jumps)
                    misses = apart(motion.extents, stored), apart(motion.moments[0], attractor.mean)
                    if max(misses) < SAME_REGION:
                        return motion
            elif (begin := place[0] - attractor.period) >= legs[0].t[0]:
                # A peak at a jump is told by its neighbours.
                legs = [_joined(legs, begin - attractor.period * jumps)]
                motion = Motion(legs[0], begin, to_states, jumps)
                now = np.vstack([motion.extents, motion.moments[0]])
                steady = before is not None and apart(now, before) < STEADY
                if steady or count == MOST_LEGS:
                    if apart(now, np.vstack([stored, attractor.mean])) < SAME_CYCLE:
                        return motion
                    break
                before = now
    return None


def _joined(legs: list[Steps], begin: float) -> Steps:
    """The steps that reach past a time."""
    steps = Steps(*map(np.concatenate, zip(*legs, strict=True)))
    first = max(int(np.searchsorted(steps.t, begin, "right")) - 1, 0)
    return Steps(*(each[first:] for each in steps))


def _leads(attractor: Attractor) -> Iterator[np.ndarray]:
    """Starts that may reach an attractor, the best first. One that a probe found has none of the study's."""
    yield from attractor.starts[attractor.outcome == attractor.index[-1]][:1]
    low, high = attractor.minimum, attractor.maximum
    for shares in spread(len(low), FURTHER).T:
        yield low + (high - low) * shares
