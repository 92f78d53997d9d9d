"""One stored point, and the orbits that are worth drawing there."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep import engine
from ecosweep.language.algebra import ONE
from ecosweep.language.expressions import evaluate
from ecosweep.messages.errors import InputError
from ecosweep.plots import style
from ecosweep.plots.view import Where
from ecosweep.queries import grid, point

#: An orbit has arrived, to the eye, once its extent is within this share of the picture of an attractor's.
ARRIVED = 0.005
#: The extent of a torus or a chaotic attractor is only approached slowly.
ARRIVED_APERIODIC = 0.05
#: An orbit longer than this many pictures fills it with ink.
MOST_INK, MOST_DOTS = 150, 5000
#: About a second's work: enough for several turns of a cycle that crawls past a saddle.
MOST_STEPS = 60_000
#: The time is doubled at most this often: enough for time scales nine orders apart.
DOUBLINGS = 30
#: An orbit this many pictures away is not coming back.
GONE = 100
#: How far from an equilibrium an orbit starts that is meant to leave it, as a share of the picture.
NUDGE = 1e-5
TURN = 2 * np.pi

Start = Mapping[str, float] | Sequence[float] | np.ndarray
Starts = Start | Sequence[Start]


class Attractor(TypedDict):
    """One slot of a point, as the store has it."""

    kind: int
    period: float
    minimum: np.ndarray
    maximum: np.ndarray


class Point:
    """The model at the stored point that `at` selects."""

    def __init__(self, ds: xr.Dataset, at: Where) -> None:
        ds = grid.result(ds)
        self.study = grid.study(ds)
        self.ds = point.at(ds, at or {})
        self.model = self.study.model
        self.states = list(self.model.states)
        if "attractor" not in self.ds.dims or list(np.atleast_1d(self.ds["state"].values)) != self.states:
            raise InputError(
                'this plot needs all states and attractors: do not select on "state" or "attractor"'
            )
        self.values = {name: float(value) for name, value in grid.parameters(self.ds).items()}
        self.box = np.array([evaluate(self.study.box[name], self.values) for name in self.states], float)
        self.forced = self.model.forcing_period is not None
        self.is_angle = np.array([state.kind == "angle" for state in self.model.states.values()])
        self.is_population = np.array([state.is_population for state in self.model.states.values()])
        #: The most that each state can be.
        self.ceiling = np.array(
            [1 if state.kind == "fraction" else np.inf for state in self.model.states.values()]
        )
        self.attractors, self.outcome, self.unresolved = self._attractors()
        #: The states that only count, such as a clock, and so have no extent on an attractor.
        lows = [each["minimum"] for each in self.attractors] or [self.box[:, 0]]
        self.counts = np.logical_and.reduce(np.isnan(lows))
        # (state, low/high), as the box is.
        self.reach = np.stack([self._extreme("minimum", np.fmin), self._extreme("maximum", np.fmax)], axis=1)
        size = np.maximum(np.ptp(self.reach, axis=1), self.is_population * self.reach[:, 1])
        self.size = np.where(size > 0, size, 1.0)
        #: The picture's extent along each state, which is less than `size` in a close-up.
        self.view = self.size.copy()

    def _attractors(self) -> tuple[list[Attractor], np.ndarray, bool]:
        """From the store; or computed now, where the point is unfinished or its regime was only inferred."""
        names = ("kind", "period", "minimum", "maximum", "outcome", "regime")
        if grid.integrated(self.ds):
            found = {name: self.ds[name].values for name in names}
        else:
            found = {name: values[0] for name, values in engine.classify(self.study, self.batch).items()}
        slots = np.flatnonzero(found["kind"])
        rows = zip(*(found[name][slots] for name in names[:4]), strict=True)
        attractors = [Attractor(kind=k, period=p, minimum=low, maximum=high) for k, p, low, high in rows]
        return attractors, found["outcome"], bool(int(found["regime"]) & Kind.UNRESOLVED)

    def _extreme(self, end: Literal["minimum", "maximum"], pick: np.ufunc) -> np.ndarray:
        own = [np.where(self.is_angle, np.nan, attractor[end]) for attractor in self.attractors]
        return pick.reduce([*self.box.T, *own])

    @property
    def settling(self) -> list[str]:
        """The states that are drawn unasked."""
        return [
            name for name, counts in zip(self.states, self.counts, strict=True) if not counts
        ] or self.states

    @property
    def title(self) -> str:
        caveat = "unresolved: there may be other attractors" if self.attractors else "unresolved"
        return "; ".join(filter(None, [style.fixed_values(self.ds), self.unresolved * caveat]))

    @property
    def batch(self) -> dict[str, np.ndarray]:
        return {name: np.array([value]) for name, value in self.values.items()}

    @cached_property
    def starts(self) -> np.ndarray:
        return engine.starts(self.study, self.batch)[0]

    @cached_property
    def equilibria(self) -> xr.Dataset | None:
        return None if self.forced else self.model.equilibria(**self.values)

    def rates(self, state: Sequence[float | np.ndarray] | np.ndarray) -> np.ndarray:
        given = {**self.values, **dict(zip(self.states, state, strict=True)), "t": 0.0}
        found = evaluate([each.rate for each in self.model.states.values()], given)
        return np.array(np.broadcast_arrays(*found, *state)[: len(found)], float)

    def chosen_starts(self, each: int) -> list[np.ndarray]:
        """Up to `each` of the study's starts for every fate, and one near any attractor that all miss."""
        starts = [
            start for fate in np.unique(self.outcome) for start in self.starts[self.outcome == fate][:each]
        ]
        for slot in set(range(len(self.attractors))) - set(self.outcome):
            nearby = (
                lead + share * (self.box.mean(axis=1) - lead)
                for lead in itertools.islice(self._leads(slot), 2)
                for share in (0.1, 0.02, 0.004, 0)
            )
            starts += itertools.islice((s for s in nearby if self.arrival(self.orbit(s)) == slot), 1)
        return starts

    def wrapped(self, values: np.ndarray) -> np.ndarray:
        """Angles brought into the turn round the box."""
        return values - TURN * np.round((values - self.box.mean(axis=1)) / TURN) * self.is_angle

    def broken(self, path: np.ndarray) -> np.ndarray:
        """A wrapped path, which leaves at one edge and comes back at the other. Any last columns stay."""
        states, shift = path[:, : len(self.states)], np.zeros_like(path)
        shift[:, : len(self.states)] = np.round((self.wrapped(states) - states) / TURN) * TURN
        jumps = np.flatnonzero((np.diff(shift, axis=0) != 0).any(axis=1)) + 1
        out, back = path[jumps] + shift[jumps - 1], path[jumps - 1] + shift[jumps]
        added = np.stack([out, np.full_like(out, np.nan), back], axis=1).reshape(-1, path.shape[1])
        return np.insert(path + shift, np.repeat(jumps, 3), added, axis=0)

    def orbit(self, start: Start, t: float | None = None, most_ink: float = MOST_INK) -> xr.DataArray:
        """An orbit to time `t`, or else until it has arrived at an attractor."""
        if t is not None:
            return self.model.trajectory(start, t, **self.values)
        for orbit in self.ever_longer(start, most_ink=most_ink):
            if self.arrival(orbit) is not None:
                break
        return orbit

    def ever_longer(
        self, start: Start, direction: int = 1, first: float = 0, most_ink: float = MOST_INK
    ) -> Iterator[xr.DataArray]:
        """The orbit over doubling times, until it ends, leaves, or is too long to draw."""
        speeds = np.abs(self.rates(self.starts.T)) / self.size[:, None] * ~self.counts[:, None]
        first = first or 1 / (np.median(np.nan_to_num(speeds).max(axis=0)) or 1.0)
        if self.model.pulses:
            first = max(first, float(evaluate([self.model.forcing_period or ONE], self.values)[0]))
        for t in direction * first * 2.0 ** np.arange(DOUBLINGS):
            orbit = self.model.trajectory(start, t, **self.values)
            yield orbit
            gone = (np.abs(orbit.values[-1] - self.reach.mean(axis=1)) > GONE * self.size) & ~self.is_angle
            ink = (
                np.abs(np.diff(orbit.values, axis=0) / self.size * ~self.counts).max(axis=1, initial=0).sum()
            )
            if (
                (gone & ~self.counts).any()
                or ink > most_ink
                or len(orbit) > MOST_STEPS
                or orbit["time"][-1] != t
            ):
                return

    def arrival(self, orbit: xr.DataArray) -> int | None:
        """The attractor that the orbit's end looks like, if any."""
        for slot, attractor in enumerate(self.attractors):
            if (tail := _tail(orbit, attractor)) is not None:
                ends = tail.values.min(axis=0), tail.values.max(axis=0)
                miss = np.subtract(ends, (attractor["minimum"], attractor["maximum"]))
                miss = np.abs(miss - TURN * np.round(miss / TURN) * self.is_angle)
                goes_round = self.is_angle & (attractor["maximum"] - attractor["minimum"] >= TURN)
                near = ARRIVED_APERIODIC if attractor["kind"] in (Kind.TORUS, Kind.CHAOS) else ARRIVED
                if ((miss <= near * self.view) | goes_round | self.counts).all():
                    return slot
        return None

    def on_attractor(self, slot: int) -> xr.DataArray | None:
        """One turn of a cycle, or a stretch of a torus or chaotic attractor, if an orbit to it is found."""
        attractor = self.attractors[slot]
        for start in self._leads(slot):
            # A map's attractor is drawn in dots, which take no ink between them.
            ink = MOST_DOTS if self.model.discrete else MOST_INK
            longer = self.ever_longer(start, first=np.nan_to_num(attractor["period"]), most_ink=ink)
            for orbit in longer:
                if (arrival := self.arrival(orbit)) == slot:
                    if attractor["kind"] == Kind.CYCLE:
                        return _tail(orbit, attractor)
                    # An aperiodic attractor shows its shape only after many turns.
                    return [orbit, *longer][-1].sel(time=slice(float(orbit["time"][-1]) * 2 / 3, None))
                if arrival is not None:
                    break
        return None

    def _leads(self, slot: int) -> Iterator[np.ndarray]:
        """Starts that may reach an attractor, the best first."""
        low, high = self.attractors[slot]["minimum"], self.attractors[slot]["maximum"]
        low, high = (np.where(self.counts, self.box[:, 0], end) for end in (low, high))
        if (low == high).all():
            yield low
        elif len(self.states) == 2 and not self.forced:
            # Where a planar cycle's first state peaks, its rate vanishes: that locates a point of the cycle.
            second = np.linspace(low[1], high[1], 2001)
            rate = self.rates([high[0], second])[0]
            for i in np.flatnonzero(rate[:-1] * rate[1:] < 0)[:2]:
                yield np.array(
                    [high[0], second[i] + (second[1] - second[0]) * rate[i] / (rate[i] - rate[i + 1])]
                )
        yield from self.starts[self.outcome == slot][:2]
        if self.equilibria is not None:
            for value in self.equilibria["value"].values[~self.equilibria["stable"].values]:
                if ((low <= value) & (value <= high)).all():
                    yield value + ARRIVED * (high - value)

    def separatrices(self, saddle: np.ndarray, limits: np.ndarray) -> Iterator[xr.DataArray]:
        """A planar saddle's stable (backward in time) and unstable branches that lie off the axes."""
        steps = NUDGE * self.size
        lost, fixed = self.is_population & (saddle == 0), saddle >= self.ceiling
        ahead, behind = saddle + np.diag(steps * ~fixed), saddle - np.diag(steps * ~lost)
        jacobian = (self.rates(ahead.T) - self.rates(behind.T)) / np.diag(ahead - behind)
        if not np.isfinite(jacobian).all():
            return
        eigenvalues, vectors = np.linalg.eig(jacobian)
        for eigenvalue, vector in zip(eigenvalues.real, vectors.real.T, strict=True):
            step = vector / np.abs(vector / steps).max()
            for start in (saddle + step, saddle - step):
                if (self.is_population & (np.minimum(start, self.ceiling - start) <= NUDGE * steps)).any():
                    continue
                yield self._outset(start, saddle) if eigenvalue > 0 else self._inset(start, limits)

    def _outset(self, start: np.ndarray, saddle: np.ndarray) -> xr.DataArray:
        for orbit in self.ever_longer(start):
            if (np.abs(orbit.values - saddle) > 10 * NUDGE * self.size).any() and self.arrival(
                orbit
            ) is not None:
                break
        return orbit

    def _inset(self, start: np.ndarray, limits: np.ndarray) -> xr.DataArray:
        """Backwards in time, until it has left the picture and the box, or has come to a source."""
        assert self.equilibria is not None
        sources = self.equilibria["value"].values[
            (self.equilibria["eigenvalues"].real > 0).all("mode").values
        ]
        low = np.minimum(limits[:, 0], self.reach[:, 0] - self.size)
        high = np.maximum(limits[:, 1], self.reach[:, 1] + self.size / 10)
        low[self.is_angle], high[self.is_angle] = -np.inf, np.inf
        for orbit in self.ever_longer(start, -1):
            if (outside := ((orbit.values < low) | (orbit.values > high)).any(axis=1)).any():
                return orbit[: np.argmax(outside) + 1]
            if (np.abs(orbit.values[-1] - sources) <= ARRIVED * self.view).all(axis=1).any():
                break
        return orbit


def _tail(orbit: xr.DataArray, attractor: Attractor) -> xr.DataArray | None:
    """The last period of an orbit, or its last third where the attractor has none."""
    time = orbit["time"].values
    span = attractor["period"] if attractor["kind"] == Kind.CYCLE else time[-1] / 3
    return orbit[max(np.searchsorted(time, time[-1] - span) - 1, 0) :] if 0 < span <= time[-1] else None


def listed(starts: Starts) -> Sequence[Start]:
    """Several starts, from several or from one."""
    if isinstance(starts, Mapping):
        return [starts]
    items: list[Any] = list(starts)
    return [items] if items and not isinstance(items[0], Mapping) and np.ndim(items[0]) == 0 else items
