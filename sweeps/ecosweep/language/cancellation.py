"""Differences that vanish with a population, such as `1 - exp(-5*u)`, rewritten to keep their digits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np

from ecosweep.language.algebra import ONE, divide, multiply, negate
from ecosweep.language.equations import TRACE, Equations
from ecosweep.language.expressions import (
    Expr,
    Values,
    call,
    evaluations,
    name,
    number,
    rebuilt,
    substitute,
    walk,
)

# Below this share of its box a density's difference quotient is frozen: about the root of float64's
# precision, where the errors of rounding and of freezing are equal.
SMALLEST_SHARE = 1e-8
# A value that is this small beside its size at an ordinary density is zero but for rounding.
ROUNDING = 1e-12
_NEAR, _FAR = 8, 56
# Nodes that are judged in one array.
_BLOCK = 256


def _sizes(
    nodes: Sequence[Expr], values: Values, populations: Sequence[str], trials: int
) -> Iterator[tuple[Sequence[Expr], np.ndarray, np.ndarray]]:
    """Blocks of nodes, and by (node, population, trial) their sizes as they are and with that one gone."""
    # A trace, and not zero itself, at which a switch such as B > 0 jumps.
    gone = np.eye(len(populations), len(populations) + 1, 1, bool)[..., None]
    traces = {id: np.where(row, TRACE, values[id]) for id, row in zip(populations, gone, strict=True)}
    wanted = set(nodes)
    found = (pair for pair in evaluations(nodes, {**values, **traces}) if pair[0] in wanted)
    while block := list(islice(found, _BLOCK)):
        sizes = np.empty((len(block), len(populations) + 1, trials))
        for row, (_, value) in zip(sizes, block, strict=True):
            np.abs(value, out=row)
        yield [node for node, _ in block], sizes[:, :1], sizes[:, 1:]


def vanishing(model: Equations, roots: Sequence[Expr]) -> Mapping[Expr, Sequence[str]]:
    """For every node, the populations with which it tends to zero, judged at arbitrary positive values."""
    with np.errstate(all="ignore"):
        return _vanishing(tuple(id for id, state in model.states.items() if state.is_population), *roots)


# Most rates have no cancellation, and are asked about twice.
@lru_cache(maxsize=1)
def _vanishing(populations: tuple[str, ...], *roots: Expr) -> dict[Expr, list[str]]:
    nodes = list(walk(roots))
    ids = [node.id for node in nodes if node.op == "name"]
    shares = np.random.default_rng(0).random((len(ids), _NEAR + _FAR))
    near = dict(zip(ids, 0.3 + 0.6 * shares[:, :_NEAR], strict=True))
    # Some are far from 1, where a threshold such as that of max(0, x + y - 100) is passed.
    far = dict(zip(ids, 10 ** (18 * shares[:, _NEAR:] - 9), strict=True))
    used = [id for id in populations if id in near]
    # A bit for each population that the node uses.
    uses = {name(id): 1 << i for i, id in enumerate(used)}
    for node in nodes:
        for arg in node.args:
            if arg in uses:
                uses[node] = uses.get(node, 0) | uses[arg]

    found: dict[Expr, list[str]] = {node: [] for node in nodes}
    doubtful = []
    for block, size, value in _sizes([node for node in nodes if node in uses], near, used, _NEAR):
        small = (np.isfinite(value) & (value <= ROUNDING * size)).all(axis=2)
        for k, i in np.argwhere(small).tolist():
            if uses[block[k]] >> i & 1:
                found[block[k]].append(used[i])
        doubtful += [block[k] for k in np.flatnonzero(small.any(axis=1) & ~size.all(axis=(1, 2))).tolist()]
    for block, size, value in _sizes(doubtful, far, used, _FAR):
        for node, stays in zip(block, (value > ROUNDING * size).any(axis=2), strict=True):
            found[node] = [id for id in found[node] if not stays[used.index(id)]]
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
        new[node] = rebuilt(node, new)
        if node.op not in ("+", "-", "log"):
            continue
        cancels = [id for id in vanishes_with[node] if all(id not in vanishes_with[a] for a in node.args)]
        if cancels and (exact := _exact(new[node])) is not None:
            new[node] = exact
        else:
            for population in cancels:
                new[node] = _through_limit(new[node], model, population)
    return [new[rate] for rate in rates]
