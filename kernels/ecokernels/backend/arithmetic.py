"""JAX's elementwise primitives, for one number in each lane."""

import math
from collections.abc import Callable
from functools import cache

import jax
import numpy as np

from ecokernels.backend.elementary import FUNCTIONS
from ecokernels.backend.graph import Node, Scope, trace
from ecokernels.backend.instructions import BITS, REALS, TRUE, TYPES, Function, Value, constant

Rule = Callable[..., Value]


def convert(code: Function, x: Value, type: str) -> Value:
    if x.type == type:
        return x
    if type == "i1":
        return code.compare("une" if x.type in REALS else "ne", x, constant(0, x.type))
    wider = BITS[type] > BITS[x.type]
    if x.type not in REALS:
        if type in REALS:
            return code.cast("uitofp" if x.type == "i1" else "sitofp", x, type)
        if x.known is not None:
            return constant(x.known, type)
        return code.cast("zext" if x.type == "i1" else "sext" if wider else "trunc", x, type)
    if type in REALS:
        return code.cast("fpext" if wider else "fptrunc", x, type)
    # Out of range it is some number, where XLA's is the nearest.
    return code.emit(f"freeze {code.typed(code.cast('fptosi', x, type))}", type, x.varying)


def negative(code: Function, x: Value) -> Value:
    if x.type in REALS:
        return code.emit(f"fneg {code.typed(x)}", x.type, x.varying)
    return code.binary("sub", constant(0, x.type), x)


def extremum(code: Function, test: str, a: Value, b: Value) -> Value:
    """The greater for `gt`, and the lesser for `lt`. It passes NaN on, as LLVM's `maxnum` does not."""
    if a.type not in REALS:
        return code.select(code.compare(f"{'u' if a.type == 'i1' else 's'}{test}", a, b), a, b)
    a, b = (b, a) if a.known is None else (a, b)
    # One instruction on most processors, and all that is needed beside a constant.
    found = code.select(code.compare(f"o{test}", a, b), a, b)
    is_number = a.known is not None and not math.isnan(a.known)
    return found if is_number else code.select(code.compare("uno", a, a), a, found)


def _binary(real: str, whole: str, neutral: int | None = None) -> Rule:
    def rule(code: Function, _: Node, a: Value, b: Value) -> Value:
        if neutral is not None and neutral in (a.known, b.known):
            return b if a.known == neutral else a
        return code.binary(real if a.type in REALS else whole, a, b)

    return rule


def _comparison(real: str, whole: str) -> Rule:
    return lambda code, _, a, b: code.compare(real if a.type in REALS else whole, a, b)


def _intrinsic(name: str) -> Rule:
    return lambda code, _, x: code.intrinsic(name, x)


def _fma(code: Function, node: Node, *args: Value) -> Value:
    signed = (negative(code, x) if i == node.params["negated"] else x for i, x in enumerate(args))
    return code.intrinsic("fmuladd", *signed)


def _absolute(code: Function, _: Node, x: Value) -> Value:
    return code.intrinsic("fabs", x) if x.type in REALS else extremum(code, "gt", x, negative(code, x))


def _whole_power(code: Function, x: Value, power: int) -> Value:
    if power <= 0:
        one = constant(1, x.type)
        return code.binary("fdiv", one, _whole_power(code, x, -power)) if power else one
    if power == 1:
        return x
    times = "fmul" if x.type in REALS else "mul"
    even = _whole_power(code, code.binary(times, x, x), power // 2)
    return code.binary(times, even, x) if power % 2 else even


@cache
def _graph(op: str, types: tuple[str, ...]) -> Scope:
    dtypes = {type: dtype for dtype, type in TYPES.items()}
    with jax.enable_x64("double" in types):
        return trace(FUNCTIONS[op], *(jax.ShapeDtypeStruct((), dtypes[type]) for type in types))[0]


def _function(code: Function, node: Node, *args: Value) -> Value:
    graph = _graph(node.op, tuple(arg.type for arg in args))
    known = dict(zip(graph.inputs, args, strict=True))
    for step in graph.nodes:
        if step.op == "constant":
            known[step] = constant(step.params["value"].item(), TYPES[step.dtype])
        else:
            known[step] = RULES[step.op](code, step, *map(known.__getitem__, step.args))
    return known[graph.outputs[0]]


#: Each takes the function that is being written, the node, and its arguments.
RULES: dict[str, Rule] = {
    **dict.fromkeys(("add", "add_any"), _binary("fadd", "add", 0)),
    "sub": _binary("fsub", "sub"),
    "mul": _binary("fmul", "mul", 1),
    "div": lambda code, _, a, b: code.binary("fdiv", a, b),
    "fma": _fma,
    "neg": lambda code, _, x: negative(code, x),
    "abs": _absolute,
    "max": lambda code, _, a, b: extremum(code, "gt", a, b),
    "min": lambda code, _, a, b: extremum(code, "lt", a, b),
    "square": lambda code, _, x: _whole_power(code, x, 2),
    "integer_pow": lambda code, node, x: _whole_power(code, x, node.params["y"]),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil")},
    "eq": _comparison("oeq", "eq"),
    "ne": _comparison("une", "ne"),
    **{test: _comparison(f"o{test}", f"s{test}") for test in ("lt", "le", "gt", "ge")},
    "is_finite": lambda code, _, x: code.compare("olt", code.intrinsic("fabs", x), constant(np.inf, x.type)),
    **{name: _binary(name, name) for name in ("and", "or", "xor")},
    "not": lambda code, _, x: code.binary("xor", x, TRUE if x.type == "i1" else constant(-1, x.type)),
    "shift_left": _binary("", "shl"),
    "shift_right_arithmetic": _binary("", "ashr"),
    "select_n": lambda code, _, test, otherwise, then: code.select(test, then, otherwise),
    "convert_element_type": lambda code, node, x: convert(code, x, TYPES[node.dtype]),
    "bitcast_convert_type": lambda code, node, x: code.cast("bitcast", x, TYPES[node.dtype]),
    **dict.fromkeys(FUNCTIONS, _function),
}
