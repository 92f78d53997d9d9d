"""A jaxpr as a graph: calls written out, each value once, one kind of loop, and nothing that is unused.

A value belongs to the innermost loop on whose variables it depends, so what no trip changes is done before.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from ecokernels.system import Tree

Shape = tuple[int, ...]

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_IDENTITIES = ("stop_gradient", "copy")
_RESHAPES = ("reshape", "squeeze", "broadcast_in_dim", "slice")
_INDEX = np.dtype(np.int64)


@dataclass(eq=False, repr=False)
class Scope:
    """The whole function, or the inside of a loop."""

    depth: int
    nodes: list[Node] = field(default_factory=list)
    inputs: list[Node] = field(default_factory=list)
    #: A loop's are the next values of its inputs.
    outputs: list[Node] = field(default_factory=list)


# Written out, a value that is used twice would double the text at every level.
@dataclass(eq=False, repr=False, slots=True)
class Node:
    """A primitive of JAX, or an `input`, a `constant`, an `fma`, a `loop`, its `test` or a `result` of it."""

    op: str
    args: tuple[Node, ...]
    params: Mapping[str, Any]
    shape: Shape
    dtype: np.dtype[Any]
    scope: Scope
    #: How often its value is needed, where once in a loop counts as often.
    uses: int = 0
    #: The nodes that are needed no more after this one.
    ends: Sequence[Node] = ()


class _Type(NamedTuple):
    shape: Shape
    dtype: np.dtype[Any]


class _Reader:
    def __init__(self) -> None:
        self.top = self._scope = Scope(0)
        self._seen: dict[Hashable, Node] = {}

    def node(self, op: str, args: Sequence[Node], like: Any, **params: Any) -> Node:
        key = (op, like.shape, like.dtype, *args, *params.values())
        if (node := self._seen.get(key)) is None:
            scope = max((arg.scope for arg in args), key=lambda scope: scope.depth, default=self.top)
            node = self._seen[key] = Node(op, tuple(args), params, like.shape, like.dtype, scope)
            scope.nodes.append(node)
        return node

    def constant(self, value: Any, dtype: np.dtype[Any]) -> Node:
        with np.errstate(all="ignore"):
            array = np.asarray(value).astype(dtype)
        node = self.node("constant", (), array, data=array.tobytes())
        node.params = {"value": array}
        return node

    def inputs(self, types: Sequence[Any]) -> list[Node]:
        self._scope.inputs = [Node("input", (), {}, each.shape, each.dtype, self._scope) for each in types]
        return self._scope.inputs

    def call(self, closed: Any, args: Sequence[Node]) -> list[Node]:
        jaxpr = closed.jaxpr
        names: dict[Any, Node] = dict(zip(jaxpr.invars, args, strict=True))
        for name, value in zip(jaxpr.constvars, closed.consts, strict=True):
            names[name] = self.constant(value, name.aval.dtype)

        def read(name: Any) -> Node:
            dtype = name.aval.dtype
            return self.constant(name.val, dtype) if isinstance(name, Literal) else names[name]

        for equation in jaxpr.eqns:
            found = self._equation(equation, [*map(read, equation.invars)])
            names.update(zip(equation.outvars, found, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _equation(self, equation: JaxprEqn, args: list[Node]) -> list[Node]:
        op, params = equation.primitive.name, equation.params
        types: list[Any] = [each.aval for each in equation.outvars]
        if op in _CALLS:
            return self.call(params[_CALLS[op]], args)
        if op == "while":
            return self._while(args, params)
        if op == "scan":
            return self._scan(args, types, params)
        if op == "unstack":
            return [self._row(args[0], self.constant(i, _INDEX), params["axis"]) for i in range(len(types))]
        (like,) = types
        if op == "convert_element_type" and args[0].op == "constant":
            return [self.constant(args[0].params["value"], like.dtype)]
        unchanged = op in (*_RESHAPES, "convert_element_type") and _Type(like.shape, like.dtype) == (
            args[0].shape,
            args[0].dtype,
        )
        return args if unchanged or op in _IDENTITIES else [self.node(op, args, like, **params)]

    def _corner(self, array: Node, index: Node, axis: int) -> list[Node]:
        return [index if each == axis else self.constant(0, _INDEX) for each in range(len(array.shape))]

    def _row(self, array: Node, index: Node, axis: int = 0) -> Node:
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        corner, like = self._corner(array, index, axis), _Type((*before, 1, *after), array.dtype)
        row = self.node("dynamic_slice", [array, *corner], like)
        return self.node("reshape", [row], _Type((*before, *after), array.dtype))

    def _loop(
        self, first: list[Node], going: Callable[[list[Node]], Node], body: Callable[[list[Node]], list[Node]]
    ) -> list[Node]:
        outer, inner = self._scope, Scope(self._scope.depth + 1)
        self._scope, none = inner, ((), np.dtype(bool))
        inputs = self.inputs(first)
        inner.nodes.append(test := Node("test", (going(inputs),), {}, *none, inner))
        inner.outputs, self._scope = body(inputs), outer
        results: list[Node] = []
        loop = Node("loop", tuple(first), {"inner": inner, "test": test, "results": results}, *none, outer)
        results += [Node("result", (loop,), {}, each.shape, each.dtype, outer) for each in first]
        outer.nodes.append(loop)
        return results

    def _while(self, args: list[Node], params: Mapping[str, Any]) -> list[Node]:
        tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return self._loop(
            args[fixed:],
            lambda state: self.call(params["cond_jaxpr"], args[:tested] + state)[0],
            lambda state: self.call(params["body_jaxpr"], args[tested:fixed] + state),
        )

    def _scan(self, args: list[Node], types: list[Any], params: Mapping[str, Any]) -> list[Node]:
        body = params["jaxpr"]
        assert not params["reverse"]
        # Versions of JAX count these in different ways. What is scanned or stacked has one more axis.
        whole = sum(arg.shape == own.shape for arg, own in zip(args, body.in_avals, strict=True))
        carried = sum(out.shape == own.shape for out, own in zip(types, body.out_avals, strict=True))
        zero, one, length = (self.constant(n, _INDEX) for n in (0, 1, params["length"]))

        def trip(state: list[Node]) -> list[Node]:
            i, *state = state
            rows = [self._row(array, i) for array in args[whole:]]
            found = self.call(body, args[: whole - carried] + state[:carried] + rows)
            for place in range(carried, len(found)):
                row, stack = found[place], state[place]
                row = self.node("reshape", [row], _Type((1, *row.shape), row.dtype))
                found[place] = self.node(
                    "dynamic_update_slice", [stack, row, *self._corner(stack, i, 0)], stack
                )
            return [self.node("add", [i, one], i), *found]

        stacks = [self.node("empty", (), like) for like in types[carried:]]
        first = [zero, *args[whole - carried : whole], *stacks]
        return self._loop(first, lambda state: self.node("lt", [state[0], length], np.True_), trip)[1:]


def _loops(scope: Scope) -> Iterator[Node]:
    for node in scope.nodes:
        if node.op == "loop":
            yield node
            yield from _loops(node.params["inner"])


def _needed(top: Scope) -> set[Node]:
    """A loop's variable is needed if its result is, or if the test or another such variable reads it."""
    more: dict[Node, tuple[Node, ...]] = {}
    for loop in _loops(top):
        inner = loop.params["inner"]
        more[loop] = (loop.params["test"],)
        for first, own, after, result in zip(
            loop.args, inner.inputs, inner.outputs, loop.params["results"], strict=True
        ):
            more |= {own: (first, after), result: (loop, own)}
    needed, waiting = set(), list(top.outputs)
    while waiting:
        if (node := waiting.pop()) not in needed:
            needed.add(node)
            waiting += more.get(node, node.args)
    return needed


