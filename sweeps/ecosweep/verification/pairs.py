"""A point and a start, made ready to integrate: their units, faces, totals and seasons."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecosweep.language.algebra import ZERO
from ecosweep.language.equations import TRACE, blended, box_ends
from ecosweep.language.expressions import evaluate, name, names, walk
from ecosweep.studies.study import Study
from ecosweep.verification.field import Form, Setting, form_of

#: A sum that is this small beside its terms is zero but for rounding.
ROUNDING = 1e-11
#: A population that starts at zero and has an inflow starts at this logarithm instead.
SEEDED = -30.0
#: Times in a period at which the forcing is searched for seasons.
PHASES = 2**16
#: With more states, only neighbours in the model's order are tried as the shares of one whole.
MOST_COMBINED = 10
DRAWS = 16
#: A share of the period that keeps a jump apart from the period's end, where orbits are compared.
INSTANT = 1e-7

Point = Mapping[str, float]


class Pair(NamedTuple):
    form: Form
    setting: Setting
    start: np.ndarray
    angles: np.ndarray
    #: States that feed into no other, and so have no say in whether the orbit has settled.
    counters: np.ndarray
    #: Frequencies whose box ends at 1. No attractor beyond that belongs to the model.
    capped: np.ndarray
    #: Of the forcing; 0 if there is none, or it has no effect.
    period: float
    #: The times in a period on which a step must end. The last is the period itself.
    marks: np.ndarray
    #: The time of each pulse in a period, just inside its ends.
    pulses: np.ndarray


def _rates(study: Study, point: Point, x: np.ndarray) -> np.ndarray:
    """At states shaped (states, DRAWS), and at times all over the forcing's period."""
    model = study.model
    period = 0.0 if model.forcing_period is None else evaluate([model.forcing_period], point)[0]
    known = {**point, **dict(zip(model.states, x, strict=True)), "t": _draws(1)[0] * period}
    # What the jumps do counts as a rate, each with a weight of its own.
    known |= {f"pulse {k}": row for k, row in enumerate(_draws(len(model.pulses) + 1)[1:])}
    known["t"] = np.floor(known["t"]) if model.discrete else known["t"]
    rates = evaluate([state.rate for state in blended(model).states.values()], known)
    return np.array([np.broadcast_to(rate, DRAWS) for rate in rates])


def _draws(states: int) -> np.ndarray:
    return np.random.default_rng(states).uniform(0.02, 0.98, (states, DRAWS))


def _kinds(study: Study, *kinds: str) -> np.ndarray:
    return np.array([state.kind in kinds for state in study.model.states.values()])


def _counters(study: Study) -> np.ndarray:
    states = blended(study.model).states
    felt = set(states)
    while (fewer := felt & set(names(states[id].rate for id in felt))) != felt:
        felt = fewer
    return np.array([bool(felt) and id not in felt for id in states])


def _scales(study: Study, point: Point, unit: np.ndarray, highest: np.ndarray, low: np.ndarray) -> np.ndarray:
    """A state that starts between 0 and 1 and can cross neither is a frequency, whatever its kind."""
    scales = np.select([_kinds(study, "fraction"), _kinds(study, "population")], ["logit", "log"], "linear")
    undeclared = _kinds(study, "population", "real") & (not study.model.pulses)
    for i in np.flatnonzero((low >= 0) & (highest <= 1) & undeclared):
        x = _draws(len(unit)) * unit[:, None]
        usual, edges = np.abs(_rates(study, point, x)[i]).max(), []
        for edge in (0.0, 1.0):
            x[i] = edge
            edges.append(np.abs(_rates(study, point, x)[i]).max())
        if usual > 0 and np.max(edges) <= ROUNDING * usual and highest[i] > 0.1:
            scales[i] = "logit"
    return scales


