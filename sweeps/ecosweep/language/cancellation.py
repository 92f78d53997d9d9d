"""Differences that vanish with a population, such as `1 - exp(-5*u)`, rewritten to keep their digits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecosweep.language.algebra import ONE, divide, multiply, negate
from ecosweep.language.equations import TRACE, Equations
from ecosweep.language.expressions import Expr, call, evaluate, name, names, number, substitute, walk

# Below this share of its box a density's difference quotient is frozen: about the root of float64's
# precision, where the errors of rounding and of freezing are equal.
SMALLEST_SHARE = 1e-8
# A value that is this small beside its size at an ordinary density is zero but for rounding.
ROUNDING = 1e-12
_NEAR, _FAR = 8, 56


def vanishing(model: Equations, roots: Sequence[Expr]) -> dict[Expr, list[str]]:
    """For every node, the populations with which it tends to zero, judged at arbitrary positive values."""
    nodes = list(walk(roots))
    random = np.random.default_rng(0)
    # Some are far from 1, where a threshold such as that of max(0, x + y - 100) is passed.
    values = {
        id: np.r_[random.uniform(0.3, 0.9, _NEAR), 10 ** random.uniform(-9, 9, _FAR)] for id in names(roots)
    }
    ordinary = evaluate(nodes, values)
    found: dict[Expr, list[str]] = {node: [] for node in nodes}
    for id, state in model.states.items():
        if not state.is_population:
            continue
        uses = {name(id)}
        # A trace, and not zero itself, at which a switch such as B > 0 jumps.
        for node, size, value in zip(nodes, ordinary, evaluate(nodes, values | {id: TRACE}), strict=True):
            if node in uses or not uses.isdisjoint(node.args):
                uses.add(node)
                size, value = np.abs(np.broadcast_arrays(size, value, values[id])[:2])
                near = np.isfinite(value[:_NEAR]).all() and (value <= ROUNDING * size)[:_NEAR].all()
                if near and (size[:_NEAR].all() or not (value > ROUNDING * size).any()):
                    found[node].append(id)
    return found


def _beyond_one(node: Expr) -> Expr | None:
    """`s`, if the node is `1 + s` or `1 - s`."""
    if node.op == "+" and ONE in node.args:
        return node.args[node.args[0] is ONE]
    return negate(node.args[1]) if node.op == "-" and node.args[0] is ONE else None


def _exact_logarithm(node: Expr) -> Expr | None:
    if node.op == "exp":
        return node.args[0]
    if node.op == "^" and (small := _beyond_one(node.args[0])) is not None:
        return multiply(node.args[1], call("log1p", small))
    return None


def _exact(node: Expr) -> Expr | None:
    """The node through `expm1` or `log1p`, where it has that form."""
    if node.op == "log" and (small := _beyond_one(node.args[0])) is not None:
        return call("log1p", small)
    if node.op == "-" and ONE in node.args:
        flipped = node.args[0] is ONE
        if (logarithm := _exact_logarithm(node.args[flipped])) is not None:
            return negate(call("expm1", logarithm)) if flipped else call("expm1", logarithm)
    return None


def _through_limit(node: Expr, model: Equations, population: str) -> Expr:
    density = name(population)
    held = call("max", density, multiply(number(SMALLEST_SHARE), model.states[population].starts[1]))
    return multiply(density, divide(substitute([node], {population: held})[0], held))


def without_cancellation(model: Equations) -> list[Expr]:
    """The model's rates, each of which keeps its relative accuracy as a population falls to zero."""
    rates = [state.rate for state in model.states.values()]
    vanishes_with = vanishing(model, rates)
    new: dict[Expr, Expr] = {}
    for node in walk(rates):
        new[node] = call(node.op, *(new[arg] for arg in node.args)) if node.args else node
        if node.op not in ("+", "-", "log"):
            continue
        cancels = [id for id in vanishes_with[node] if all(id not in vanishes_with[a] for a in node.args)]
        if cancels and (exact := _exact(new[node])) is not None:
            new[node] = exact
        else:
            for population in cancels:
                new[node] = _through_limit(new[node], model, population)
    return [new[rate] for rate in rates]
