"""One orbit, followed stretch by stretch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecosweep.verification.field import ABSENT
from ecosweep.verification.pairs import INSTANT, Pair
from ecosweep.verification.solver import STEPS, STOPS, iterate, solve

#: A state beyond this many boxes has diverged.
DIVERGED = 1e15
#: A per-capita loss that would act this many times over in the time gone is a fall to zero in finite time.
PLUNGE = 1e8
#: Step times fastest rate. Above it stability sets Tsit5's step; below it the implicit method gains nothing.
STIFF = 2.0
#: The implicit method takes seconds to compile, so the explicit one gets this many steps first.
STIFF_AFTER = 2**15
#: Kvaerno5 overestimates its error on stiff orbits, and gets this many times the tolerance.
IMPLICIT_SLACK = 30.0
#: A call covers at most this many times the time gone, in at least this many steps.
HORIZON, FEWEST_STEPS = 3.0, 64
#: Time stops at this many of the start's time scales.
LONGEST = 1e30
#: A map's start is moved by this share of the tolerance.
NUDGE = 1e-3
#: As in a store, a map's angle goes forward by up to half a turn and this much, and else back.
FORWARD = 0.0123


class Stretch(NamedTuple):
    """Steps of an orbit, along the last axis."""

    t: np.ndarray
    y: np.ndarray
    velocity: np.ndarray
    #: The steps that end a period of the forcing.
    strobes: np.ndarray

    def between(self, step: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The coordinates part of the way through these steps, by Hermite's cubic."""
        h, a, b = self.t[step + 1] - self.t[step], self.y[:, step], self.y[:, step + 1]
        early, late = h * self.velocity[:, step] - (b - a), (b - a) - h * self.velocity[:, step + 1]
        return a + share * (b - a + (1 - share) * ((1 - share) * early + share * late))

    def at(self, times: np.ndarray) -> np.ndarray:
        step = np.clip(np.searchsorted(self.t, times) - 1, 0, len(self.t) - 2)
        h = self.t[step + 1] - self.t[step]
        return self.between(step, np.clip((times - self.t[step]) / np.where(h > 0, h, 1.0), 0, 1))


