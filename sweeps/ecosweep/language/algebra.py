"""Arithmetic on expressions that folds literals, so that powers can cancel exactly."""

from collections.abc import Mapping, Sequence
from functools import reduce

from ecosweep.language.expressions import Expr, call, number

ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def is_number(node: Expr, *values: float) -> bool:
    return node.op == "number" and node.value in values


def plus(a: Expr, b: Expr) -> Expr:
    """This and `times` drop only zeros and ones, of which matrices and derivatives have many."""
    return b if a is ZERO else a if b is ZERO else call("+", a, b)


def times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else call("*", a, b)


def add(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number":
        return number(a.value + b.value)
    if b.args[0] is a if b.op == "neg" else a.op == "neg" and a.args[0] is b and b.op != "number":
        return ZERO
    return b if a is ZERO else a if b is ZERO else call("+", a, b)


def negate(a: Expr) -> Expr:
    return number(-a.value) if a.op == "number" else a.args[0] if a.op == "neg" else call("neg", a)


def multiply(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number":
        return number(a.value * b.value)
    if a is MINUS_ONE or b is MINUS_ONE:
        return negate(b if a is MINUS_ONE else a)
    return b if a is ONE else a if b is ONE else call("*", a, b)


def divide(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number" and b is not ZERO:
        return number(a.value / b.value)
    return a if b is ONE else call("/", a, b)


def weighted_sum(weights: Mapping[str, Expr], terms: Mapping[str, Expr]) -> Expr:
    return reduce(add, (multiply(weight, terms[id]) for id, weight in weights.items()), ZERO)


def solved(matrix: Sequence[Sequence[Expr]], right: Sequence[Expr]) -> list[Expr]:
    """By elimination without pivoting, which suits a positive definite matrix or a random one."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        for i, row in enumerate(rows):
            if i != k and row[k] is not ZERO:
                factor = divide(row[k], rows[k][k])
                pairs = zip(row, rows[k], strict=True)
                rows[i] = [a if b is ZERO else add(a, negate(multiply(factor, b))) for a, b in pairs]
                rows[i][k] = ZERO
    return [divide(row[-1], row[k]) for k, row in enumerate(rows)]
