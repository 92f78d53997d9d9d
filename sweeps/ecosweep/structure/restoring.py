"""Rates that pull an orbit back to its totals, and are the model's own wherever those hold.

With k totals the Jacobian then has k eigenvalues at exactly minus the restoring rate, and the others are
those within the totals (Baumgarte 1972). Unlike eliminating a state, this lets any population vanish.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, add, divide, multiply, negate, solved, weighted_sum
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Expr, call, name, number, substitute
from ecosweep.language.logarithms import density, log_rates

# The restoring rate, in boxes that the fastest state crosses in a unit of time: above most eigenvalues,
# without making the model stiff. It is no round number, so that no eigenvalue is taken for it.
RESTORING = 4.1231
# A map's, for each step: faster than any mode that matters, yet the step's determinant keeps seven digits.
RESTORING_A_MAP = 20.123
_PLACES = 3


def _size(model: Equations, id: str) -> Expr:
    size = call("max", *(call("abs", end) for end in model.states[id].starts))
    return call("where", size, size, number(1))


def restoring_rate(model: Equations) -> Expr:
    """An expression of the parameters."""
    if model.discrete:
        return number(RESTORING_A_MAP)
    slowest = divide(ONE, model.forcing_period) if model.pulses and model.forcing_period else number(1e-100)
    speeds, rates = [slowest], [state.rate for state in model.states.values()]
    for *shares, phase in np.random.default_rng(0).uniform(0.1, 0.9, (_PLACES, len(rates) + 1)):
        place = {
            id: multiply(number(s), _size(model, id)) for id, s in zip(model.states, shares, strict=True)
        }
        place["t"] = multiply(number(phase), model.forcing_period or ZERO)
        for id, rate in zip(model.states, substitute(rates, place), strict=True):
            speed = divide(call("abs", rate), _size(model, id))
            speeds.append(call("where", call("<", speed, number(1e300)), speed, ZERO))
    return multiply(number(RESTORING), reduce(lambda a, b: call("max", a, b), speeds))


def shared_out(model: Equations, excess: Sequence[Expr]) -> dict[str, Expr]:
    """What each state gives up of the totals' excess: per capita for a population, whose face then stays."""
    totals, states = model.totals, model.states
    each, give = {}, {}
    for id, state in states.items():
        if weights := [total.weights[id] for total in totals if id in total.weights]:
            weight = reduce(
                add, (number(abs(w.value)) if w.op == "number" else call("abs", w) for w in weights)
            )
            each[id] = divide(ONE if state.is_population else _size(model, id), weight)
            give[id] = multiply(each[id], name(id) if state.is_population else ONE)
    gram = [
        [
            weighted_sum(
                {id: multiply(w, b.weights[id]) for id, w in a.weights.items() if id in b.weights}, give
            )
            for b in totals
        ]
        for a in totals
    ]
    multipliers = solved(gram, excess)
    for id, share in each.items():
        pulls = (
            multiply(t.weights[id], m) for t, m in zip(totals, multipliers, strict=True) if id in t.weights
        )
        each[id] = multiply(share, reduce(add, pulls))
    return each


def _corrections(model: Equations, pull: Expr) -> dict[str, Expr]:
    """What is taken from each rate."""
    rates = {id: state.rate for id, state in model.states.items()}
    excess = [
        add(
            multiply(pull, add(total.sum, negate(total.value))),
            ZERO if total.always else weighted_sum(total.weights, rates),
        )
        for total in model.totals
    ]
    return shared_out(model, excess)


def restored_rates(model: Equations, pull: Expr) -> list[Expr]:
    """The rates with which the totals return to their values at the rate `pull`."""
    less = _corrections(model, pull)
    return [
        call("-", state.rate, multiply(less[id], name(id) if state.is_population else ONE))
        if id in less
        else state.rate
        for id, state in model.states.items()
    ]


def restored_log_rates(model: Equations, pull: Expr) -> list[Expr]:
    """The same in the form of `log_rates`. A correction is tiny near the totals, and needs no rewriting."""
    less = _corrections(model, pull)
    densities = {id: density(name(id)) for id, state in model.states.items() if state.is_population}
    less = dict(zip(less, substitute(list(less.values()), densities), strict=True))
    rates = zip(model.states, log_rates(model), strict=True)
    return [call("-", rate, less[id]) if id in less else rate for id, rate in rates]
