"""Expressions evaluated on numbers of unlimited range, so that a density of exp(-10,000) is ordinary.

The classifier cancels densities symbolically. This reaches the same end by arithmetic alone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ecosweep.language.expressions import OPERATIONS, Expr, walk

# Functions that are proportional to an argument below `TINY`, with their slopes.
_SLOPES = dict.fromkeys(("expm1", "log1p", "sin", "tan", "asin", "atan", "sinh", "tanh"), 1.0)
_SLOPES["erf"] = 2 / math.sqrt(math.pi)
TINY = 1e-20
# Keeps a value and its square finite.
LARGEST_SCALE = 300.0


class Wide(NamedTuple):
    """`digits * exp(scale)`. An ordinary number has no scale."""

    digits: Any
    scale: Any = None

    @property
    def log(self) -> Any:
        return 0.0 if self.scale is None else self.scale

    def value(self, xp: Any) -> Any:
        if self.scale is None:
            return self.digits
        return self.digits * xp.exp(xp.minimum(self.scale, LARGEST_SCALE))


def _sum(xp: Any, a: Wide, b: Wide, sign: float) -> Wide:
    # A term that is exactly zero, such as an inflow that is switched off, must not set the scale.
    first = (b.digits == 0) | ((a.digits != 0) & (a.log >= b.log))
    share, other = xp.exp(-xp.abs(a.log - b.log)), sign * b.digits
    digits = xp.where(first, a.digits + other * share, a.digits * share + other)
    return Wide(digits, xp.where(first, a.log, b.log))


def _either(xp: Any, test: Any, a: Wide, b: Wide) -> Wide:
    return Wide(xp.where(test, a.digits, b.digits), xp.where(test, a.log, b.log))


def _apply(xp: Any, op: str, args: list[Wide]) -> Wide:
    plain, a, b = OPERATIONS[op][1], args[0], args[-1]
    if all(arg.scale is None for arg in args):
        return Wide(plain(xp, *(arg.digits for arg in args)))
    match op:
        case "+" | "-":
            return _sum(xp, a, b, 1.0 if op == "+" else -1.0)
        case "*" | "/":
            return Wide(plain(xp, a.digits, b.digits), a.log + b.log if op == "*" else a.log - b.log)
        case "neg" | "abs":
            return Wide(plain(xp, a.digits), a.scale)
        case "sqrt":
            return Wide(xp.sqrt(a.digits), a.log / 2)
        case "^":
            power = b.value(xp)
            size = xp.where(a.digits == 0, 1.0, xp.abs(a.digits))
            return Wide(xp.power(xp.sign(a.digits), power), power * (a.log + xp.log(size)))
        case "exp":
            return Wide(1.0, a.value(xp))
        case "log" | "log2" | "log10":
            return Wide(plain(xp, a.digits) + a.log * plain(xp, math.e))
        case "sign" | "heav":
            return Wide(plain(xp, a.digits))
        case "<" | "<=" | ">" | ">=" | "==" | "!=":
            return Wide(plain(xp, _sum(xp, a, b, -1.0).digits, 0.0))
        case "min" | "max":
            return _either(xp, (_sum(xp, a, b, -1.0).digits < 0) == (op == "min"), a, b)
        case "where":
            return _either(xp, a.digits != 0, args[1], b)
    values = [arg.value(xp) for arg in args]
    result = Wide(plain(xp, *values))
    if op in _SLOPES:
        return _either(xp, xp.abs(values[0]) < TINY, Wide(_SLOPES[op] * a.digits, a.scale), result)
    return result


def evaluate_wide(roots: Sequence[Expr], values: Mapping[str, Wide], xp: Any) -> list[Wide]:
    known: dict[Expr, Wide] = {}
    for node in walk(roots):
        if not node.args:
            known[node] = Wide(node.value) if node.op == "number" else values[node.id]
        elif node.op == "^" and node.args[1].op == "number" and node.args[1].value in (2, 3, 4):
            base, power = known[node.args[0]], int(node.args[1].value)
            known[node] = Wide(base.digits**power, None if base.scale is None else power * base.scale)
        else:
            known[node] = _apply(xp, node.op, [known[arg] for arg in node.args])
    return [known[root] for root in roots]