def _prune(scope: Scope, needed: set[Node]) -> None:
    scope.nodes = [node for node in scope.nodes if node in needed]
    for node in scope.nodes:
        if node.op == "loop":
            inner, results = node.params["inner"], node.params["results"]
            kept = [i for i, own in enumerate(inner.inputs) if own in needed]
            node.args = tuple(node.args[i] for i in kept)
            for nodes in (inner.inputs, inner.outputs, results):
                nodes[:] = [nodes[i] for i in kept]
            # A lane that leaves here takes its variables along, so nothing before may overwrite them.
            node.params["test"].args += tuple(inner.inputs)
            _prune(inner, needed)
        for arg in node.args:
            arg.uses += 1 + (arg.scope is not scope)
    for output in scope.outputs:
        output.uses += 1 + (output.scope is not scope)


def _fuse(node: Node) -> None:
    """Decided here and not by LLVM, so that every target and width rounds alike."""
    fusible = [
        arg.op == "mul" and arg.uses == 1 and arg.scope is node.scope and arg.shape == node.shape
        for arg in node.args
    ]
    # Equal products must cancel exactly, or a symmetric state would drift.
    if any(fusible) and not (node.op == "sub" and all(arg.op == "mul" for arg in node.args)):
        place = int(fusible[1])
        product, other = node.args[place], node.args[1 - place]
        node.params = {"negated": (0 if place else 2) if node.op == "sub" else None}
        node.op, node.args, product.uses = "fma", (*product.args, other), 0


def _finish(scope: Scope) -> set[Node]:
    """Fuse sums of products, and note where each value is last needed. Gives the outer nodes that are."""
    later = set(scope.outputs)
    for node in reversed(scope.nodes):
        if node.op in ("add", "add_any", "sub") and node.dtype.kind == "f":
            _fuse(node)
        if node.uses or node.op in ("loop", "test"):
            used = set(node.args)
            if node.op == "loop":
                node.params = {**node.params, "captured": _finish(node.params["inner"])}
                used |= node.params["captured"]
            node.ends = [each for each in used - later if each.scope is scope]
            later |= used
    scope.nodes = [node for node in scope.nodes if node.uses or node.op in ("loop", "test")]
    return {node for node in later if node.scope is not scope}


def trace(function: Callable[..., Tree], *args: Tree) -> tuple[Scope, Tree]:
    """The graph of a function of these shapes, with flat arguments and results; and the latter's shapes."""
    with np.errstate(over="ignore"):
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    reader = _Reader()
    top = reader.top
    top.outputs = reader.call(closed, reader.inputs(closed.in_avals))
    _prune(top, _needed(top))
    _finish(top)
    return top, shapes
