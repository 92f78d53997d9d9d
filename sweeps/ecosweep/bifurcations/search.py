"""From a result to its table of curves: local ones first, then loops, then whatever borders are left."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.bifurcations import borders
from ecosweep.bifurcations.census import Bracket, Lattice, kind_of, survivors_of
from ecosweep.bifurcations.curve import Curve, distance, spread
from ecosweep.bifurcations.field import Field
from ecosweep.bifurcations.homoclinic import HomoclinicCurves
from ecosweep.bifurcations.local import SAME, LocalCurves
from ecosweep.bifurcations.systems import Hopf
from ecosweep.bifurcations.window import Axis, Window
from ecosweep.errors import InputError
from ecosweep.queries import grid
from ecosweep.store import study_of

TYPES = ("transcritical", "fold", "hopf", "homoclinic", "border", "bogdanov-takens", "cusp", "bautin")

#: The most grid points read along an axis, by the number of axes. A border then has a point every pixel or two.
LATTICE = {1: 2**16, 2: 257}
#: Points along each axis from whose equilibria Newton's method starts, whatever the map shows.
SAMPLE = {1: 128, 2: 12}
#: Further starts, from changes in the map that no curve explains yet, and how often those are taken.
SEEDS, PASSES = 64, 3
#: After this many places where a cycle ends and no loop is found, the rest are taken to have none either.
FAILURES = 8
#: How far along a Hopf curve from a Bogdanov-Takens point its loop is looked for, as shares of the window.
FROM_TAKENS = (0.03, 0.01, 0.003)


def find_curves(ds: xr.Dataset) -> pd.DataFrame:
    """The bifurcations in a result's window, with columns `curve`, `type` and one for each axis.

    Rows are in order along each curve. A special point, or a bifurcation on one axis, is a curve of one row.
    """
    window = _window(ds)
    names = [axis.name for axis in window.axes]
    columns = grid.axes(ds)
    fixed = ds.squeeze([axis for axis in columns if axis not in names])
    for axis in names:
        fixed = fixed.isel({axis: np.unique(ds[axis].values, return_index=True)[1]})
    # Newton's method is meant to wander out of the rates' domain, and to find NaN there.
    with np.errstate(all="ignore"):
        curves = _tidy(_search(Lattice(grid.thinned(fixed, LATTICE[len(names)]), window)))

    lengths = [len(curve.points) for curve in curves]
    values = window.values(
        np.vstack([np.empty((0, len(names))), *(curve.points for curve in curves)]).clip(0, 1)
    )
    table = pd.DataFrame(
        {
            "curve": np.repeat(np.arange(len(curves)), lengths),
            "type": np.repeat(np.array([curve.type for curve in curves], str), lengths),
        }
    )
    for axis in columns:
        table.insert(len(table.columns), axis, values[axis], allow_duplicates=True)
    return table


def _window(ds: xr.Dataset) -> Window:
    dims = grid.axes(ds)
    study = study_of(ds)
    if study.points is not None:
        raise InputError("curves need a grid, and this study is a table of points. Give it a [sweep].")
    free = [axis for axis in dims if len(np.unique(ds[axis].values)) > 1]
    if not free:
        raise InputError("curves need an axis with at least two values, and this result has none.")
    if len(free) > 2:
        raise InputError(
            f"curves need one or two axes, and this result has {', '.join(free)}. Fix the others first, as in "
            f"ds.isel({free[-1]}=0), or with {free[-1]}={float(ds[free[-1]][0]):g} on the command line."
        )
    whole = {"state": list(study.model.states), "attractor": list(range(study.attractors))}
    if any(key not in ds for key in ("kind", "survives", "n_attractors")) or any(
        ds.sizes.get(dim) != len(labels) for dim, labels in whole.items()
    ):
        raise InputError(
            "curves need every variable, state and attractor of a result. Select on its axes only."
        )
    fixed = grid.parameters(ds.isel(dict.fromkeys(dims, 0)))
    axes = [Axis(axis, float(ds[axis].min()), float(ds[axis].max()), grid.is_log(ds, axis)) for axis in free]
    return Window(study, tuple(axes), {key: float(value) for key, value in fixed.items() if key not in free})


def _search(lattice: Lattice) -> list[Curve]:
    window, k = lattice.window, len(lattice.ticks)
    if window.study.model.forcing_period is not None:
        return borders.join(lattice, borders.bisect(lattice, lattice.brackets()), [])

    # A list of values may crowd into one end of its range, so the sample follows the grid's own spacing.
    ticks = [np.interp(np.linspace(0, 1, SAMPLE[k]), np.linspace(0, 1, len(t)), t) for t in lattice.ticks]
    sample = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, k)
    field = Field(window, sample)
    local, loops = LocalCurves(field), HomoclinicCurves(field)
    local.search(sample)
    for _ in range(PASSES):
        lattice.know(local.curves)
        brackets, count = lattice.brackets(), len(local.curves)
        if brackets:
            chosen = [brackets[i] for i in spread(len(brackets), SEEDS)]
            local.search(np.vstack([lattice.points(each, [each.low, each.high]) for each in chosen]))
        if len(local.curves) == count:
            break

    takens = np.reshape([c.points[0] for c in local.special if c.type == "bogdanov-takens"], (-1, k))
    _search_from_hopf(local, loops, takens)
    lattice.know(local.curves + loops.curves)
    if k == 1:
        lattice.subdivide(np.array([curve.points[0, 0] for curve in local.curves + loops.curves]))
    _search_from_map(lattice, lattice.brackets(), local, loops, takens)
    narrowed = borders.bisect(lattice, lattice.brackets())
    # From right beside a loop, a first guess is far better than from the grid.
    _search_from_map(lattice, narrowed, local, loops, takens)
    known = local.curves + loops.curves
    left = [each for each in narrowed if lattice.unexplained(each)]
    return known + borders.join(lattice, left, known) + local.special


def _search_from_hopf(local: LocalCurves, loops: HomoclinicCurves, takens: np.ndarray) -> None:
    """Loops near Hopf points, where the cycle that they end may be unstable and so missing from the map."""
    for branch in local.branches:
        face = branch.system.face
        if not isinstance(branch.system, Hopf):
            continue
        points = branch.z[:, face.shares]
        if face.k == 1:
            loops.search(points, takens, face.survivors)
        for end in takens[distance(takens, points) < SAME] if len(takens) else ():
            for length in FROM_TAKENS:
                if not any(distance(end[None], curve.points) < SAME for curve in loops.curves):
                    nearest = np.abs(np.linalg.norm(points - end, axis=1) - length).argmin()
                    loops.search(points[[nearest]], takens, face.survivors)


def _search_from_map(
    lattice: Lattice,
    brackets: Sequence[Bracket],
    local: LocalCurves,
    loops: HomoclinicCurves,
    takens: np.ndarray,
) -> None:
    """Loops where a cycle of the map ends unexplained."""

    def cycles(bracket: Bracket) -> list[int]:
        return [survivors_of(each) for each in lattice.unexplained(bracket) if kind_of(each) == Kind.CYCLE]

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
                count = len(loops.curves)
                loops.search(point[None], takens, survivors)
                if len(loops.curves) > count:
                    lattice.know(local.curves + loops.curves)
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
