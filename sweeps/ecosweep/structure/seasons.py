"""The phases of a periodic forcing at which a step must end, lest it jump a narrow feature.

A step that ends within a season or a peak feels it, and the control of its error then finds the rest. The
features are sought in the parts of the rates, since each lies where the argument of some function crosses
zero or turns: that is visible on a coarse grid, however narrow the feature itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecosweep.language.algebra import ONE, divide, multiply
from ecosweep.language.derivatives import differentiate
from ecosweep.language.equations import Box, Equations
from ecosweep.language.expressions import Expr, Values, call, evaluate, name, names, number, walk
from ecosweep.structure.trials import Trials, depending, freed

# Phases are shares of the period. Arguments are scanned at this many, and the rates at the second number.
_GRID, _COARSE = 1024, 64
# No feature narrower than this share of the period is found.
NARROWEST = 1e-9
# Each pass looks between what the last found: a jump, then a threshold just after it.
_PASSES = 3
# The widest gap between a step's stages is a tenth of the period. A phase is a landmark unless the cubic
# through these neighbours gives its rates to within the share `SMOOTH` of their range; a sine's is 1e-4.
_NEIGHBOURS, SMOOTH = np.array([-0.049, -0.021, 0.027, 0.046]), 1e-3
_CUBIC = np.linalg.solve(np.vander(_NEIGHBOURS, increasing=True).T, np.eye(4)[0])
_BLOCK = 512


class Seasons(NamedTuple):
    #: By point: whether the rates depend on time at all, or any state jumps.
    felt: np.ndarray
    #: Shaped (any, points): shares of the period in rising order, then NaN.
    landmarks: np.ndarray


def _signals(rates: Sequence[Expr], states: Sequence[str]) -> list[Expr]:
    """Functions of time alone, whose changes of sign are all the places where a feature may be."""
    of_time = depending(rates, ["t"])
    timely = of_time - depending(rates, states)
    bends = [
        node for node in walk(rates) if node in of_time and node.op not in ("+", "-", "*", "neg", "name")
    ]
    inner = [node.args[1] if node.op == "/" else arg for node in bends for arg in node.args]
    for node in bends:
        if node in timely and node.op in ("<", "<=", ">", ">=", "min", "max"):
            inner.append(difference := call("-", *node.args))
            timely.add(difference)
    parts = [node for node in walk(inner) if node in timely]
    turns = [
        divide(*node.args) if node.op == "mod" else node.args[0]
        for node in bends
        if node in timely and node.op in ("mod", "floor", "ceil")
    ]
    jumps = [call("sin", multiply(number(np.pi), turn)) for turn in turns]
    return [*parts, *differentiate(parts, {"t": ONE}), *jumps]


def _packed(phases: np.ndarray) -> np.ndarray:
    """Each column's distinct phases first, in order."""
    phases = np.sort(phases % 1, axis=0)
    phases[1:][np.diff(phases, axis=0) < NARROWEST] = np.nan
    phases = np.sort(phases, axis=0)
    return phases[np.isfinite(phases).any(axis=1)]


def _crossings(signals: list[Expr], period: Expr, values: Values, points: int) -> np.ndarray:
    def signs(phase: np.ndarray, point: np.ndarray) -> np.ndarray:
        known = {id: row[point] for id, row in values.items()}
        found = evaluate(signals, known | {"t": phase * evaluate([period], known)[0]})
        return np.array([np.broadcast_to(value, phase.shape) > 0 for value in found])

    marks = np.zeros((1, points))
    even = np.repeat((np.arange(_GRID)[:, None] + 0.382) / _GRID, points, axis=1)
    for _ in range(_PASSES):
        grid = np.sort(np.vstack([even, (marks - NARROWEST) % 1, marks + NARROWEST]), axis=0)
        sign = signs(grid, np.arange(points))
        signal, row, point = np.nonzero(
            (sign[:, 1:] != sign[:, :-1]) & (np.diff(grid, axis=0) > 3 * NARROWEST)
        )
        if not len(row):
            break
        low, high, first = grid[row, point], grid[row + 1, point], sign[signal, row, point]
        for _ in range(24):
            middle = (low + high) / 2
            before = signs(middle, point)[signal, np.arange(len(row))] == first
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        order = np.argsort(point, kind="stable")
        found = np.full((np.bincount(point).max(), points), np.nan)
        found[np.arange(len(row)) - np.searchsorted(point[order], point[order]), point[order]] = high[order]
        marks = _packed(np.vstack([marks, found]))
    return marks


