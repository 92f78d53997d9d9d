"""From a result to its table of curves: local ones, then loops and cycles, then the borders that are left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.bifurcations import borders
from ecosweep.bifurcations.census import Bracket, Lattice, kind_of, survivors_of
from ecosweep.bifurcations.continuation import EDGE
from ecosweep.bifurcations.curve import Curve, distance, spread
from ecosweep.bifurcations.cycles import STEPS, STEPS_FOR_A_PLOT, CycleCurves
from ecosweep.bifurcations.field import Field
from ecosweep.bifurcations.homoclinic import HomoclinicCurves
from ecosweep.bifurcations.local import SAME, LocalCurves
from ecosweep.bifurcations.window import window_of
from ecosweep.queries import grid
from ecosweep.running.stages import stage

TYPES = (
    "transcritical",
    "fold",
    "hopf",
    "homoclinic",
    "period-doubling",
    "fold-of-cycles",
    "torus",
    "border",
    "bogdanov-takens",
    "cusp",
    "bautin",
)

#: The most grid points read along an axis, by the number of axes: a border gets a point every pixel or two.
LATTICE = {1: 2**16, 2: 257}
#: Points along each axis from whose equilibria Newton's method starts, whatever the map shows.
SAMPLE = {1: 128, 2: 12}
#: Further starts, from changes in the map that no curve explains yet, and how often those are taken.
SEEDS, PASSES = 64, 3
#: How far from the curves found first some more starts are taken, as a share of the window.
BESIDE = 2e-3
#: After this many places where a cycle ends and no loop is found, the rest are taken to have none either.
FAILURES = 5
#: How far along a Hopf curve from a Bogdanov-Takens point its loop is looked for, as shares of the window.
FROM_TAKENS = (0.03, 0.01, 0.003)
#: Points of a subcritical Hopf curve at which a loop is looked for.
ALONG_HOPF = 4


def find_curves(ds: xr.Dataset, *, thorough: bool = True) -> pd.DataFrame:
    """The bifurcations in a result's window, with columns `curve`, `type` and one for each axis.

    Rows are in order along each curve. A special point, or a bifurcation on one axis, is a curve of one row.
    Without `thorough`, a map with chaos, a torus or many states is not bisected: its borders lie midway.
    """
    window = window_of(ds)
    names = [axis.name for axis in window.axes]
    columns = grid.axes(ds)
    fixed = ds.squeeze([axis for axis in columns if axis not in names])
    for axis in names:
        fixed = fixed.isel({axis: np.unique(ds[axis].values, return_index=True)[1]})
    # Newton's method is meant to wander out of the rates' domain, and to find NaN there.
    with np.errstate(all="ignore"), stage("bifurcation curves"):
        fixed = grid.thinned(fixed, LATTICE[len(names)])
        curves = _tidy(_search(fixed, Lattice(fixed, window), thorough))

    lengths = [len(curve.points) for curve in curves]
    shares = np.vstack([np.empty((0, len(names))), *(curve.points for curve in curves)])
    values = window.values(np.where(np.abs(shares - 0.5) > 0.5 - EDGE, shares.round(), shares))
    table = pd.DataFrame(
        {
            "curve": np.repeat(np.arange(len(curves)), lengths),
            "type": np.repeat(np.array([curve.type for curve in curves], str), lengths),
        }
    )
    return table.assign(**grid.beside({}, ((axis, values[axis]) for axis in columns), table.columns))


def _search(ds: xr.Dataset, lattice: Lattice, thorough: bool) -> list[Curve]:
    if lattice.window.study.model.forcing_period is None:
        known, special, left = _search_equilibria(lattice, thorough)
    else:
        known, special, left = [], [], borders.bisect(lattice, lattice.brackets(), thorough)
    cycles = CycleCurves(lattice, STEPS if thorough else STEPS_FOR_A_PLOT)
    cycles.search(ds, left)
    left = [each for each in left if not cycles.explains(each)]
    return known + cycles.curves + borders.join(lattice, left, known) + special


def _search_equilibria(lattice: Lattice, thorough: bool) -> tuple[list[Curve], list[Curve], list[Bracket]]:
    """The curves of equilibria and their loops, their special points, and the borders that are left."""
    window, k = lattice.window, len(lattice.ticks)
    # A list of values may crowd into one end of its range, so the sample follows the grid's own spacing.
    ticks = [np.interp(np.linspace(0, 1, SAMPLE[k]), np.linspace(0, 1, len(t)), t) for t in lattice.ticks]
    sample = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, k)
    field = Field(window, sample)
    local = LocalCurves(field)
    local.search(sample, lattice.rests(sample))
    if local.curves:
        # Some equilibria exist only in a sliver beside a fold or an invasion, which the sample may miss.
        beside = np.vstack([_beside(curve.points) for curve in local.curves]).clip(0, 1)
        beside = beside[spread(len(beside), 2 * SEEDS)]
        local.search(beside, lattice.rests(beside))
    for _ in range(PASSES):
        lattice.know(local.curves)
        brackets, count = lattice.brackets(), len(local.curves)
        if brackets:
            chosen = [brackets[i] for i in spread(len(brackets), SEEDS)]
            ends = np.vstack([lattice.points(each, [each.low, each.high]) for each in chosen])
            local.search(ends, lattice.rests(ends))
        if len(local.curves) == count:
            break

    takens = np.reshape([c.points[0] for c in local.special if c.type == "bogdanov-takens"], (-1, k))
    loops = HomoclinicCurves(field, takens)
    _search_from_hopf(local.curves, loops)
    lattice.know(_known(local.curves, loops))
    if k == 1:
        lattice.subdivide(np.array([curve.points[0, 0] for curve in local.curves + loops.curves]))
    _search_from_map(lattice, lattice.brackets(), local.curves, loops)
    narrowed = borders.bisect(lattice, lattice.brackets(), thorough)
    # From right beside a loop, a first guess is far better than from the grid.
    _search_from_map(lattice, narrowed, local.curves, loops)
    return (
        local.curves + loops.curves,
        local.special,
        [each for each in narrowed if lattice.unexplained(each)],
    )


def _beside(points: np.ndarray) -> np.ndarray:
    """Some points just off a curve, on both sides."""
    normals = np.ones_like(points)
    if len(points) > 1:
        normals = np.gradient(points, axis=0)[:, ::-1] * [1, -1]
        normals = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    some = spread(len(points), SAMPLE[2])
    return np.vstack([points[some] + side * normals[some] for side in (BESIDE, -BESIDE)])


def _known(local: Sequence[Curve], loops: HomoclinicCurves) -> list[Curve]:
    """All curves. Where a loop's saddle is lost on a local curve, that curve goes on to end the cycle."""

    def absorbs(curve: Curve, loop: Curve) -> bool:
        ends = loop.points[[0, -1]]
        ends = ends[~loops.at_takens(ends)]
        return curve.type != "hopf" and bool((distance(ends, curve.points) < SAME).any())

    return [
        replace(curve, absorbed=tuple(loop.cycle for loop in loops.curves if absorbs(curve, loop)))
        for curve in local
    ] + loops.curves


