"""Forward-mode differentiation of expression graphs, and their repeated evaluation in NumPy.

Continuation makes thousands of small calls on each face of each model. JAX would spend longer compiling
them than NumPy spends running them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, plus, times
from ecosweep.language.expressions import OPERATIONS, SWITCHES, Expr, call, name, number, substitute, walk


def _minus(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else call("neg", b) if a is ZERO else call("-", a, b)


def _over(a: Expr, b: Expr) -> Expr:
    return ZERO if a is ZERO else call("/", a, b)


def _where(test: Expr, a: Expr, b: Expr) -> Expr:
    return a if a is b else call("where", test, a, b)


def _square(a: Expr) -> Expr:
    return times(a, a)


def _power(a: Expr, b: Expr, y: Expr, da: Expr, db: Expr) -> Expr:
    less = number(b.value - 1) if b.op == "number" else _minus(b, ONE)
    slope = ZERO if b is ZERO else times(b, ONE if less is ZERO else a if less is ONE else call("^", a, less))
    return plus(times(slope, da), times(times(y, call("log", a)), db))


#: The derivative of y = op(a, ...), from the arguments, y and the arguments' derivatives.
_RULES: dict[str, Callable[..., Expr]] = {
    "+": lambda a, b, y, da, db: plus(da, db),
    "-": lambda a, b, y, da, db: _minus(da, db),
    "*": lambda a, b, y, da, db: plus(times(da, b), times(a, db)),
    "/": lambda a, b, y, da, db: _over(_minus(da, times(y, db)), b),
    "^": _power,
    "neg": lambda a, y, da: call("neg", da),
    "exp": lambda a, y, da: times(y, da),
    "expm1": lambda a, y, da: times(call("exp", a), da),
    "log": lambda a, y, da: _over(da, a),
    "log1p": lambda a, y, da: _over(da, plus(ONE, a)),
    "log2": lambda a, y, da: _over(da, times(number(math.log(2)), a)),
    "log10": lambda a, y, da: _over(da, times(number(math.log(10)), a)),
    "sqrt": lambda a, y, da: _over(da, plus(y, y)),
    "abs": lambda a, y, da: times(call("sign", a), da),
    "sin": lambda a, y, da: times(call("cos", a), da),
    "cos": lambda a, y, da: call("neg", times(call("sin", a), da)),
    "tan": lambda a, y, da: times(plus(ONE, _square(y)), da),
    "asin": lambda a, y, da: _over(da, call("cos", y)),
    "acos": lambda a, y, da: call("neg", _over(da, call("sin", y))),
    "atan": lambda a, y, da: _over(da, plus(ONE, _square(a))),
    "sinh": lambda a, y, da: times(call("cosh", a), da),
    "cosh": lambda a, y, da: times(call("sinh", a), da),
    "tanh": lambda a, y, da: times(_minus(ONE, _square(y)), da),
    "erf": lambda a, y, da: _over(
        times(call("exp", call("neg", _square(a))), da), number(math.sqrt(math.pi) / 2)
    ),
    "atan2": lambda a, b, y, da, db: _over(_minus(times(b, da), times(a, db)), plus(_square(a), _square(b))),
    "min": lambda a, b, y, da, db: _where(call("<", a, b), da, db),
    "max": lambda a, b, y, da, db: _where(call(">", a, b), da, db),
    "mod": lambda a, b, y, da, db: _minus(da, times(call("floor", _over(a, b)), db)),
    "where": lambda test, a, b, y, dtest, da, db: _where(test, da, db),
    **dict.fromkeys(SWITCHES, lambda *_: ZERO),
}


def differentiate(roots: Sequence[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    """The derivatives along a direction, which gives the rate of change of each name that varies."""
    slope: dict[Expr, Expr] = {}
    for node in walk(roots):
        slopes = [slope[arg] for arg in node.args]
        if node.op == "name":
            slope[node] = direction.get(node.id, ZERO)
        elif all(each is ZERO for each in slopes):
            slope[node] = ZERO
        else:
            slope[node] = _RULES[node.op](*node.args, node, *slopes)
    return [slope[root] for root in roots]


# Over less than this share of its range, a function's slope at the middle is its quotient to ten digits.
_SHORT = 1e-5


def divided_difference(root: Expr, id: str, there: Expr, gap: Expr, scale: Expr) -> Expr:
    """The change of an expression as a name goes to `there`, over the `gap` between them.

    It keeps its digits as the gap closes. `scale` is the name's range.
    """
    nodes = list(walk([root]))
    far = dict(zip(nodes, substitute(nodes, {id: there}), strict=True))
    slope: dict[Expr, Expr] = {}
    for node in nodes:
        slopes, args = [slope[arg] for arg in node.args], node.args
        if all(each is ZERO for each in slopes):
            slope[node] = ONE if node is name(id) else ZERO
        elif node.op in ("+", "-", "neg"):
            slope[node] = _RULES[node.op](*args, node, *slopes)
        elif node.op == "*":
            slope[node] = plus(times(slopes[0], far[args[1]]), times(args[0], slopes[1]))
        elif node.op == "/":
            slope[node] = _over(_minus(slopes[0], times(node, slopes[1])), far[args[1]])
        elif node.op == "^" and args[1] is number(2):
            slope[node] = times(slopes[0], plus(args[0], far[args[0]]))
        else:
            short, middle = times(number(_SHORT), scale), _minus(there, times(number(0.5), gap))
            tangent = substitute(differentiate([node], {id: ONE}), {id: middle})[0]
            secant = _over(_minus(far[node], node), call("max", gap, short))
            slope[node] = _where(call("<", gap, short), tangent, secant)
    return slope[root]


def gradient(tensor: np.ndarray, variables: Sequence[str]) -> np.ndarray:
    """An array of expressions with one more axis, for the partial derivatives."""
    columns = [differentiate(list(tensor.flat), {variable: ONE}) for variable in variables]
    return np.array(columns, object).T.reshape(*tensor.shape, len(variables))


#: On NumPy's scalars an operator is ten times as fast as the function behind it.
_FAST = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "where": lambda test, a, b: np.where(test, a, b) if np.ndim(test) else a if test else b,
}


class Program:
    """Arrays of expressions as a flat list of operations, with all that is constant worked out once."""

    def __init__(self, tensors: Sequence[np.ndarray], inputs: Sequence[str], constants: Mapping[str, float]):
        roots = [root for tensor in tensors for root in tensor.flat]
        slots: dict[Expr, int] = {}
        self._registers: list[Any] = [None] * len(inputs)
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        for node in walk(roots):
            if node.op == "name" and node.id in inputs:
                slots[node] = inputs.index(node.id)
                continue
            slots[node], value = len(self._registers), None
            if not node.args:
                value = np.float64(node.value if node.op == "number" else constants[node.id])
            else:
                function: Any = _FAST.get(node.op) or partial(OPERATIONS[node.op][1], np)
                args = [slots[arg] for arg in node.args]
                if any(self._registers[arg] is None for arg in args):
                    self._steps.append((slots[node], function, args))
                else:
                    with np.errstate(all="ignore"):
                        value = np.float64(function(*(self._registers[arg] for arg in args)))
            self._registers.append(value)
        self._outputs = [(i, slots[root]) for i, root in enumerate(roots) if root is not ZERO]
        self._shapes = [tensor.shape for tensor in tensors]
        self._bounds = np.cumsum([0, *(tensor.size for tensor in tensors)])

    def __call__(self, *blocks: np.ndarray) -> list[np.ndarray]:
        """The arrays, with a leading axis for the points. The blocks' columns are the inputs, in order."""
        count = len(blocks[0])
        columns = [column for block in blocks for column in (block[0] if count == 1 else block.T)]
        registers = columns + self._registers[len(columns) :]
        for slot, function, args in self._steps:
            if len(args) == 2:
                registers[slot] = function(registers[args[0]], registers[args[1]])
            else:
                registers[slot] = function(*[registers[arg] for arg in args])
        flat = np.zeros((self._bounds[-1], count), np.result_type(*blocks))
        for row, slot in self._outputs:
            flat[row] = registers[slot]
        return [
            flat[start:stop].T.reshape(count, *shape)
            for start, stop, shape in zip(self._bounds, self._bounds[1:], self._shapes, strict=False)
        ]