def _jumps(model: Equations, trials: Trials) -> np.ndarray:
    """By point: whether any pulse moves a state."""
    changes = [call("-", value, name(id)) for pulse in model.pulses for id, value in pulse.set.items()]
    moves = np.zeros(trials.size.shape[1], bool)
    if changes:
        # A threshold may hide a jump from the trials, so only its own parameters can switch it off.
        moves |= (trials.at(freed(changes, trials.ids, of_states=True), trials.states(8)) != 0).any(
            axis=(0, 1)
        )
    return moves


def _of_block(model: Equations, box: Box, values: Values, period: Expr) -> Seasons:
    rates, trials = [state.rate for state in model.states.values()], Trials(model, box, values)
    points, signals = trials.size.shape[1], _signals(rates, trials.ids)
    used = [id for id in names([*signals, period]) if id != "t"]
    table = np.array([np.zeros(points), *(np.broadcast_to(values[id], points) for id in used)])
    table, which = np.unique(table, axis=1, return_inverse=True)
    marks = _crossings(signals or [ONE], period, dict(zip(used, table[1:], strict=True)), table.shape[1])[
        :, which
    ]
    following = np.nan_to_num(np.roll(marks, -1, axis=0))
    candidates = np.vstack([marks, (marks + np.where(following > marks, following, following + 1)) / 2])

    # A part counts by itself too: a threshold of the states may hide it from the trials.
    timely = depending(rates, ["t"]) - depending(rates, trials.ids)
    outer = [node for node in walk(rates) if node not in timely]
    parts = list({arg: None for node in outer for arg in node.args if arg in timely})
    states = dict(zip(trials.ids, trials.states(4)[:, :, None], strict=True))

    def at(phases: np.ndarray) -> np.ndarray:
        found = evaluate(
            [*rates, *parts], {**values, **states, "t": phases % 1 * evaluate([period], values)[0]}
        )
        return np.array([np.broadcast_to(value, (4, *phases.shape)) for value in found], float)

    even = np.repeat((np.arange(_COARSE)[:, None] * 0.618034 + 0.1) % 1, points, axis=1)
    seen = at(np.vstack([np.nan_to_num(candidates), even]))
    swing = np.fmax.reduce(seen, axis=2, keepdims=True) - np.fmin.reduce(seen, axis=2, keepdims=True)
    felt = np.asarray((swing[: len(rates)] > 0).any(axis=(0, 1, 2)))
    here = seen[:, :, : len(candidates)]
    miss = sum(
        w * (at(np.nan_to_num(candidates) + step) - here) for w, step in zip(_CUBIC, _NEIGHBOURS, strict=True)
    )
    felt = felt | _jumps(model, trials)
    sharp = (abs(miss) > SMOOTH * swing).any(axis=(0, 1)) & felt
    return Seasons(felt, _packed(np.where(sharp, candidates, np.nan)))


def seasons(model: Equations, box: Box, values: Values) -> Seasons:
    points = max(map(np.size, values.values()), default=1)
    if (period := model.forcing_period) is None or model.discrete:
        return Seasons(np.full(points, model.discrete), np.zeros((0, points)))
    with np.errstate(all="ignore"):
        blocks = [
            _of_block(
                model, box, {id: v[i : i + _BLOCK] if np.ndim(v) else v for id, v in values.items()}, period
            )
            for i in range(0, points, _BLOCK)
        ]
    most = max(len(block.landmarks) for block in blocks)
    padded = [
        np.pad(b.landmarks, ((0, most - len(b.landmarks)), (0, 0)), constant_values=np.nan) for b in blocks
    ]
    return Seasons(np.concatenate([block.felt for block in blocks]), np.hstack(padded))
