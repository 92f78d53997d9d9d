"""A model as the kernels see it: autonomous, without units, and with its constant parts hoisted."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple, cast

import numpy as np

from ecokernels.classify import Numbers
from ecokernels.lanes import functions
from ecokernels.system import LARGEST_UNROLLED, Array, Coordinate, Point, System, Vector
from ecokernels.tolerances import FIRST_PHASE
from ecosweep.engine.boxes import boxes
from ecosweep.engine.layers import Layers
from ecosweep.engine.polynomials import Graph, with_numbers
from ecosweep.language.algebra import ONE, ZERO, add, divide, multiply, negate
from ecosweep.language.derivatives import differentiate
from ecosweep.language.equations import Equations, Pulse, changed
from ecosweep.language.expressions import Expr, Values, call, evaluate, name, names, number, replace, walk
from ecosweep.language.logarithms import density
from ecosweep.structure.jumps import log_jump
from ecosweep.structure.restoring import restored_log_rates, restoring_rate


@dataclass(frozen=True)
class Translation:
    system: System
    #: The system's coefficients, in the parameters and in `unit(i)` for each state.
    hoisted: list[Expr]
    #: The rate at which totals are restored and held populations fall. It is no rate of the model.
    pull: Expr
    constants: Array

    def numbers(self, values: Values, units: Array) -> Numbers:
        known = {**values, **{unit(i).id: row for i, row in enumerate(units)}}
        rows = [np.broadcast_to(row, units.shape[1]) for row in evaluate(self.hoisted, known)]
        return Numbers(np.array(rows, float), self.constants)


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


def _fixed(model: Equations, values: Values) -> dict[str, float]:
    """The parameters and units that are the same at every point."""
    fixed = {id: float(value) for id, value in values.items() if not np.ndim(value)}
    units = boxes(model, values).units[:, 0]
    states = zip(model.states.values(), units, strict=True)
    return fixed | {
        unit(i).id: u for i, (state, u) in enumerate(states) if fixed.keys() >= {*names(state.starts)}
    }


def translate(
    model: Equations, values: Values, *, forced: bool, landmarks: int = 0, holding: bool = False
) -> Translation:
    """With `forced` false, time stands still and nothing jumps: for points where no forcing has an effect.

    With `holding`, any population can be `held`: it then only falls, at the rate that restores the totals.
    A large model's translation holds only while those `values` that are numbers stay so, and the same.
    """
    large = len(model.states) + (forced and model.forcing_period is not None) > LARGEST_UNROLLED
    fixed = tuple(_fixed(model, values).items()) if large else None
    totals = tuple((tuple(total.weights.items()), *total[1:]) for total in model.totals)
    pulses = tuple((pulse.at, *pulse.set.items()) for pulse in model.pulses)
    form = _Form((tuple(model.states.items()), totals, model.forcing_period, pulses, model.discrete), model)
    return _translate(form, fixed, forced, landmarks, holding)


@dataclass(frozen=True)
class _Form:
    """Equations, equal if they translate alike."""

    parts: Hashable
    model: Equations = field(compare=False)


class _Code(NamedTuple):
    #: The rates, and then each jump.
    fields: list[Callable[[Vector, Point], Vector]]
    diagonal: Callable[[Vector, Point], Vector] | None
    hoisted: list[Expr]
    constants: list[float]
    #: Determines the code.
    listing: object


def _in_scalars(fields: list[list[Expr]], coordinates: list[Expr]) -> _Code:
    (rates, hoisted), n = _hoist([root for roots in fields for root in roots], coordinates), len(coordinates)

    def slopes(rates: list[Expr], x: Vector, point: Point) -> Vector:
        known = {f"x {i}": xi for i, xi in enumerate(x)} | {f"c {i}": c for i, c in enumerate(point[0])}
        return tuple(functions.asarray(rate, float) for rate in evaluate(rates, known, functions))

    order = {node: i for i, node in enumerate(walk(rates))}
    listing = [(node.op, node.value, node.id, [order[arg] for arg in node.args]) for node in order]
    each = [partial(slopes, rates[first : first + n]) for first in range(0, len(rates), n)]
    return _Code([*each], None, hoisted, [], (listing, [order[rate] for rate in rates]))


def _in_arrays(
    fields: list[list[Expr]], coordinates: list[Expr], populations: list[bool], flags: list[Expr]
) -> _Code:
    rates, *jumps = fields
    graph, constants = Graph(coordinates, populations), [0.0]
    diagonal = [differentiate([rate], {x.id: ONE})[0] for rate, x in zip(rates, coordinates, strict=True)]
    harmless = {graph.coefficient(flag) for flag in flags}
    programs = [
        Layers(graph.nodes, graph.add(roots), constants, harmless) for roots in (rates, diagonal, *jumps)
    ]

    def of(layers: Layers) -> Callable[[Vector, Point], Vector]:
        return lambda x, point: (layers(functions, x[0], point[0][0], point[1]),)

    listing = [(program.layers, program.outputs) for program in programs]
    return _Code([*map(of, (programs[0], *programs[2:]))], of(programs[1]), graph.hoisted, constants, listing)


def _jump(model: Equations, pulse: Pulse, pull: Expr, holding: bool) -> list[Expr]:
    """The coordinates after a pulse."""
    after = []
    for i, (state, new) in enumerate(zip(model.states.values(), log_jump(model, pulse, pull), strict=True)):
        if state.is_population:
            new = call("-", new, call("log", unit(i)))
            falling = call("-", _coordinate(i), pull if model.discrete else ZERO)
            new = call("where", held(i), falling, new) if holding else new
        after.append(divide(new, unit(i)) if state.kind == "real" else new)
    return after


@lru_cache(maxsize=16)
def _translate(
    form: _Form, fixed: tuple[tuple[str, float], ...] | None, forced: bool, landmarks: int, holding: bool
) -> Translation:
    model, known = form.model, dict(fixed or ())
    pull = restoring_rate(model) if model.totals or holding else ZERO
    if known:
        rates = with_numbers([state.rate for state in model.states.values()], known)
        states = zip(model.states.items(), rates, strict=True)
        pulses = [
            Pulse(at, dict(zip(new, with_numbers([*new.values()], known), strict=True)))
            for at, new in model.pulses
        ]
        model = changed(model, states={id: s._replace(rate=rate) for (id, s), rate in states}, pulses=pulses)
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
    jumps = [_jump(model, pulse, pull, holding) for pulse in model.pulses if forced]
    phases = [multiply(number(2 * np.pi), landmark(i)) for i in range(landmarks)]
    if padded := bool(jumps) and len(kinds) == 1:
        rates, jumps = [*rates, ZERO], [[*jump, ZERO] for jump in jumps]
        kinds = [*kinds, "angle" if kinds == ["angle"] else "real"]
    if forced and (period := model.forcing_period) is not None:
        frequency, phase = divide(number(2 * np.pi), period), _coordinate(len(kinds))
        inner[name("t")] = divide(phase, frequency)
        if model.discrete:
            # A probe may start between two steps.
            steps = call("floor", add(inner[name("t")], number(0.5)))
            inner[name("t")], phase = call("mod", steps, period), multiply(add(steps, ONE), frequency)
        else:
            phases += [call("max", multiply(p.at, frequency), number(FIRST_PHASE)) for p in model.pulses]
        rates, kinds, jumps = [*rates, frequency], [*kinds, "phase"], [[*jump, phase] for jump in jumps]
    coordinates = [_coordinate(i) for i in range(len(kinds))]
    fields = [replace(roots, inner) for roots in (rates, *jumps)]
    if fixed is None:
        code = _in_scalars(fields, coordinates)
    else:
        populations = [kind == "population" for kind in kinds]
        flags = [held(i) for i, is_one in enumerate(populations) if is_one and holding]
        code = _in_arrays([with_numbers(roots, known) for roots in fields], coordinates, populations, flags)
    key = repr((kinds, len(phases), len(model.totals), model.discrete, padded, code.listing))
    # A job needs at least one coefficient to have a length.
    hoisted = (code.hoisted or [ZERO]) + phases
    counts = (len(phases), len(model.totals), len(code.constants))
    of_jumps = (tuple(code.fields[1:]), model.discrete, padded)
    system = System(tuple(kinds), code.fields[0], len(hoisted), key, *counts, code.diagonal, *of_jumps)
    return Translation(system, hoisted, pull, np.array(code.constants))
