"""A study's rates, tried at some of its points and starts: what is wrong with them, and what looks wrong."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ecosweep.language.equations import TRACE, VANISHED, Box, Equations
from ecosweep.language.expressions import Expr, Values, evaluate, names
from ecosweep.messages.keys import Key
from ecosweep.studies.parameters import Grid
from ecosweep.studies.start_ranges import check_range

_POINTS, _TRIALS = 64, 64
# More populations than this share the trials at zero, since each of their rates may be as large as the model.
_EACH_AT_ZERO = 8
# A period may change a rate by this share of the forcing's swing, so that 6.283 will do for 2 pi.
_ROUNDED_PERIOD = 0.02


class Setting(NamedTuple):
    """Where a model's rates will be evaluated."""

    model: Equations
    grid: Grid
    box: Box
    #: The states whose range is the study's, and not the model's.
    overridden: Collection[str] = ()
    start_list: np.ndarray | None = None


def check_study(study: Setting, key: Key) -> None:
    """Refuse a box or a forcing period that is wrong at the study's own parameter values."""
    values = study.grid.values_at(np.arange(study.grid.size)) if study.grid.points else study.grid.sample()
    for id, state in study.model.states.items():
        own = Key(key.source, f"the model's states.{id}.starts")
        check_range(
            study.box[id], state.kind, values, key / "starts" / "box" / id if id in study.overridden else own
        )
    if (period := study.model.forcing_period) is not None:
        where = Key(key.source, "the model's forcing_period")
        periods = np.atleast_1d(evaluate([period], values)[0])
        if (wrong := periods[~(np.isfinite(periods) & (periods > 0))]).size:
            raise where.error(
                f"comes to {wrong[0]:g} in this study. Keep it positive and finite at every point."
            )
        if study.model.discrete and (wrong := periods[periods % 1 != 0]).size:
            raise where.error(
                f"comes to {wrong[0]:g} in this study, but counts a map's steps. Make it whole."
            )
        for k, pulse in enumerate(study.model.pulses):
            at, whole = np.broadcast_arrays(evaluate([pulse.at], values)[0], periods)
            for i in np.flatnonzero(~((at >= 0) & (at <= whole)))[:1]:
                raise Key(key.source, f"the model's pulses[{k}].at").error(
                    f"comes to {at[i]:g} in this study, where the period is {whole[i]:g}. "
                    "Keep it from 0 to the forcing_period."
                )
        with np.errstate(all="ignore"):
            _check_period(study, period, where)


def _laws(model: Equations) -> list[tuple[str, str, Expr]]:
    """Every rate and every new value, each after its state and its key."""
    rates = [(id, f"states.{id}.rate", state.rate) for id, state in model.states.items()]
    return rates * (not model.discrete) + [
        (id, f"states.{id}.next" if model.discrete else f"pulses[{k}].set.{id}", value)
        for k, pulse in enumerate(model.pulses)
        for id, value in pulse.set.items()
    ]


def _check_period(study: Setting, period: Expr, key: Key) -> None:
    values = _trials(study)
    values |= {id: values[id][:1] for id in study.model.states}
    later = values | {"t": values["t"] + evaluate([period], values)[0]}
    for (_, law, _), now, then in zip(
        _laws(study.model), _rates(study, values), _rates(study, later), strict=True
    ):
        allowed = _ROUNDED_PERIOD * np.ptp(now, axis=0) + 1e-12 * abs(now).max(axis=0)
        if (wrong := abs(then - now).mean(axis=0) > allowed).any():
            raise key.error(
                f"is not a period of {law}{_point(study, values, wrong)}. Give the time after "
                'which the forcing repeats, in terms of the parameters if need be, as in "2*pi/omega".'
            )


def doubts(study: Setting) -> Iterator[str]:
    """What is valid, but seldom meant."""
    model, values = study.model, _trials(study)
    ends = [end for pair in study.box.values() for end in pair]
    ends += [part for total in model.totals for part in (total.value, *total.weights.values())]
    ends += [state.initial for state in model.states.values() if state.initial]
    times = [each for pulse in model.pulses for each in (pulse.at, model.forcing_period or pulse.at)]
    used = names([*(law for *_, law in _laws(model)), *model.quantities.values(), *ends, *times])
    for id in study.grid.points or study.grid.axes:
        if id not in used:
            yield f"{id} is varied, but no rate uses it."
    falling = _falling(study, values)
    for (id, law, _), rate in zip(_laws(model), _rates(study, values), strict=True):
        if (wrong := ~np.isfinite(rate).all(axis=0)).any():
            yield f"{law} is not a finite number at some starts{_point(study, values, wrong)}."
        if not law.endswith(".rate"):
            if id in falling and (wrong := (rate < 0).any(axis=0)).any():
                yield (
                    f"{id} is a population, but {law} is negative at some starts"
                    f"{_point(study, values, wrong)}. It is then lost. "
                    'If it may go below zero, give it kind = "real".'
                )
        elif id in falling and falling[id].any():
            yield (
                f"{id} is a population, but its rate is negative at {id} = 0"
                f'{_point(study, values, falling[id])}. If it may go below zero, give it kind = "real".'
            )


def _falling(study: Setting, values: Values) -> dict[str, np.ndarray]:
    """For each population, by point: whether its rate is negative at zero."""
    ids = [id for id, state in study.model.states.items() if state.is_population]
    found: dict[str, np.ndarray] = {}
    for group in [ids] if len(ids) > _EACH_AT_ZERO else [[id] for id in ids]:
        turn = np.add.outer(np.arange(_TRIALS), np.arange(_POINTS)) % len(group)
        gone = {id: np.where(turn == i, TRACE, values[id]) for i, id in enumerate(group)}
        rates = evaluate([study.model.states[id].rate for id in group], {**values, **gone})
        found |= {id: ((rates[i] < -VANISHED) & (turn == i)).any(axis=0) for i, id in enumerate(group)}
    return found


def _trials(study: Setting) -> dict[str, Any]:
    """Parameters by point, and the states and the time by (trial, point)."""
    values = study.grid.sample()
    size = max([1, *(np.size(row) for row in values.values())])
    chosen = np.linspace(0, size - 1, _POINTS).astype(int)
    values = {id: row[chosen] if np.ndim(row) else row for id, row in values.items()}
    random, states = np.random.default_rng(0), {}
    for i, (id, ends) in enumerate(study.box.items()):
        low, high = evaluate(ends, values)
        shares = random.random((_TRIALS, _POINTS))
        if study.start_list is None:
            states[id] = low * (1 - shares) + high * shares
        else:
            states[id] = np.resize(study.start_list[:, i], _TRIALS)[:, None] + 0 * shares
    period = evaluate([study.model.forcing_period], values)[0] if study.model.forcing_period else 0.0
    t = (np.arange(_TRIALS)[:, None] + 0.382) / _TRIALS * period
    return values | states | {"t": np.floor(t) if study.model.discrete else t}


def _rates(study: Setting, values: Values) -> list[np.ndarray]:
    rates = evaluate([law for *_, law in _laws(study.model)], values)
    return [np.broadcast_to(rate, (_TRIALS, _POINTS)) for rate in rates]


def _point(study: Setting, values: Values, wrong: np.ndarray | np.bool) -> str:
    """The first point at fault, unless all are."""
    point = ", ".join(f"{id} = {values[id][wrong.argmax()]:g}" for id in study.grid.points or study.grid.axes)
    return "" if wrong.all() else f" (where {point})" if point else ""
