"""The trajectories of a map, and those of a flow with pulses, in the coordinates that are integrated."""

from collections.abc import Callable

import numpy as np

from ecosweep.language.algebra import ONE
from ecosweep.language.derivatives import Program
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Expr, evaluate
from ecosweep.messages.errors import InputError
from ecosweep.structure.jumps import EMPTIED, log_jump

#: Steps of a map, and pulses, that one trajectory may have: a minute or so.
MOST_STEPS, MOST_PULSES = 2 * 10**6, 5 * 10**4
#: Times within this share of the period are one.
SAME_TIME = 1e-10

#: The times, and a row of coordinates for each.
Path = tuple[np.ndarray, np.ndarray]


def check_times(model: Equations, times: np.ndarray) -> None:
    if model.pulses and times[-1] < times[0]:
        what = "is a map" if model.discrete else "has pulses"
        raise InputError(f"{model.name} {what}, so time cannot run backwards. Give t in rising order.")
    if model.discrete and (wrong := times[times % 1 != 0]).size:
        raise InputError(f"{model.name} is a map, so t counts its steps. Make it whole, not {wrong[0]:g}.")


class Jumps:
    def __init__(
        self, model: Equations, pull: Expr, values: dict[str, float], unit: np.ndarray, held: np.ndarray
    ) -> None:
        self._unit, self._held = unit, held
        self._programs = [
            Program([np.array(log_jump(model, pulse, pull))], [*model.states, "t"], values)
            for pulse in model.pulses
        ]
        self._logged = np.array([state.is_population for state in model.states.values()])
        self._period, *self._at = evaluate(
            [model.forcing_period or ONE, *(p.at for p in model.pulses)], values
        )

    def _after(self, pulse: int, t: float, y: np.ndarray) -> np.ndarray:
        (new,) = self._programs[pulse](np.append(y * self._unit, t)[None])
        return np.where(self._held, y, new[0] / self._unit)

    def iterated(self, y: np.ndarray, times: np.ndarray, steps: bool) -> Path:
        """Every step, or the requested times."""
        if times[-1] - times[0] > MOST_STEPS:
            raise InputError(f"t is past the limit of {MOST_STEPS:,} steps of a map. Ask for fewer.")
        path = np.full((int(times[-1] - times[0]) + 1, len(y)), np.nan)
        path[0], count = np.maximum(y, EMPTIED, where=self._logged, out=y.copy()), 1
        while count < len(path):
            y = self._after(0, (times[0] + count - 1) % self._period, path[count - 1])
            if not np.isfinite(np.where(self._logged, np.exp(y), y)).all():
                break
            path[count], count = y, count + 1
        if steps:
            return times[0] + np.arange(count), path[:count]
        return times, path[(times - times[0]).astype(int)]

    def _schedule(self, begin: float, end: float) -> list[tuple[float, int]]:
        """Each pulse's time and number. At `begin` itself, only one that opens its period is still due."""
        period, slack = self._period, SAME_TIME * self._period
        if (end - begin) / period * len(self._at) > MOST_PULSES:
            raise InputError(f"t is past the limit of {MOST_PULSES:,} pulses. Ask for less.")
        return [
            (min(max(time, begin), end), k)
            for turn in range(int(begin // period) - 1, int(end // period) + 2)
            for at, k in sorted((at, k) for k, at in enumerate(self._at))
            if begin + (slack if at else -slack) < (time := turn * period + at) <= end + slack
        ]

    def pulsed(
        self,
        flow: Callable[[np.ndarray, np.ndarray, bool], Path],
        y: np.ndarray,
        times: np.ndarray,
        steps: bool,
    ) -> Path:
        """The same, given the `flow` from one pulse to the next."""
        now, slack = times[0], SAME_TIME * self._period
        clock, path = [times[:1]], [y[None]]
        found, done = np.full((len(times), len(y)), np.nan), 0
        for time, pulse in [*self._schedule(now, times[-1]), (times[-1], -1)]:
            count = len(times) if pulse < 0 else int(np.searchsorted(times, time - slack))
            wanted = times[:0] if steps else times[done:count].clip(now, None)
            t, places = flow(y, np.r_[now, wanted, max(time, now)], steps)
            if steps:
                clock.append(t[1:])
                path.append(places[1:])
            else:
                found[done:count], done = places[1:-1], count
            if pulse < 0 or t[-1] < time or not np.isfinite(y := self._after(pulse, time, places[-1])).all():
                break
            now = t[-1]
            clock.append(t[-1:])
            path.append(y[None])
        return (np.concatenate(clock), np.concatenate(path)) if steps else (times, found)
