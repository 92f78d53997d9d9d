"""Expressions as data: a graph of shared nodes that NumPy or JAX can evaluate."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


@dataclass(frozen=True, eq=False)
class Expr:
    """One node. Build it with `number`, `name` or `call`: equal expressions are then the same object."""

    op: str
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    id: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value, self.id)


#: For each name, a number or an array of any library; the arrays broadcast together.
Values = Mapping[str, Any]

_nodes: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_nodes_lock = threading.Lock()


def _node(*fields: Any) -> Expr:
    with _nodes_lock:
        return _nodes.setdefault(fields, Expr(*fields))


def number(value: float) -> Expr:
    return _node("number", (), float(value), "")


def name(id: str) -> Expr:
    return _node("name", (), 0.0, id)


def call(op: str, *args: Expr) -> Expr:
    return _node(op, args, 0.0, "")


def _library(function: str) -> Callable[..., Any]:
    return lambda xp, *args: getattr(xp, function)(*args)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda xp, *args: xp.where(test(*args), 1.0, 0.0)


def _special(function: str) -> Callable[..., Any]:
    return lambda xp, x: getattr(
        import_module("scipy.special" if xp is np else "jax.scipy.special"), function
    )(x)


_ONE_ARGUMENT = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil")
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")

#: What a user may call by name: the number of arguments, and the function, which takes the array library
#: first.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{function: (1, _library(function)) for function in _ONE_ARGUMENT + _TRIGONOMETRIC},
    "erf": (1, _special("erf")),
    "heav": (1, _truth(lambda x: x >= 0)),
    "atan2": (2, _library("atan2")),
    "min": (2, _library("minimum")),
    "max": (2, _library("maximum")),
    "mod": (2, _library("mod")),
    "where": (3, lambda xp, test, then, otherwise: xp.where(test != 0, then, otherwise)),
}

OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (2, _library("add")),
    "-": (2, _library("subtract")),
    "*": (2, _library("multiply")),
    "/": (2, _library("divide")),
    "^": (2, _library("power")),
    "neg": (1, _library("negative")),
    "<": (2, _truth(operator.lt)),
    "<=": (2, _truth(operator.le)),
    ">": (2, _truth(operator.gt)),
    ">=": (2, _truth(operator.ge)),
    "==": (2, _truth(operator.eq)),
    "!=": (2, _truth(operator.ne)),
}

OPERATIONS = FUNCTIONS | OPERATORS
#: Those that are constant between their jumps.
SWITCHES = ("sign", "floor", "ceil", "heav", "<", "<=", ">", ">=", "==", "!=")


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every node once, arguments first. Not recursive, since a long sum is a deep graph."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def names(roots: Iterable[Expr]) -> list[str]:
    """The names that the expressions use, in order of appearance."""
    return [node.id for node in walk(roots) if node.op == "name"]


def replace(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions with some nodes replaced, all at once."""
    new = dict(replacements)
    for node in walk(roots):
        if node not in new:
            new[node] = call(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Expr]) -> list[Expr]:
    """The expressions with some names replaced, all at once."""
    return replace(roots, {name(id): node for id, node in replacements.items()})


def evaluate(roots: Sequence[Expr], values: Values, xp: Any = np) -> list[Any]:
    """The expressions' values, with `xp` as `numpy` or `jax.numpy`. Outside a domain the value is NaN."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.op == "number":
                known[node] = node.value
            elif node.op == "name":
                known[node] = values[node.id]
            elif node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(2, 65):
                # A whole power is a product: cheaper, and its derivative is finite at zero.
                known[node] = xp.asarray(known[node.args[0]], float) ** int(node.args[1].value)
            else:
                known[node] = OPERATIONS[node.op][1](xp, *(known[arg] for arg in node.args))
    return [known[root] for root in roots]
