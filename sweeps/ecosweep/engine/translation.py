"""A model as the kernels see it: autonomous, without units, and with its constant parts hoisted."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import cast

import numpy as np

from ecokernels.system import Array, Coordinate, System, Vector
from ecosweep.language.algebra import ZERO, add, divide, multiply, negate
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Expr, Values, call, evaluate, name, number, replace, walk
from ecosweep.language.logarithms import density
from ecosweep.structure.restoring import restored_log_rates, restoring_rate


@dataclass(frozen=True)
class Translation:
    system: System
    #: The system's coefficients, in the parameters and in `unit(i)` for each state.
    hoisted: list[Expr]
    #: The rate at which totals are restored and held populations fall. It is no rate of the model.
    pull: Expr

    def coefficients(self, values: Values, units: Array) -> Array:
        known = {**values, **{unit(i).id: row for i, row in enumerate(units)}}
        return np.array(
            [np.broadcast_to(row, units.shape[1]) for row in evaluate(self.hoisted, known)], float
        )


def unit(i: int) -> Expr:
    # A space keeps these names apart from any user's.
    return name(f"unit {i}")


def _coordinate(i: int) -> Expr:
    return name(f"x {i}")


def _hoist(rates: list[Expr], coordinates: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The rates in terms of numbered coefficients, and those coefficients."""
    new: dict[Expr, Expr] = {x: x for x in coordinates}
    hoisted: dict[Expr, Expr] = {}

    def operand(node: Expr) -> Expr:
        if node in new or node.op == "number":
            return new.get(node, node)
        return hoisted.setdefault(node, name(f"c {len(hoisted)}"))

    for node in walk(rates):
        if any(arg in new for arg in node.args):
            new[node] = call(node.op, *map(operand, node.args))
    return [operand(rate) for rate in rates], list(hoisted)


def held(i: int) -> Expr:
    """1 where a population is held at zero, and else 0."""
    return name(f"held {i}")


def landmark(i: int) -> Expr:
    """A share of the forcing's period at which a step must end."""
    return name(f"landmark {i}")


def translate(model: Equations, *, forced: bool, landmarks: int = 0, holding: bool = False) -> Translation:
    """With `forced` false, time is held at zero: for the points at which the forcing has no effect.

    With `holding`, any population can be `held`: it then only falls, at the rate that restores the totals.
    """
    totals = tuple((tuple(total.weights.items()), *total[1:]) for total in model.totals)
    form = _Form((tuple(model.states.items()), totals, model.forcing_period), model)
    return _translate(form, forced, landmarks, holding)


@dataclass(frozen=True)
class _Form:
    """Equations, equal if they translate alike."""

    parts: Hashable
    model: Equations = field(compare=False)


@lru_cache(maxsize=16)
def _translate(form: _Form, forced: bool, landmarks: int, holding: bool) -> Translation:
    model = form.model
    pull = restoring_rate(model) if model.totals or holding else ZERO
    kinds = [
        cast(Coordinate, "population" if state.is_population else state.kind)
        for state in model.states.values()
    ]
    inner = {name("t"): ZERO}
    for i, (id, kind) in enumerate(zip(model.states, kinds, strict=True)):
        x = _coordinate(i)
        if kind == "population":
            # A density's floor is then a share of its box, whatever the units.
            inner |= {
                name(id): add(x, call("log", unit(i))),
                density(name(id)): multiply(unit(i), density(x)),
            }
        else:
            inner[name(id)] = multiply(x, unit(i)) if kind == "real" else x
    rates = restored_log_rates(model, pull)
    if holding:
        rates = [
            call("where", held(i), negate(pull), r) if kinds[i] == "population" else r
            for i, r in enumerate(rates)
        ]
    rates = [divide(rate, unit(i)) if kinds[i] == "real" else rate for i, rate in enumerate(rates)]
    if forced and model.forcing_period is not None:
        frequency = divide(number(2 * np.pi), model.forcing_period)
        inner[name("t")] = divide(_coordinate(len(kinds)), frequency)
        rates, kinds = [*rates, frequency], [*kinds, "phase"]
    coordinates = [_coordinate(i) for i in range(len(kinds))]
    rates, hoisted = _hoist(replace(rates, inner), coordinates)

    def slopes(x: Vector, coefficients: Vector) -> Vector:
        from ecokernels.lanes import elementary

        known = {f"x {i}": xi for i, xi in enumerate(x)} | {f"c {i}": c for i, c in enumerate(coefficients)}
        return tuple(elementary.asarray(rate, float) for rate in evaluate(rates, known, elementary))

    order = {node: i for i, node in enumerate(walk(rates))}
    listing = [(node.op, node.value, node.id, [order[arg] for arg in node.args]) for node in order]
    key = repr((kinds, landmarks, len(model.totals), listing, [order[rate] for rate in rates]))
    # A job needs at least one coefficient to have a length.
    hoisted = (hoisted or [ZERO]) + [multiply(number(2 * np.pi), landmark(i)) for i in range(landmarks)]
    return Translation(
        System(tuple(kinds), slopes, len(hoisted), key, landmarks, len(model.totals)), hoisted, pull
    )
