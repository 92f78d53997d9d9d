"""A pulse, or a map's step, in the logarithms of the populations.

A logarithm cannot say zero, so a population that is emptied gets one far below all others, and stays there
until something feeds it.
"""

from ecokernels import tolerances as tol
from ecosweep.language.algebra import ONE, ZERO, add, is_number, multiply, negate
from ecosweep.language.cancellation import vanishing
from ecosweep.language.equations import Equations, Pulse, landing
from ecosweep.language.expressions import Expr, call, name, number, substitute
from ecosweep.language.logarithms import density, log_rates, scaled_values
from ecosweep.structure.restoring import shared_out

#: With room to grow in, between pulses.
EMPTIED = 1.1 * tol.EMPTY
_EMPTY, _EMPTIED = number(tol.EMPTY), number(EMPTIED)
# Any power of an empty population, down to the hundredth root, is under this.
_UNFED = number(tol.EMPTY / 100)


def _logarithm(old: Expr, digits: Expr, exponent: Expr) -> Expr:
    new = exponent if digits is ONE else add(call("log", digits), exponent)
    if digits is not ONE:
        new = call("where", call("<=", digits, ZERO), _EMPTIED, new)
    lowest = call("-", call("min", old, number(tol.DEEPEST_JUMP)), number(tol.DEEP_FALL))
    was_empty = call("<", old, _EMPTY)
    none = call("<", new, call("where", was_empty, _UNFED, _EMPTY))
    return call("where", none, call("where", was_empty, lowest, _EMPTIED), call("max", new, lowest))


def _on_totals(model: Equations, new: dict[str, Expr], share: Expr) -> dict[str, Expr]:
    """With this share of each total's former excess, whatever the jump makes of an error."""

    def plain(logs: dict[str, Expr]) -> dict[str, Expr]:
        return {id: density(x) if model.states[id].is_population else x for id, x in logs.items()}

    excess = [add(total.sum, negate(total.value)) for total in model.totals]
    before = substitute(excess, plain({id: name(id) for id in new}))
    kept = {f"excess {k}": multiply(share, each) for k, each in enumerate(before)}
    less = shared_out(model, [call("-", each, name(id)) for each, id in zip(excess, kept, strict=True)])
    shifts = zip(less, substitute([*less.values()], plain(new) | kept), strict=True)
    return new | {id: call("-", new[id], shift) for id, shift in shifts}


def _with_remnants(model: Equations, pulse: Pulse, new: dict[str, Expr]) -> dict[str, Expr]:
    """No step could follow a logarithm that an inflow raises from zero."""
    rates = {id: model.states[id].rate for id in pulse.set if model.states[id].is_population}
    vanishes_with = vanishing(model, [*rates.values()])
    if not (
        fed := [id for id, rate in rates.items() if not (id in vanishes_with[rate] or is_number(rate, 0))]
    ):
        return new
    after = dict(zip(model.states, substitute(log_rates(model), new | {"t": pulse.at}), strict=True))
    for id in fed:
        refills = multiply(call("<", new[id], _EMPTY), call(">", after[id], number(tol.INFLOW)))
        new = new | {id: call("where", refills, add(name(id), number(tol.REMNANT)), new[id])}
    return new


def log_jump(model: Equations, pulse: Pulse, pull: Expr) -> list[Expr]:
    """Each state after the pulse, in the form of `log_rates`. A map's totals return at the rate `pull`."""
    new = {id: name(id) for id in model.states}
    for (id, state), parts in zip(model.states.items(), scaled_values(landing(model, pulse)), strict=True):
        if id in pulse.set:
            new[id] = _logarithm(name(id), *parts) if state.is_population else parts[0]
    new = _with_remnants(model, pulse, new)
    if model.totals:
        new = _on_totals(model, new, call("exp", negate(pull)) if model.discrete else ONE)
    return list(new.values())
