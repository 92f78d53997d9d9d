"""Starts that suit the model: on its totals, off its removable singularities, and held on their faces.

Starts are shaped (states, points, starts).
"""

from collections.abc import Sequence

import numpy as np

from ecosweep.language.algebra import ZERO
from ecosweep.language.equations import TRACE, Box, Equations, Total
from ecosweep.language.expressions import Values, evaluate
from ecosweep.structure.trials import Trials, freed

# Scaling onto the totals converges quadratically, once it has come down from afar by a factor e a step.
_SCALINGS = 60
# A start on a 0/0 is moved by this share of its box: about the root of float64's precision, where the errors
# of moving and of rounding are equal. The rates on its two sides must then agree to the second share.
NUDGE, SAME_LIMIT = 1e-8, 1e-3


def _spread_on(
    x: np.ndarray,
    shares: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    weights: np.ndarray,
    value: np.ndarray,
) -> None:
    """Evenly over the part of the box where positive weights give this sum, by breaking a stick."""
    room, left = weights * (high - low), value - (weights * low).sum(axis=0)
    for i in range(len(x)):
        later = len(x) - 1 - i
        least, most = np.maximum(left - room[i + 1 :].sum(axis=0), 0), np.minimum(room[i], left)
        # The chance that the others take more than a given share of the stick is that share to the `later`.
        above = [(1 - end / left) ** later for end in (least, most)]
        part = left * (1 - (above[0] + shares[i] * (above[1] - above[0])) ** (1 / later)) if later else left
        x[i] = np.where((least <= most * (1 + 1e-12)) & (left > 0), low[i] + part / weights[i], np.nan)
        left = left - part


def on_totals(
    shares: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    population: np.ndarray,
    ids: Sequence[str],
    totals: Sequence[Total],
    values: Values,
) -> np.ndarray:
    """From `shares` of the unit cube by (state, start), and the box's ends by (state, point)."""
    low, high, shares = low[..., None], high[..., None], shares[:, None]
    x = low + (high - low) * shares
    if not totals:
        return x
    rows = [[*(total.weights.get(id, ZERO) for id in ids), total.value] for total in totals]
    table = np.array(
        [[np.broadcast_to(v, x.shape[1]) for v in evaluate(row, values)] for row in rows], float
    )[..., None]
    weights, value, placed = table[:, :-1], table[:, -1], np.zeros(len(ids), bool)
    with np.errstate(all="ignore"):
        for total, row, wanted in zip(totals, weights, value, strict=True):
            members = np.array([id in total.weights for id in ids])
            free, even = members & ~placed, x[members & ~placed]
            given = (row * x)[members & placed].sum(axis=0)
            _spread_on(even, shares[free], low[free], high[free], row[free], wanted - given)
            x[free] = np.where(np.isfinite(even).all(axis=0) & (row[free] > 0).all(axis=0), even, x[free])
            placed |= members
        return _scaled_onto(
            x, np.where(high != low, abs(high - low), 1.0), population[:, None, None], weights, value
        )


def _scaled_onto(
    x: np.ndarray, width: np.ndarray, population: np.ndarray, weights: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Where the box misses a total, or totals overlap: populations are scaled, and other states shifted."""
    share = 1 / (abs(weights).sum(axis=0) + 1e-300)
    for _ in range(_SCALINGS):
        lack = value - (weights * x).sum(axis=1)
        off = (abs(lack) > 1e-14 * abs(weights * x).sum(axis=1)).any(axis=0)
        if not off.any():
            return x
        give = np.where(population, x, width) * (share * weights.any(axis=0))
        gram = np.einsum(
            "kips,lips->pskl", weights * give, np.broadcast_to(weights, (len(weights), *x.shape))
        )
        pull = np.einsum("pskl,lps->kps", np.linalg.pinv(np.nan_to_num(gram, posinf=0, neginf=0)), lack)
        step = np.where(off, (weights * pull[:, None]).sum(axis=0) * share, 0.0)
        x = np.where(population, x * np.exp(step.clip(-1, 1)), x + width * step)
    # No start is better than one on another total.
    return np.where(
        (abs(lack) > 1e-9 * (abs(value) + abs(weights * width).sum(axis=1))).any(axis=0), np.nan, x
    )


def off_singularities(model: Equations, box: Box, values: Values, starts: np.ndarray) -> np.ndarray:
    """Starts at which a rate is 0/0, moved aside by a hair if it has a limit there."""
    trials = Trials(model, box, values)
    roots, population = [state.rate for state in model.states.values()], trials.population[:, None, None]
    columns = {id: np.reshape(row, (-1, 1)) for id, row in values.items()}

    def rates(x: np.ndarray) -> np.ndarray:
        x = np.where(population & (x == 0), TRACE**0.25 * trials.size[..., None], x)
        found = evaluate(roots, columns | dict(zip(model.states, x, strict=True)) | {"t": 0.0})
        return np.array([np.broadcast_to(rate, x.shape[1:]) for rate in found], float)

    if not (undefined := np.isnan(rates(starts)).any(axis=0)).any():
        return starts
    # Unequal, for a singularity where two states are equal.
    hair = (
        NUDGE
        * np.sqrt(np.arange(2, len(starts) + 2))[:, None, None]
        * np.where(population, starts, trials.size[..., None])
    )
    above, below, aside = rates(starts + hair), rates(starts - hair), rates(starts + hair / NUDGE**0.75)
    with np.errstate(all="ignore"):
        limit = (abs(above - below) <= SAME_LIMIT * np.fmax(abs(above), abs(aside))).all(axis=0)
    return np.where(undefined & limit, starts + hair, starts)


def never_replenished(model: Equations, box: Box, values: Values, empty: np.ndarray) -> np.ndarray:
    """Which of the `empty` populations stay so, by (state, point), whatever the others and the season do."""
    trials = Trials(model, box, values)
    rates = freed([state.rate for state in trials.model.states.values()], trials.ids, of_states=False)
    x, held = trials.states(32), np.broadcast_to(empty, trials.size.shape)
    usual = abs(trials.at(rates, x))
    while True:
        # Only an inflow counts: nothing can be taken from an empty population.
        flows = trials.at(rates, np.where(held[:, None], TRACE**0.25 * abs(x), x))
        fed = held & (flows > np.finfo(float).eps ** 0.75 * usual).any(axis=1)
        if not fed.any():
            return held
        # Replenishing one population may feed another in turn.
        held = held & ~fed