class Orbit:
    def __init__(self, pair: Pair, tolerance: float) -> None:
        self.pair, self.tolerance, self.setting = pair, tolerance, pair.setting
        self.y, self.t, self.phase, self.steps = pair.start, 0.0, 0.0, 0
        if pair.form.discrete:  # It has no error of its own to vary.
            self.y = self.y + NUDGE * tolerance * ~self.setting.held * np.cos(np.arange(len(self.y)))
        self.implicit = self.stiff = self.diverged = self.stuck = False
        fastest = max(np.abs(self.jacobian()).max(), np.abs(self.velocity(self.y)).max())
        self.scale = 1 / fastest if 0 < fastest < np.inf else 1.0
        self.step = 1e-3 * self.scale

    def velocity(self, y: np.ndarray, t: float | np.ndarray | None = None) -> np.ndarray:
        return self.pair.form.velocity(self.phase if t is None else t, y, self.setting)

    def jacobian(self) -> np.ndarray:
        n, h = len(self.y), 1e-5
        rates = self.velocity(self.y[:, None] + h * np.hstack([np.eye(n), -np.eye(n)]))
        return np.nan_to_num((rates[:, :n] - rates[:, n:]) / (2 * h))

    def follow(self, steps: int, until: float = np.inf) -> Stretch:
        """About this many more steps; fewer where they are so long that time grows fourfold."""
        times, paths, phases = [np.array([self.t])], [self.y[:, None]], [np.array([self.phase])]
        last, implicit = self.steps + steps, [np.zeros(1, bool)]
        if until == np.inf and not self.pair.period:
            until = max(4 * self.t, 1e3 * self.scale)
        while self.steps < last and self.t < until and not (self.diverged or self.stuck):
            before, stiff = self.t, self.implicit
            t, path, phase = self._iterates() if self.pair.form.discrete else self._leg()
            times.append(before + t)
            paths.append(path)
            phases.append(phase)
            implicit.append(np.full(len(t), stiff))
        y, phase = np.hstack(paths), np.concatenate(phases)
        strobes = np.flatnonzero(phase == 0) if self.pair.period else np.empty(0, int)
        t, velocity, long = np.concatenate(times), self.velocity(y, phase), np.concatenate(implicit)
        if long.any() and len(t) > 2:
            # Stiff rates magnify a step's error, so the neighbouring steps give the better slope.
            slope = np.gradient(y, t, axis=1, edge_order=2)
            velocity = np.where(long & np.isfinite(slope), slope, velocity)
        return Stretch(t, y, velocity, strobes)

    def _stops(self) -> tuple[np.ndarray, float]:
        """The times from now that steps must end on, and the longest step."""
        period, marks = self.pair.period, self.pair.marks
        if not period:
            span = max(HORIZON * self.t, 1e3 * self.scale)
            return np.array([span]), span / FEWEST_STEPS
        if len(pulses := self.pair.pulses):
            return np.r_[pulses, marks[len(pulses) - STOPS :]], period / 8
        ahead = (period * np.arange(STOPS // len(marks) + 2)[:, None] + marks).ravel() - self.phase
        return ahead[ahead > 1e-12 * period][:STOPS], period / 8

    def _escape(self, path: np.ndarray) -> int | None:
        """How many of the places lead up to one that has diverged."""
        form = self.pair.form
        size = np.where(form.are("linear")[:, None], np.abs(path), np.exp(path))
        bounded = form.are("logit") | self.pair.counters | self.pair.angles
        beyond = np.flatnonzero((size[~bounded] > DIVERGED).any(axis=0))
        self.diverged |= bool(len(beyond))
        return beyond[0] + 1 if len(beyond) else None

    def _iterates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As a staircase: a map stays where it is until an instant before its next step."""
        path = iterate(self.pair.form, self.setting, self.y, self.phase, self.pair.period)
        path = np.hstack([self.y[:, None], path[:, : self._escape(path)]])
        if (angles := self.pair.angles).any():
            lean = FORWARD * np.arange(path.shape[1])
            path[angles] = np.unwrap(path[angles] - lean, axis=1) + lean
        self.stuck = not np.isfinite(path).all()
        t = (np.arange(1.0, path.shape[1])[:, None] - [INSTANT, 0]).ravel()
        phase = (self.phase + t) % self.pair.period
        self.y, self.t, self.phase, self.steps = path[:, -1], self.t + t[-1], phase[-1], self.steps + STEPS
        return t, np.repeat(path, 2, axis=1)[:, 1:-1], phase

    def _leg(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        form, period = self.pair.form, self.pair.period
        stops, longest = self._stops()
        t, path = solve(
            form,
            self.setting,
            form.on_totals(self.y, self.setting),
            stops,
            origin=self.phase,
            first=min(self.step, stops[0]),
            longest=longest,
            tolerance=self.tolerance * (IMPLICIT_SLACK if self.implicit else 1),
            implicit=self.implicit,
            forced=bool(period),
        )
        path = form.on_totals(path, self.setting)
        t = t[: self._escape(path)]
        path = path[:, : len(t)]
        phase = np.zeros_like(t)
        if period:
            phase = (self.phase + t) % period
            phase[np.minimum(phase, period - phase) < 1e-12 * period] = 0.0
        if len(self.pair.pulses) and not self.diverged and len(strobes := np.flatnonzero(phase == 0)):
            # It ends with a period, and never at a jump.
            t, path, phase = (each[..., : strobes[-1] + 1] for each in (t, path, phase))
        self.steps += len(t) if len(t) and t[-1] >= stops[-1] else STEPS
        if not len(t) or t[-1] == 0 or self.t > LONGEST * self.scale:
            self.stuck = True
            return t, path, phase
        self.y, self.t, self.phase = path[:, -1], self.t + t[-1], phase[-1]
        lengths = np.diff(t, prepend=0.0)
        self.step = lengths[lengths > 0][-2:].max()
        if t[-1] < stops[-1]:
            self._drop_emptied()
        if self.steps > STIFF_AFTER and (self.stiff or self.steps // STEPS % 8 == 0):
            fastest = -np.linalg.eigvals(self.jacobian()).real.min()
            self.implicit = bool(fastest * np.median(lengths[-32:]) > STIFF)
            self.stiff |= self.implicit
        return t, path, phase

    def _drop_emptied(self) -> None:
        """A population that reaches zero in finite time is lost, and stays so."""
        low = self.pair.form.are("log", "logit") & (self.y < -10) & ~self.setting.held
        if not low.any():
            return
        rate = self.velocity(self.y)
        for i in np.flatnonzero(low & (rate * self.t < -PLUNGE)):
            one = np.arange(len(low)) == i
            if self.velocity(self.y - 50 * one)[i] < 2 * rate[i]:
                self.y, self.step = np.where(one, ABSENT, self.y), 1e-3 * self.scale
                self.setting = self.setting._replace(held=self.setting.held | one)
