"""Each value of a lane program computed once, on a CPU.

There XLA makes a loop over the lanes for each result, and repeats in it every cheap operation that leads to
that result. A step would do up to four times its work. So a value that several loops need goes through
`once`, in place of those that were chosen by hand for a GPU.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from ecokernels.lanes.vectors import once
from ecokernels.system import Tree

_once = jax.jit(once)
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")


@dataclass(eq=False)
class _Value:
    #: The equation that gives it as one of its `results`, or else it is `known`.
    equation: JaxprEqn | None = None
    operands: Sequence["_Value"] = ()
    results: Sequence["_Value"] = ()
    known: Any = None
    constant: bool = False


def _is_once(closed: ClosedJaxpr) -> bool:
    return bool(closed.jaxpr.debug_info.func_name == "once")


class _Graph:
    """With calls written out, and equal operations merged."""

    def __init__(self) -> None:
        self.values: list[_Value] = []
        self._seen: dict[Hashable, Sequence[_Value]] = {}

    def _constant(self, number: Any, kind: Any) -> _Value:
        key = (kind, np.asarray(number).tobytes())
        return self._seen.setdefault(key, [_Value(known=number, constant=True)])[0]

    def add(self, closed: ClosedJaxpr, arguments: Sequence[_Value]) -> list[_Value]:
        jaxpr, given = closed.jaxpr, [_Value(known=known) for known in closed.consts]
        names = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*given, *arguments], strict=True))

        def read(name: Any) -> _Value:
            return self._constant(name.val, name.aval) if isinstance(name, Literal) else names[name]

        for equation in jaxpr.eqns:
            results = self._results(equation, [*map(read, equation.invars)])
            names.update(zip(equation.outvars, results, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _results(self, equation: JaxprEqn, operands: list[_Value]) -> Sequence[_Value]:
        name, settings = equation.primitive.name, equation.params
        if name == "stop_gradient" or (name == "custom_jvp_call" and _is_once(settings["call_jaxpr"])):
            return operands
        if name in ("jit", "custom_jvp_call"):
            return self.add(settings["jaxpr" if name == "jit" else "call_jaxpr"], operands)
        key = (name, *settings.items(), *operands)
        if key not in self._seen:
            results: list[_Value] = []
            constant = all(operand.constant for operand in operands)
            results += [_Value(equation, operands, results, constant=constant) for _ in equation.outvars]
            self.values += results
            self._seen[key] = results
        return self._seen[key]


def _kept(graph: _Graph, outputs: list[_Value]) -> dict[_Value, bool]:
    """The values that are needed, and whether each is worth a loop of its own."""
    uses = Counter(operand for value in graph.values for operand in value.operands)
    loops: defaultdict[_Value, set[_Value | None]] = defaultdict(set, {value: {None} for value in outputs})
    kept = {}
    for value in reversed(graph.values):
        if value in loops:
            assert value.equation
            varying = [operand for operand in value.operands if not operand.constant]
            # One operation on values that are kept anyway costs no more than a load.
            trivial = len(varying) <= 2 and all(uses[v] > 1 or not v.equation for v in varying)
            trivial |= value.equation.primitive.name in _COMPARISONS
            alone = None in loops[value] or len(value.results) > 1
            kept[value] = len(loops[value]) > 1 and (alone or not trivial) and not value.constant
            for operand in value.operands:
                loops[operand] |= {value} if alone or kept[value] else loops[value]
    return kept


def _run(closed: ClosedJaxpr, *arguments: jax.Array) -> list[jax.Array]:
    graph = _Graph()
    outputs = graph.add(closed, [_Value(known=argument) for argument in arguments])
    kept = _kept(graph, outputs)
    for value in filter(kept.__contains__, graph.values):
        if value.known is None:
            assert value.equation
            primitive, settings = value.equation.primitive, value.equation.params
            if primitive.name == "scan":
                body = settings["jaxpr"]
                settings = settings | {"jaxpr": jax.make_jaxpr(partial(_run, body))(*body.in_avals)}
            found = primitive.bind(*(operand.known for operand in value.operands), **settings)
            for result, known in zip(
                value.results, found if primitive.multiple_results else [found], strict=True
            ):
                result.known = known
        if kept[value]:
            value.known = _once(value.known)
    return [value.known for value in outputs]


def without_repeats(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), _run(closed, *jax.tree.leaves(arguments)))
