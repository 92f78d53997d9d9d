"""Changes of attractor with no named cause: narrowed by bisection, then joined up cell by cell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecosweep.bifurcations.census import Bracket, Lattice
from ecosweep.bifurcations.curve import Curve, distance
from ecosweep.running.stages import stage

#: The final width of a bracket, by the number of axes, as a share of the window. Each halving costs more
#: than the last, since orbits settle ever more slowly near a border.
WIDTH = {1: 2e-6, 2: 2e-4}
#: Periodic windows are dense beside chaos, so its border is sought only to this share of a cell.
IRREGULAR = 0.25
#: Bisection may classify this share of the map's own points, but at least the given number.
BUDGET, LEAST_BUDGET = 0.125, {1: 512, 2: 2048}
#: On a map with chaos any point may be slow, so it classifies no more than the map has, or than this.
LEAST_WITH_CHAOS = 64
#: With more states than this, a point beside an invasion is as slow.
FEW_STATES = 6
#: Borders beside chaos have a share of their own, of at least this many points.
LEAST_IN_CHAOS = 4
#: A call of the classifier costs about the same for up to this many points, so few brackets are cut finer.
FREE_POINTS = 32
#: A border this near a known curve is that curve, misplaced by the classifier's trouble right beside it.
RETRACED = 2e-4
#: Loose ends this many cells apart are joined, across a grid point that had no verdict.
REACH = 2.5


@stage("bisecting borders")
def bisect(lattice: Lattice, brackets: list[Bracket], thorough: bool) -> list[Bracket]:
    """Narrow the brackets together. One stays wider if the points inside it get no verdict.

    Those beside chaos or a torus come last. A map with either, or of a web, is bisected only if `thorough`.
    """
    k, size = len(lattice.ticks), math.prod(map(len, lattice.ticks))
    budget = max(LEAST_BUDGET[k], BUDGET * size)
    if lattice.irregular.any() or len(lattice.window.study.model.states) > FEW_STATES:
        budget = thorough * min(budget, max(LEAST_WITH_CHAOS, size))

    def cell(bracket: Bracket) -> float:
        ticks = lattice.ticks[bracket.axis]
        return np.diff(ticks)[np.searchsorted(ticks, bracket.low, side="right") - 1]

    done: list[Bracket] = []
    rough: list[Bracket] = []
    while brackets:
        wide: list[Bracket] = []
        for each, irregular in zip(brackets, lattice.beside_irregular(brackets), strict=True):
            (rough if irregular else done if each.high - each.low <= WIDTH[k] else wide).append(each)
        if not 0 < len(wide) <= budget:
            done += wide
            break
        parts = int(np.clip(min(FREE_POINTS, budget) // len(wide), 2, 4))
        budget -= len(wide) * (parts - 1)
        brackets = _split(lattice, wide, parts, done)

    budget = thorough * max(LEAST_IN_CHAOS, BUDGET * size)
    while rough:
        wide = []
        for each in rough:
            (done if each.high - each.low < 1.5 * IRREGULAR * cell(each) else wide).append(each)
        if not 0 < len(wide) <= budget:
            return done + wide
        budget -= len(wide)
        rough = _split(lattice, wide, 2, done)
    return done


def _split(lattice: Lattice, brackets: list[Bracket], parts: int, stuck: list[Bracket]) -> list[Bracket]:
    """The brackets' eventful parts. One that could not be narrowed joins `stuck` instead."""
    narrower: list[Bracket] = []
    for old, pieces in zip(brackets, lattice.split(brackets, parts), strict=True):
        for piece in pieces:
            (stuck if piece == old else narrower).append(piece)
    return narrower


def join(lattice: Lattice, brackets: Sequence[Bracket], known: Sequence[Curve]) -> list[Curve]:
    """The borders through narrowed brackets, except where they only retrace a known curve."""
    brackets = [each for each in _merged(brackets) if lattice.unexplained(each)]
    if not brackets:
        return []
    points = lattice.middles(brackets)
    slack = np.array([max(each.high - each.low, RETRACED) for each in brackets])
    # A change that stays on the window's edge is only that of a parameter's being exactly zero.
    apart = np.array(
        [(each.low > 0 and each.high < 1) or each.high - each.low > RETRACED for each in brackets]
    )
    for curve in known:
        apart &= distance(points, curve.points) > slack
    if len(lattice.ticks) == 1:
        return [Curve("border", point[None]) for point in points[apart]]
    # Only a chain's ends are trimmed: one that runs close beside a curve would fall to pieces.
    chains = [(chain, np.flatnonzero(apart[chain])) for chain in _chains(_links(lattice, brackets, points))]
    return [Curve("border", points[chain[own[0] : own[-1] + 1]]) for chain, own in chains if len(own) > 1]


def _merged(brackets: Sequence[Bracket]) -> list[Bracket]:
    """Brackets that touch are one: right on a border, the classifier's verdict may go either way."""
    merged: list[Bracket] = []
    for each in sorted(brackets, key=lambda each: (each.axis, each.line, each.low)):
        last = merged[-1] if merged else None
        touches = last and (last.axis, last.line, last.high) == (each.axis, each.line, each.low)
        if last and touches and max(last.high - last.low, each.high - each.low) <= 2 * RETRACED:
            merged[-1] = replace(last, high=each.high, after=each.after)
        else:
            merged.append(each)
    return merged


def _links(lattice: Lattice, brackets: Sequence[Bracket], points: np.ndarray) -> list[list[int]]:
    """Each point's neighbours along its border: points where the same attractor comes or goes."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.spatial import KDTree

    changes = [lattice.unexplained(each) for each in brackets]
    index = np.column_stack(
        [np.interp(points[:, i], t, np.arange(len(t))) for i, t in enumerate(lattice.ticks)]
    )
    cells = []
    for each, at in zip(brackets, index, strict=True):
        along = int(at[each.axis])
        cells.append({(along, line)[:: 1 - 2 * each.axis] for line in (each.line - 1, each.line)})

    def order(pair: tuple[int, int]) -> tuple[bool, bool, float]:
        i, j = pair
        return not cells[i] & cells[j], changes[i] != changes[j], math.dist(index[i], index[j])

    pairs = [(i, j) for i, j in KDTree(index).query_pairs(REACH) if changes[i] & changes[j]]
    links: list[list[int]] = [[] for _ in brackets]
    joined = DisjointSet(range(len(brackets)))
    used: set[tuple[int, tuple[int, ...]]] = set()
    for i, j in sorted(sorted(pairs), key=order):
        shared = cells[i] & cells[j]
        # A border passes from a grid line into the cell on each side of it, once.
        sides = {(point, cell) for point in (i, j) for cell in shared}
        allowed = not sides & used if shared else not joined.connected(i, j)
        if allowed and len(links[i]) < 2 and len(links[j]) < 2:
            links[i].append(j)
            links[j].append(i)
            joined.merge(i, j)
            used |= sides if len(shared) == 1 else set()
    return links


def _chains(links: list[list[int]]) -> list[list[int]]:
    """The paths, then the rings, which end on their first point."""
    chains, seen = [], set()
    for start in sorted(range(len(links)), key=lambda i: len(links[i])):
        if start in seen or not links[start]:
            continue
        chain = [start]
        seen.add(start)
        while onward := [i for i in links[chain[-1]] if i not in seen]:
            chain.append(onward[0])
            seen.add(onward[0])
        chains.append([*chain, start] if len(links[start]) == 2 else chain)
    return chains
