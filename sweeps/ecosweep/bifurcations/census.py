"""Which attractors the map has at each point, and the changes that no known curve accounts for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep import engine
from ecosweep.bifurcations.curve import Curve
from ecosweep.bifurcations.window import Window
from ecosweep.queries import grid
from ecosweep.studies.study import survey_of

#: Grid points this near a known curve may be on either side of it, as a share of the window.
ON_CURVE = 1e-5
#: Curves are cut by lines this far from the grid's, since one may end on a grid line or run along it.
OFFSET = 1e-7
#: How many grid points without a verdict may lie between two that are compared.
BRIDGE = 3
#: On one axis, a cell with a bifurcation is cut in this many, as global ones crowd round local ones.
SUBDIVISIONS = 16
#: A cut where no verdict is to be had moves by this share of a part: no round number, lest the next hit it.
ASIDE = 0.236

# Plain integers, since the members of a flag take microseconds to combine.
_REST = tuple(map(int, (Kind.CAPACITY, Kind.COEXISTENCE, Kind.EXTINCTION, Kind.EQUILIBRIUM)))
_CYCLE = int(Kind.CYCLE)
_IRREGULAR = int(Kind.CHAOS | Kind.TORUS)
_KIND_BITS = Kind.UNRESOLVED.bit_length()

#: An attractor is its kind and its survivors in one integer. A census is those of one point.
Census = tuple[int, ...]


def kind_of(attractor: int) -> int:
    return attractor % (1 << _KIND_BITS)


def survivors_of(attractor: int) -> int:
    return attractor >> _KIND_BITS


@dataclass(frozen=True)
class Bracket:
    """A stretch of a grid line, and the attractors at its ends."""

    axis: int
    line: int
    low: float
    high: float
    before: Census
    after: Census


class Lattice:
    """The map's grid, in shares of the window, with the curves that are known to cross it."""

    def __init__(self, ds: xr.Dataset, window: Window):
        self.window = window
        self.ticks = [axis.share(ds[axis.name].values.astype(float)) for axis in window.axes]
        wanted = [
            key for key in ("regime", "n_attractors", "kind", "survives", "mean", "computed") if key in ds
        ]
        ds = ds[wanted].transpose(*(axis.name for axis in window.axes), "attractor", "state").load()
        self._codes, self._known = self._encode({key: ds[key].values for key in wanted})
        self._grid, self._rests = list(self.ticks), ds[["kind", "survives", "mean"]]
        self._cuts: dict[tuple[int, int], list[tuple[float, Curve, bool]]] = {}

        # A refined map has only a regime at most points. Those beside a change need their attractors.
        regime, beside = ds["regime"].values, np.zeros_like(self._known)
        for axis in range(regime.ndim):
            values, marks = np.moveaxis(regime, axis, 0), np.moveaxis(beside, axis, 0)
            differs = (values[1:] != values[:-1]) & (values[1:] != 0) & (values[:-1] != 0)
            marks[1:] |= differs
            marks[:-1] |= differs
        integrated = grid.integrated(ds).values
        self._known &= integrated
        self._fill(beside & ~integrated)

    def _encode(self, found: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each point's attractors in sorted order, and whether they are all of them."""
        states = survey_of(self.window.study).isolated.states.values()
        bits = np.array([(state.is_population) << i for i, state in enumerate(states)])
        kind, regime = found["kind"].astype(np.int64), found["regime"].astype(np.int64)
        slots = np.where(kind != 0, kind | (found["survives"].astype(bool) @ bits) << _KIND_BITS, 0)
        codes = np.sort(np.concatenate([slots, regime[..., None] & Kind.DIVERGENT], axis=-1), axis=-1)
        return codes, (regime & Kind.UNRESOLVED == 0) & (found["n_attractors"] <= kind.shape[-1])

    def _classify(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._encode(engine.classify(self.window.study, self.window.values(shares)))

    def _fill(self, where: np.ndarray) -> None:
        if where.any():
            shares = np.column_stack([t[i] for t, i in zip(self.ticks, np.nonzero(where), strict=True)])
            self._codes[where], self._known[where] = self._classify(shares)

    @property
    def irregular(self) -> np.ndarray:
        """The grid points with chaos or a torus, which cost far more to classify than others."""
        return (self._codes & _IRREGULAR).any(axis=-1)

    def beside_irregular(self, brackets: Sequence[Bracket]) -> list[bool]:
        """For each bracket, whether chaos or a torus is at its ends, or at those of the cells it lies in."""
        irregular, found = self.irregular, []
        for each in brackets:
            ticks = self.ticks[each.axis]
            line = np.moveaxis(irregular, each.axis, -1).reshape(-1, len(ticks))[each.line]
            first, last = np.searchsorted(ticks, each.low, "right") - 1, np.searchsorted(ticks, each.high)
            at_ends = any(attractor & _IRREGULAR for attractor in each.before + each.after)
            found.append(at_ends or bool(line[first : last + 1].any()))
        return found

    def rests(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The map's rest states with nobody lost, at the nearest grid points: their shares and states."""
        at = tuple(np.abs(ticks - shares[:, [i]]).argmin(axis=1) for i, ticks in enumerate(self._grid))
        kind, survives, mean = (variable.values[at] for variable in self._rests.values())
        point, slot = np.nonzero(np.isin(kind, _REST) & survives.all(axis=-1))
        return shares[point], mean[point, slot]

    def subdivide(self, points: np.ndarray) -> None:
        """On one axis, add grid points in the cells that hold the given ones."""
        (old,) = self.ticks
        cells = np.unique((np.searchsorted(old, points) - 1).clip(0, len(old) - 2))
        cells = cells[self._known[cells] | self._known[cells + 1]]
        cells = cells[~(self.irregular[cells] | self.irregular[cells + 1])]
        at = np.repeat(cells + 1, SUBDIVISIONS - 1)
        self.ticks = [
            np.insert(old, at, np.linspace(old[cells], old[cells + 1], SUBDIVISIONS + 1)[1:-1].T.ravel())
        ]
        self._codes, self._known = np.insert(self._codes, at, 0, axis=0), np.insert(self._known, at, False)
        self._fill(np.insert(np.zeros(len(old), bool), at, True))

    def points(self, bracket: Bracket, positions: Sequence[float] | np.ndarray) -> np.ndarray:
        """Points on a bracket's grid line."""
        others = [ticks[bracket.line] for axis, ticks in enumerate(self.ticks) if axis != bracket.axis]
        return np.insert(np.tile(others, (len(positions), 1)), bracket.axis, positions, axis=1)

    def middles(self, brackets: Sequence[Bracket]) -> np.ndarray:
        rows = [self.points(each, [(each.low + each.high) / 2]) for each in brackets]
        return np.reshape(rows, (len(brackets), len(self.ticks)))

    def know(self, curves: Sequence[Curve]) -> None:
        """Take these as the known curves."""
        self._cuts = {}
        for curve in curves:
            stable = np.zeros(len(curve.points), bool) if curve.stable_cycle is None else curve.stable_cycle
            if len(self.ticks) == 1:
                self._cuts.setdefault((0, 0), []).append((curve.points[0, 0], curve, stable[0]))
                continue
            for axis in range(2):
                along, across = curve.points[:, axis], curve.points[:, 1 - axis]
                side = across - (self.ticks[1 - axis][:, None] + OFFSET).clip(max=1 - OFFSET)
                for line, i in np.argwhere((side[:, :-1] < 0) != (side[:, 1:] < 0)):
                    part = side[line, i] / (side[line, i] - side[line, i + 1])
                    position = along[i] + part * (along[i + 1] - along[i])
                    self._cuts.setdefault((axis, line), []).append((position, curve, stable[i + round(part)]))

    def cuts(self, bracket: Bracket) -> list[tuple[float, Curve, bool]]:
        """Where known curves cross a bracket, and whether a stable cycle begins or ends there."""
        on_line = self._cuts.get((bracket.axis, bracket.line), [])
        return [cut for cut in on_line if bracket.low <= cut[0] < bracket.high]

    def unexplained(self, bracket: Bracket) -> frozenset[int]:
        """The attractors that must come or go in a bracket for some reason other than the known curves.

        Cycles are counted, since one can be born at a Hopf point and die again within a cell.
        """
        cuts = self.cuts(bracket)
        excused = {
            kind | mask << _KIND_BITS for _, curve, _ in cuts for mask in curve.rests for kind in _REST
        }
        excused |= {_CYCLE | mask << _KIND_BITS for _, curve, _ in cuts for mask in curve.absorbed}
        cycles = Counter(_CYCLE | curve.cycle << _KIND_BITS for _, curve, stable in cuts if stable)
        found = set()
        for attractor in {*bracket.before, *bracket.after, *cycles} - excused:
            spare = cycles[attractor] - abs(bracket.before.count(attractor) - bracket.after.count(attractor))
            if spare < 0 or spare % 2:
                found.add(int(attractor))
        return frozenset(found)

    def brackets(self) -> list[Bracket]:
        """The stretches between neighbouring grid points in which something is unexplained."""
        return [bracket for bracket in self._eventful() if self.unexplained(bracket)]

    def _eventful(self) -> Iterator[Bracket]:
        for axis, ticks in enumerate(self.ticks):
            lines = np.moveaxis(self._codes, axis, -2).reshape(-1, len(ticks), self._codes.shape[-1])
            for line, known in enumerate(np.moveaxis(self._known, axis, -1).reshape(-1, len(ticks))):
                cuts = np.sort([cut[0] for cut in self._cuts.get((axis, line), [])])
                at = np.flatnonzero(known & (np.abs(ticks[:, None] - cuts) > ON_CURVE).all(axis=1))
                codes = lines[line, at]
                eventful = (codes[1:] != codes[:-1]).any(axis=1) | (
                    np.diff(np.searchsorted(cuts, ticks[at])) > 0
                )
                for i in np.flatnonzero(eventful & (np.diff(at) <= BRIDGE + 1)):
                    low, high = ticks[at[i : i + 2]]
                    yield Bracket(axis, line, low, high, _census(codes[i]), _census(codes[i + 1]))

    def _stops(self, bracket: Bracket, parts: int) -> np.ndarray:
        """Even cuts, but off known curves and off the grid points that the bracket bridges."""
        stops = np.linspace(bracket.low, bracket.high, parts + 1)
        hopeless = np.append(self.ticks[bracket.axis], [cut[0] for cut in self.cuts(bracket)])
        part = stops[1] - stops[0]
        hit = (np.abs(stops[1:-1, None] - hopeless) < min(ON_CURVE, ASIDE * part / 2)).any(axis=1)
        stops[1:-1] += ASIDE * part * hit
        return stops

    def split(self, brackets: Sequence[Bracket], parts: int) -> list[list[Bracket]]:
        """For each bracket, its parts in which something is unexplained, from one call of the classifier."""
        ticks = [self._stops(each, parts) for each in brackets]
        shares = np.vstack([self.points(each, at[1:-1]) for each, at in zip(brackets, ticks, strict=True)])
        results = zip(*self._classify(shares), strict=True)
        found = []
        for bracket, at in zip(brackets, ticks, strict=True):
            inner = [
                (x, _census(codes)) for x, (codes, known) in zip(at[1:-1], results, strict=False) if known
            ]
            stops = pairwise([(bracket.low, bracket.before), *inner, (bracket.high, bracket.after)])
            pieces = [replace(bracket, low=a, high=b, before=u, after=v) for (a, u), (b, v) in stops]
            found.append([piece for piece in pieces if self.unexplained(piece)])
        return found


def _census(codes: np.ndarray) -> Census:
    return tuple(codes[codes != 0].tolist())
