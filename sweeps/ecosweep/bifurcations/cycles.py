"""Bifurcations of cycles: each of the map's cycles is followed to where it doubles or ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep import engine
from ecosweep.bifurcations.census import Bracket, Lattice, kind_of, survivors_of
from ecosweep.bifurcations.continuation import CONVERGED, follow, inside, newton
from ecosweep.bifurcations.curve import Curve, distance, spread
from ecosweep.bifurcations.floquet import Bifurcation, Budget, Cycle, Family
from ecosweep.queries import attractors, grid
from ecosweep.queries.attractors import Attractor
from ecosweep.queries.flow import Flow
from ecosweep.queries.motion import Motion, motions
from ecosweep.running.stages import stage

#: Periods within this factor are taken for those of one cycle: halfway to a doubling.
ALIKE = 2**0.5
#: Borders at which the cycle is looked at, and how far past each it is followed, as a share of the window.
BORDERS, PAST = 64, 0.01
#: In the plane a cycle can only fold, and then its multiplier nears 1. At a loop it nears 0.
FOLDING = 0.2
#: After so many cycles in a row that lead to nothing, the rest are taken to do the same.
FAILURES = 6
#: Beside chaos the curves have no end. No new one is begun after so many of the solver's steps: about a
#: minute's work, and a quarter of that for a plot. One curve may take half as many again.
STEPS, STEPS_FOR_A_PLOT = 2e6, 5e5
#: A cycle is followed for so many strides, which are halved so often as it nears its end.
STRIDES, HALVINGS = 24, 4
#: A solution farther than this from its guess is another cycle.
JUMP = 0.5
#: How far a doubled cycle is from its parent when it is first solved for.
SPLIT = 0.02
#: Shares of the window: a doubled cycle is followed so far, and a cascade until two doublings are so near.
ONWARD, CASCADE = 0.25, 0.02
#: A cycle's points cost a thousand times an equilibrium's, so its chords are this many times as long.
COARSENESS = 7
#: Shorter steps along a curve are lost in the error of the finite differences.
SHORTEST = 1e-3
#: Two curves this near are one, and so are a curve and a border of the classifier's this near.
SAME, NEAR = 2e-4, 2e-3


@dataclass(frozen=True, eq=False)
class Seed:
    """A cycle, and a way along an axis on which something happens to it. Both ends are in shares."""

    cycle: Attractor
    start: np.ndarray
    end: np.ndarray


@dataclass(frozen=True, eq=False)
class Branch:
    curve: Curve
    survives: np.ndarray
    periods: np.ndarray

    def meets(self, points: np.ndarray, reach: float, survives: np.ndarray, period: float) -> bool:
        """Whether it is near any of these points, and belongs to such a cycle there."""
        if (survives != self.survives).any() or (apart := distance(points, self.curve.points)).min() > reach:
            return False
        own = self.periods[np.linalg.norm(self.curve.points - points[apart.argmin()], axis=1).argmin()]
        return bool(_alike(own, period))


class CycleCurves:
    """All that has been found so far. `search` adds to it."""

    def __init__(self, lattice: Lattice, steps: float) -> None:
        self.steps, self.budget = steps, Budget(limit=steps + STEPS / 2)
        self.lattice, self.window = lattice, lattice.window
        self.branches: list[Branch] = []

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.window.study)

    @property
    def kinds(self) -> Kind:
        """Those that are followed. A map's fixed point is its shortest cycle."""
        rests = Kind.CAPACITY | Kind.COEXISTENCE | Kind.EQUILIBRIUM
        return Kind.CYCLE | rests if self.window.study.model.discrete else Kind.CYCLE

    @property
    def curves(self) -> list[Curve]:
        return [branch.curve for branch in self.branches]

    def explains(self, bracket: Bracket) -> bool:
        """Whether a border is only one of these curves, as the classifier sees it."""
        changes, middle = self.lattice.unexplained(bracket), self.lattice.middles([bracket])
        return any(
            all(
                kind_of(each) & (self.kinds | Kind.TORUS) and survivors_of(each) == curve.cycle
                for each in changes
            )
            and distance(middle, curve.points)[0] < NEAR + (bracket.high - bracket.low) / 2
            for curve in self.curves
        )

    @stage("bifurcations of cycles")
    def search(self, ds: xr.Dataset, borders: Sequence[Bracket]) -> None:
        """`ds` is the lattice's part of the result. Short cycles come first: theirs are the main curves."""
        seeds = sorted([*self._doublings(ds), *self._ends(borders)], key=lambda seed: seed.cycle.period)
        failures = 0
        while seeds and failures < FAILURES and self.budget.spent < self.steps:
            alike = sum(bool(_alike(each.cycle.period, seeds[0].cycle.period)) for each in seeds)
            # One from the middle is the least likely to be degenerate.
            seed, count = seeds.pop(alike // 2), len(self.branches)
            if (motion := next(motions([seed.cycle]))[1]) is not None:
                self.cascade(*self._first(seed, motion), seed.end)
            failures = (failures + 1) * (len(self.branches) == count)
            seeds = [each for each in seeds if not any(_crosses(b, each) for b in self.branches[count:])]

    def _is_planar(self, survives: np.ndarray) -> np.ndarray:
        free = (
            (~self.flow.held(survives)).sum(axis=-1) + self.flow.counter.sum() - len(self.flow.model.totals)
        )
        return (free + self.flow.forced <= 2) & (not self.flow.model.pulses)

    def _doublings(self, ds: xr.Dataset) -> Iterator[Seed]:
        """Where the next point along an axis has a longer cycle instead, which a census does not show."""
        names = [axis.name for axis in self.window.axes]
        ds = ds.transpose(*names, "attractor", ...)
        known = grid.integrated(ds).values
        cycles = (ds["kind"] == Kind.CYCLE.value).values & known[..., None]
        if not cycles.any() or not attractors.is_whole(ds):
            return
        survives = ds["survives"].values.astype(bool)
        if not (cycles := cycles & ~self._is_planar(survives)).any():
            return
        periods, known = (
            np.where(cycles, ds["period"].values, np.nan),
            known & (ds["n_attractors"].values > 0),
        )
        ways: dict[tuple[int, ...], list[np.ndarray]] = {}
        for axis in range(len(names)):
            at = np.argwhere(np.moveaxis(known, axis, -1))
            in_line = (at[1:, :-1] == at[:-1, :-1]).all(axis=1)
            at = np.roll(at, axis + 1, axis=1)
            for here, there in ((at[:-1][in_line], at[1:][in_line]), (at[1:][in_line], at[:-1][in_line])):
                a, b = tuple(here.T), tuple(there.T)
                same = (survives[a][:, :, None] == survives[b][:, None]).all(axis=3)
                ratio = np.where(same, periods[b][:, None] / periods[a][:, :, None], np.nan)
                for row, slot in np.argwhere((ratio > ALIKE).any(axis=2) & ~_alike(ratio, 1).any(axis=2)):
                    ways.setdefault((*here[row].tolist(), int(slot)), []).append(there[row])
        wanted = np.zeros_like(cycles)
        for index in ways:
            wanted[index] = True
        ticks = [axis.share(ds[axis.name].values.astype(float)) for axis in self.window.axes]
        for cycle in attractors.listed(ds, ds["kind"].copy(data=wanted)):
            for there in ways[cycle.index]:
                start, end = (
                    np.array([t[i] for t, i in zip(ticks, at, strict=False)]) for at in (cycle.index, there)
                )
                yield Seed(cycle, start, end)

    def _ends(self, borders: Sequence[Bracket]) -> Iterator[Seed]:
        """Where a cycle is on one side of a border only."""
        ways = []
        for each in borders:
            changes = self.lattice.unexplained(each)
            for cycle in (one for one in changes if kind_of(one) & self.kinds):
                # A fixed point that gives way to other survivors does so by an invasion, which no shot sees.
                invaded = kind_of(cycle) != Kind.CYCLE and len({*map(survivors_of, changes)}) > 1
                if not invaded and (more := each.before.count(cycle) - each.after.count(cycle)):
                    stops = [each.low, each.high + PAST] if more > 0 else [each.high, each.low - PAST]
                    ways.append((self.lattice.points(each, np.clip(stops, 0, 1)), survivors_of(cycle)))
        if not (ways := [ways[i] for i in spread(len(ways), BORDERS)]):
            return
        study, values = self.window.study, self.window.values(np.array([way[0] for way, _ in ways]))
        found = engine.classify(study, values)
        if study.model.discrete:
            season = self.flow.setting(values, found["survives"][:, 0]).period[:, None]
            found["period"] = np.where(found["kind"] == Kind.CYCLE, found["period"], season)
        multiplier = np.exp(found["exponent"] * found["period"])
        wanted = (found["kind"] & self.kinds.value != 0) & (
            self._mask(found["survives"]) == [[mask] for _, mask in ways]
        )
        wanted &= ~self._is_planar(found["survives"]) | (multiplier > FOLDING)
        for attractor in attractors.among(study, values, found, wanted):
            yield Seed(attractor, *ways[attractor.index[0]][0])

    def _mask(self, survives: np.ndarray) -> np.ndarray:
        return (survives & self.flow.population) @ (1 << np.arange(len(self.flow.population)))

    def _first(self, seed: Seed, motion: Motion) -> tuple[Family, np.ndarray]:
        flow, cycle = self.flow, seed.cycle
        present = ~flow.held(cycle.survives)
        if flow.forced:
            season = flow.setting(cycle.batch, cycle.survives).period[0]
            period, peak, time = round(cycle.period / season), 0, season * np.ceil(motion.begin / season)
        else:
            # The state that moves most, of those that have a peak at all.
            peaks = [motion.turning_times(i) for i in range(len(present))]
            peak = int(np.argmax(np.ptp(motion.steps.y, axis=0) * [len(times) > 0 for times in peaks]))
            times = peaks[peak] if len(peaks[peak]) else motion.steps.t[-1:]
            period, time = cycle.period, times[motion.coordinates(times)[:, peak].argmax()]
        family = Family(flow, self.window, self.budget, cycle.survives, period, peak)
        return family, np.r_[motion.coordinates(time)[present], seed.start, [0.0] * (not flow.forced)]

    def cascade(self, family: Family, z: np.ndarray, end: np.ndarray) -> None:
        """Find the cycle's bifurcation on the way to `end`; after a doubling, the doubled cycle's too."""
        shares = family.shares
        axis = shares.start + int(np.abs(end - z[shares]).argmax())
        goal, last = end[axis - shares.start], np.inf
        # The other parameter, if there is one, stays.
        normal = np.eye(len(z))[[i for i in range(shares.start, shares.stop) if i != axis]]

        direction, step = np.sign(goal - z[axis]), np.eye(len(z))[axis] * (goal - z[axis]) / 2
        while (
            self.budget.spent < self.steps
            and (event := _event(family, z, step, axis, goal, normal)) is not None
        ):
            system, z = event
            if not self._add(system, z) or system.type != "period-doubling" or abs(z[axis] - last) < CASCADE:
                return
            goal = np.clip(z[axis] + direction * min(ONWARD, abs(z[axis] - last) / 2), 0, 1)
            last, (values, vectors) = z[axis], np.linalg.eig(family.shoot(z[None]).monodromy[0])
            flip = np.pad(vectors[:, np.abs(values + 1).argmin()].real, (0, len(z) - shares.start))
            family = replace(family, period=2 * family.period)
            # It leaves its parent sideways, before the parameter has moved at all.
            step = SPLIT * flip

    def _add(self, system: Bifurcation, z: np.ndarray) -> bool:
        """Whether it is new."""
        family = system.face
        point, period = z[None, family.shares], family.periods(z[None])[0]
        alike = [each for each in self.branches if system.type.startswith(each.curve.type)]
        if any(each.meets(point, SAME, family.survives, period) for each in alike):
            return False
        line = follow(system, z, COARSENESS, SHORTEST) if family.k == 2 else z[None]
        if family.k == 1 or np.ptp(line[:, family.shares], axis=0).max() > SAME:
            fixed = self.flow.model.discrete and family.period == 1 and system.type == "fold-of-cycles"
            curve = Curve(
                "fold" if fixed else system.type,
                line[:, family.shares],
                cycle=int(self._mask(family.survives)),
            )
            self.branches.append(Branch(curve, family.survives, family.periods(line)))
        return True


def _alike(a: np.ndarray | float, b: float) -> np.ndarray:
    return np.abs(np.log(a / b)) < np.log(ALIKE)


def _crosses(branch: Branch, seed: Seed) -> bool:
    way, reach = np.linspace(seed.start, seed.end, 17), np.abs(seed.end - seed.start).max() / 32 + NEAR
    return branch.meets(way, reach, seed.cycle.survives, seed.cycle.period)


def _through(family: Family, z: np.ndarray, normal: np.ndarray) -> Cycle:
    """The cycle in a plane through z."""
    return Cycle(family, lambda points, _: (points - z) @ normal)


def _solve(system: Cycle, guess: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
    (z,), (last,) = newton(system, guess[None], normal if len(normal) else None)
    return z if last <= CONVERGED and np.abs(z - guess).max() < JUMP else None


def _event(
    family: Family, z: np.ndarray, step: np.ndarray, axis: int, goal: float, normal: np.ndarray
) -> tuple[Bifurcation, np.ndarray] | None:
    """Where a cycle first loses its stability, from a first step until one coordinate is at a goal."""
    first, halvings = z[axis], 0
    for _ in range(STRIDES):
        if halvings == HALVINGS or (z[axis] - goal) * (goal - first) >= 0:
            break
        step = step / max(1, abs(step[axis] / (goal - z[axis])) / 1.1, 2 * np.abs(step).max() / JUMP)
        new = _solve(_through(family, z + step, step / np.linalg.norm(step)), z + step, normal)
        if new is not None and abs(family.multipliers(new[None])[0, 0]) < 1:
            z, step = new, (new - z) * (1 if halvings else 2)
        else:
            step, halvings = step / 2, halvings + 1
    leading = family.multipliers(z[None])[0, 0]
    system = Bifurcation(
        family, "torus" if leading.imag else "period-doubling" if leading.real < 0 else "fold-of-cycles"
    )
    if (found := _solve(system, z, normal)) is None or not inside(found[family.shares]):
        return None
    on_the_way = min(first, goal) - NEAR <= found[axis] <= max(first, goal) + NEAR
    return (system, found) if on_the_way and system.margin(found[None])[0] > 0 else None
