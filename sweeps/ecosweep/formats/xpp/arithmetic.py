"""Where XPPAUT's arithmetic is not ours, written with our own operations.

`mod` and `/` are rewritten only where that can matter. Elsewhere they must keep their form, by which a
forcing period is found and a population cancels in logarithms.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ecosweep.language.expressions import Expr, Values, call, evaluate, names, number, walk

_ZERO, _ONE, _TWO = number(0), number(1), number(2)
# Past this, 1 - erf(x) has fewer than eleven digits, and the continued fraction of this depth has more.
_TAIL, _DEPTH = number(3), 10
_TRIALS = 64


def erfc(x: Expr) -> Expr:
    """In the tail, the even part of Laplace's continued fraction."""
    far = call("max", x, _TAIL)
    square = call("^", far, _TWO)
    fraction = _ZERO
    for k in range(_DEPTH, -1, -1):
        below = call("+", square, number(2 * k + 0.5))
        below = below if fraction is _ZERO else call("-", below, fraction)
        fraction = call("/", number(k * (k - 0.5)) if k else far, below)
    tail = call("*", call("/", call("exp", call("neg", square)), number(math.sqrt(math.pi))), fraction)
    return call("where", call("<", x, _TAIL), call("-", _ONE, call("erf", x)), tail)


def _remainder(a: Expr, b: Expr) -> Expr:
    """C's `fmod`, plus `b` if that is negative."""
    plain = call("mod", a, call("abs", b))
    wraps = call("*", call("<", call("max", a, b), _ZERO), call("!=", plain, _ZERO))
    return call("where", wraps, call("+", plain, call("*", _TWO, b)), plain)


def _quotient(a: Expr, b: Expr) -> Expr:
    """0/0 is 0."""
    return call("/", a, call("where", call("*", call("==", a, _ZERO), call("==", b, _ZERO)), _ONE, b))


def is_zero(expression: Expr, constants: Values) -> bool:
    return constants.keys() >= set(names([expression])) and evaluate([expression], constants)[0] == 0


def special(
    roots: Sequence[Expr],
    resolve: Callable[[Expr], Expr],
    values: Values,
    initial: dict[str, float],
    populations: Collection[str],
) -> set[Expr]:
    """The `mod` with a negative divisor and the 0/0, met at the initial values or at random states.

    A divisor that holds a population is left alone: the kernels take the limit as that vanishes.
    """
    nodes = [node for node in walk(roots) if node.op in ("mod", "/")]
    sides = [resolve(side) for node in nodes for side in node.args]
    random, count = np.random.default_rng(0), max([_TRIALS, *map(np.size, values.values())])
    at_start = {**values, **initial, "t": 0.0}
    anywhere = {id: np.resize(row, count) for id, row in values.items()} | {"t": random.uniform(0, 99, count)}
    for id, start in initial.items():
        signs = 1 if id in populations else random.choice([-1, 1], count)
        anywhere[id] = signs * (abs(start) or 1) * 10 ** random.uniform(-1, 1, count)
    found = set()
    for trial in (evaluate(sides, at_start), evaluate(sides, anywhere)):
        for node, divisor, a, b in zip(nodes, sides[1::2], trial[::2], trial[1::2], strict=True):
            if node.op == "mod":
                found |= {node} if np.any(b < 0) else set()
            elif np.any((a == 0) & (b == 0)) and set(populations).isdisjoint(names([divisor])):
                found.add(node)
    return found


def rewritten(roots: Sequence[Expr], chosen: Collection[Expr]) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        if node in chosen:
            new[node] = (_remainder if node.op == "mod" else _quotient)(*args)
        else:
            new[node] = call(node.op, *args) if args else node
    return [new[root] for root in roots]
