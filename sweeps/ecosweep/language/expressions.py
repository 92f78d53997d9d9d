"""Expressions as data: a graph of shared nodes that NumPy or JAX can evaluate."""

from __future__ import annotations

import gc
import operator
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Final
from weakref import ref

import numpy as np


class Expr:
    """One node. Build it with `number`, `name` or `call`: equal expressions are then the same object."""

    __slots__ = ("__weakref__", "args", "id", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: float, id: str) -> None:
        self.op: Final = op
        self.args: Final = args
        self.value: Final = value
        self.id: Final = id

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value, self.id)

    def __repr__(self) -> str:
        return f"{self.op}{list(self.args)}" if self.args else self.id or repr(self.value)


#: For each name, a number or an array of any library; the arrays broadcast together.
Values = Mapping[str, Any]


class _Entry(ref[Expr]):
    __slots__ = ("fields",)
    fields: tuple[Any, ...]


# A WeakValueDictionary takes three times as long, and a large web has some hundred thousand nodes.
_nodes: dict[tuple[Any, ...], _Entry] = {}
# Reentrant, since the collector may forget one node while another is being made.
_nodes_lock = threading.RLock()


def _forget(entry: _Entry, nodes: dict[Any, _Entry] = _nodes, lock: Any = _nodes_lock) -> None:
    # The defaults outlive the module's globals at exit.
    with lock:
        if (other := nodes.pop(entry.fields, entry)) is not entry:
            nodes[entry.fields] = other


def _node(*fields: Any) -> Expr:
    if (entry := _nodes.get(fields)) is not None and (node := entry()) is not None:
        return node
    new = _Entry(node := Expr(*fields), _forget)
    new.fields = fields
    with _nodes_lock:
        if (other := _nodes.setdefault(fields, new)()) is not None:
            return other
        _nodes[fields] = new
    return node


def number(value: float) -> Expr:
    return _node("number", (), float(value), "")


def name(id: str) -> Expr:
    return _node("name", (), 0.0, id)


def call(op: str, *args: Expr) -> Expr:
    return _node(op, args, 0.0, "")


def rebuilt(node: Expr, new: Mapping[Expr, Expr]) -> Expr:
    """The node with the `new` form of each argument."""
    args = tuple(map(new.__getitem__, node.args))
    return node if args == node.args else _node(node.op, args, 0.0, "")


@contextmanager
def in_bulk() -> Iterator[None]:
    """For making many nodes. They form no cycles, and the collector's search for some doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _library(function: str) -> Callable[..., Any]:
    return lambda xp, *args: getattr(xp, function)(*args)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda xp, *args: xp.where(test(*args), 1.0, 0.0)


def _erf(xp: Any, x: Any) -> Any:
    special = (
        xp if hasattr(xp, "erf") else import_module("scipy.special" if xp is np else "jax.scipy.special")
    )
    return special.erf(x)


_ONE_ARGUMENT = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil")
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")

#: What a user may call by name: the number of arguments, and the function, which takes the array library
#: first.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{function: (1, _library(function)) for function in _ONE_ARGUMENT + _TRIGONOMETRIC},
    "erf": (1, _erf),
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


def walk(roots: Iterable[Expr], known: Container[Expr] = ()) -> Iterator[Expr]:
    """Every node once, arguments first, but none at or below one that is `known`.

    Not recursive, since a long sum is a deep graph.
    """
    seen: set[Expr] = set()
    path: list[tuple[Expr, Iterator[Expr]]] = []
    rest = iter(list(roots))
    while True:
        for node in rest:
            if node not in seen and node not in known:
                seen.add(node)
                if node.args:
                    path.append((node, rest))
                    rest = iter(node.args)
                    break
                yield node
        else:
            if not path:
                return
            node, rest = path.pop()
            yield node


def names(roots: Iterable[Expr]) -> list[str]:
    """The names that the expressions use, in order of appearance."""
    return [node.id for node in walk(roots) if node.op == "name"]


@in_bulk()
def replace(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions with some nodes replaced, all at once."""
    new = dict(replacements)
    for node in walk(roots):
        if node not in new:
            new[node] = rebuilt(node, new)
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Expr]) -> list[Expr]:
    """The expressions with some names replaced, all at once."""
    return replace(roots, {name(id): node for id, node in replacements.items()})


def evaluations(roots: Sequence[Expr], values: Values, xp: Any = np) -> Iterator[tuple[Expr, Any]]:
    """Every node with its value, which is dropped after its last use. NumPy may warn."""
    nodes = list(walk(roots))
    last_use = {arg: node for node in nodes for arg in node.args}
    known: dict[Expr, Any] = {}
    for node in nodes:
        op, args = node.op, node.args
        if not args:
            value = node.value if op == "number" else values[node.id]
        elif op == "^" and args[1].op == "number" and args[1].value in range(2, 65):
            # A whole power is a product: cheaper, and its derivative is finite at zero.
            value = xp.asarray(known[args[0]], float) ** int(args[1].value)
        else:
            value = OPERATIONS[op][1](xp, *map(known.__getitem__, args))
        for arg in args:
            if last_use[arg] is node:
                known.pop(arg, None)
        if node in last_use:
            known[node] = value
        yield node, value


def evaluate(roots: Sequence[Expr], values: Values, xp: Any = np) -> list[Any]:
    """The expressions' values, with `xp` as `numpy` or `jax.numpy`. Outside a domain the value is NaN."""
    wanted = set(roots)
    with np.errstate(all="ignore"):
        found = {node: value for node, value in evaluations(roots, values, xp) if node in wanted}
    return [found[root] for root in roots]