@stage("homoclinic loops")
def _search_from_hopf(local: Sequence[Curve], loops: HomoclinicCurves) -> None:
    """Loops near Hopf points, where the cycle that they end may be unstable and so missing from the map."""
    for curve in local:
        if curve.type != "hopf" or curve.stable_cycle is None:
            continue
        points, ends = curve.points, curve.points[[0, -1]]
        for end in ends[loops.at_takens(ends)]:
            for length in FROM_TAKENS:
                if not any(distance(end[None], each.points) < SAME for each in loops.curves):
                    nearest = np.abs(np.linalg.norm(points - end, axis=1) - length).argmin()
                    loops.search(points[[nearest]], curve.cycle)
        unseen = points if len(points) == 1 else points[~curve.stable_cycle][1:-1]
        if len(unseen):
            loops.search(unseen[spread(len(unseen), ALONG_HOPF)], curve.cycle)


@stage("homoclinic loops")
def _search_from_map(
    lattice: Lattice, brackets: Sequence[Bracket], local: Sequence[Curve], loops: HomoclinicCurves
) -> None:
    """Loops where a cycle of the map ends unexplained."""

    def cycles(bracket: Bracket) -> list[int]:
        return [survivors_of(each) for each in lattice.unexplained(bracket) if kind_of(each) == Kind.CYCLE]

    # A cycle that gives way to chaos or a torus does not end in a loop that could be solved for.
    irregular = lattice.beside_irregular(brackets)
    brackets = [each for each, skip in zip(brackets, irregular, strict=True) if not skip]
    tried = np.empty((0, len(lattice.ticks)))
    failures = 0
    while failures < FAILURES and (brackets := [each for each in brackets if cycles(each)]):
        # Try as far as possible from all earlier attempts.
        middles = lattice.middles(brackets)
        apart = np.linalg.norm(middles[:, None] - tried, axis=2).min(axis=1, initial=np.inf)
        choice = int(apart.argmax()) if len(tried) else len(brackets) // 2
        tried, bracket = np.vstack([tried, middles[choice]]), brackets.pop(choice)
        # The saddle may exist only between two local curves, so each stretch between them has a turn.
        stops = np.sort([bracket.low, bracket.high, *(cut[0] for cut in lattice.cuts(bracket))])
        for point in lattice.points(bracket, (stops[1:] + stops[:-1]) / 2):
            for survivors in cycles(bracket):
                if loops.search(point[None], survivors):
                    lattice.know(_known(local, loops))
        failures += bool(cycles(bracket))


def _tidy(curves: Sequence[Curve]) -> list[Curve]:
    """In a fixed order and direction, and without repeats, such as mirror-image equilibria give."""
    kept: list[Curve] = []
    for curve in sorted(curves, key=lambda curve: -len(curve.points)):
        same = [each.points for each in kept if each.type == curve.type]
        if not any(distance(curve.points, points).max() < SAME for points in same):
            forward = tuple(curve.points[0].round(6)) <= tuple(curve.points[-1].round(6))
            kept.append(Curve(curve.type, curve.points if forward else curve.points[::-1]))
    return sorted(kept, key=lambda curve: (TYPES.index(curve.type), *curve.points[0]))