def _held(study: Study, point: Point, unit: np.ndarray, start: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Which of the states that start on an edge stay there. One that leaves may feed another in turn."""
    if not edge.any():
        return edge
    x = _draws(len(unit)) * unit[:, None]
    usual, inward = np.abs(_rates(study, point, x)).max(axis=1), np.where(start == 0, 1, -1)[:, None]
    least = usual * np.where(start == 0, 1e-40, ROUNDING)
    while True:
        flow = inward * _rates(study, point, np.where(edge[:, None], (start + TRACE * unit)[:, None], x))
        if not (leaving := edge & (np.fmax.reduce(flow, axis=1) > least)).any():
            return edge
        edge = edge & ~leaving


def _groups(members: list[int]) -> Iterator[list[int]]:
    for size in range(2, len(members) + 1):
        if len(members) <= MOST_COMBINED:
            yield from map(list, combinations(members, size))
        else:
            yield from (members[i : i + size] for i in range(len(members) - size + 1))


def _totals(
    study: Study, point: Point, unit: np.ndarray, start: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and values of the totals to hold: the declared, and each simplex that the start is on."""
    totals = study.model.totals
    rows = [np.array(evaluate([t.weights.get(id, ZERO) for id in study.box], point), float) for t in totals]
    values = evaluate([total.value for total in totals], point)
    for group in _groups(np.flatnonzero(~held & (start >= 0) & (start <= 1)).tolist()):
        if abs(start[group].sum() - 1) > ROUNDING or any(row[group].any() for row in rows):
            continue
        x = np.where(held[:, None], start[:, None], _draws(len(unit)) * unit[:, None])
        x[group] /= x[group].sum(axis=0)
        rates = _rates(study, point, x)[group]
        if np.abs(rates.sum(axis=0)).max() <= ROUNDING * np.abs(rates).max():
            rows.append(np.isin(np.arange(len(start)), group).astype(float))
    return np.reshape(rows, (len(rows), len(start))), np.r_[values, np.ones(len(rows) - len(values))]


def _jumps(study: Study, point: Point, unit: np.ndarray) -> bool:
    """Whether any pulse moves a state, within three decades of the box."""
    x = (_draws(len(unit)) * unit[:, None])[..., None] * np.logspace(-3, 3, 7)
    known = {**point, **dict(zip(study.model.states, x, strict=True))}
    pairs = (pair for pulse in study.model.pulses for pair in pulse.set.items())
    return any(np.any(evaluate([value], known)[0] != known[id]) for id, value in pairs)


def _seasons(study: Study, point: Point, unit: np.ndarray) -> tuple[float, np.ndarray]:
    """The period, and the middle of each stretch in which any part of a rate is high, or low."""
    model = study.model
    if model.forcing_period is None:
        return 0.0, np.empty(0)
    period, rates = float(evaluate([model.forcing_period], point)[0]), [s.rate for s in model.states.values()]
    if model.discrete:
        return period, np.array([period])
    timed = {name("t"): None}
    for node in walk(rates):
        if any(arg in timed for arg in node.args):
            timed[node] = None
    felt, middles = _jumps(study, point, unit), {PHASES}
    for x in (_draws(len(unit)) * unit[:, None]).T[:2]:
        known = {**point, **dict(zip(model.states, x, strict=True))}
        known["t"] = (np.arange(PHASES) + 0.5) * period / PHASES
        for node, signal in zip(timed, evaluate(list(timed), known), strict=True):
            low, high = signal.min(), signal.max()
            felt |= node in rates and bool(low != high)
            above = signal > (low + high) / 2
            turns = np.flatnonzero(above != np.roll(above, 1))
            ends = np.append(turns[1:], turns[:1] + PHASES)
            middles.update(((turns + ends) / 2 % PHASES).tolist())
    return (period, np.array(sorted(middles - {0})) * period / PHASES) if felt else (0.0, np.empty(0))


def pairs_at(study: Study, point: Point, starts: np.ndarray) -> Iterator[Pair]:
    """One for each row of `starts`."""
    low, high = box_ends(study.box, point)[..., 0]
    angles, counters = _kinds(study, "angle"), _counters(study)
    unit = np.where(_kinds(study, "real") & (high > low), high - low, np.abs(high))
    unit = np.where(angles | (unit == 0), 1.0, unit)
    scales = _scales(
        study, point, unit, np.maximum(high, starts.max(axis=0)), np.minimum(low, starts.min(axis=0))
    )
    unit = np.where(scales == "logit", 1.0, unit)
    form, constants = form_of(study.model, tuple(scales.tolist()))
    values, seasons = np.array(evaluate(constants, point), float), _seasons(study, point, unit)
    times = np.array(evaluate([pulse.at for pulse in study.model.pulses], point), float)
    times = times.clip(INSTANT * seasons[0], (1 - INSTANT) * seasons[0])[: None if seasons[0] else 0]
    for start in starts:
        edge = (form.are("log", "logit") & (start == 0)) | (form.are("logit") & (start == 1))
        held = _held(study, point, unit, start, edge)
        y = form.coordinates(start, unit)
        y = np.where(edge & ~held & (not form.discrete), np.where(start == 0, SEEDED, -SEEDED), y)
        setting = Setting(values, unit, held, *_totals(study, point, unit, start, held))
        if not np.isfinite(form.velocity(0.0, y, setting)).all():  # perhaps on a removable 0/0
            y = y + 1e-8 * _draws(len(y))[:, 0]
        yield Pair(form, setting, y, angles, counters, form.are("logit") & (high == 1), *seasons, times)
