"""A traced JAX program as expression graphs, by running it on NumPy arrays of nodes."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from ecosweep.language.algebra import ONE, ZERO, plus, times
from ecosweep.language.expressions import FUNCTIONS, Expr, call, number
from ecosweep.language.parser import negative
from ecosweep.messages import limits
from ecosweep.messages.keys import Key


def _extreme(op: str, a: Expr, b: Expr) -> Expr:
    """An infinite bound is no bound."""
    unbounded = number(math.inf if op == "min" else -math.inf)
    return b if a is unbounded else a if b is unbounded else call(op, a, b)


def _select(index: Expr, *cases: Expr) -> Expr:
    if index.op == "number":
        return cases[int(index.value)]
    if index.op == "!=" and index.args[0] is index.args[1]:  # a library's test for NaN
        return cases[0]
    if len(cases) == 2:
        return call("where", index, cases[1], cases[0])
    return call("where", call("==", index, number(len(cases) - 1)), cases[-1], _select(index, *cases[:-1]))


def _truncated(x: Expr) -> Expr:
    return call("*", call("sign", x), call("floor", call("abs", x)))


_OPERATORS = {
    "sub": "-",
    "div": "/",
    "pow": "^",
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}
_ELEMENTWISE: dict[str, Callable[..., Expr]] = {
    **{op: partial(call, op) for op in FUNCTIONS},
    **{primitive: partial(call, op) for primitive, op in _OPERATORS.items()},
    **{op: partial(_extreme, op) for op in ("min", "max")},
    **dict.fromkeys(("add", "add_any"), plus),
    **dict.fromkeys(("mul", "and"), times),
    **dict.fromkeys(("copy", "copy_p", "stop_gradient", "device_put"), lambda x: x),
    "or": partial(call, "max"),
    "xor": partial(call, "!="),
    "not": lambda x: call("==", x, ZERO),
    "neg": negative,
    "select_n": _select,
    "clamp": lambda low, x, high: _extreme("min", _extreme("max", x, low), high),
    "square": lambda x: call("^", x, number(2)),
    "rsqrt": lambda x: call("^", x, number(-0.5)),
    "cbrt": lambda x: call("*", call("sign", x), call("^", call("abs", x), number(1 / 3))),
    "exp2": lambda x: call("^", number(2), x),
    "logistic": lambda x: call("/", ONE, call("+", ONE, call("exp", negative(x)))),
    "erfc": lambda x: call("-", ONE, call("erf", x)),
    "rem": lambda a, b: call("*", call("sign", a), call("mod", call("abs", a), call("abs", b))),
    "is_finite": lambda x: ONE,
}
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# These only move elements about. The value is how many of the operands are data, the rest being indices.
_MOVES = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "expand_dims", "transpose", "rev", "tile"), 1),
    **dict.fromkeys(("slice", "split", "unstack", "dynamic_slice", "gather"), 1),
    **dict.fromkeys(("concatenate", "stack", "pad"), None),
    "dynamic_update_slice": 2,
}


def expressions(program: ClosedJaxpr, inputs: Sequence[Expr], key: Key) -> list[np.ndarray]:
    """The outputs of a closed jaxpr whose inputs are scalars. Call it with float64 enabled."""
    return [_nodes(value) for value in _Interpreter(key).run(program, [np.array(x, object) for x in inputs])]


def _nodes(value: np.ndarray) -> np.ndarray:
    if value.dtype == object:
        return value
    # A float32 constant stands for the decimal that was typed.
    decimals = value.astype(str) if value.dtype == np.float32 else value
    return _mapped(lambda x: number(x + 0.0), decimals.astype(float))


def _mapped(function: Callable[..., Expr], *arrays: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


class _Interpreter:
    """A value is an array of numbers while it is constant, and else an array of nodes."""

    def __init__(self, key: Key) -> None:
        self.key, self.work = key, 0

    def run(self, program: Any, args: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        known = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*map(np.asarray, constants), *args], strict=True)
        )

        def read(atom: Var | Literal) -> np.ndarray:
            aval: Any = atom.aval
            return np.asarray(atom.val, aval.dtype) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            self.work += sum(math.prod(out.aval.shape) for out in equation.outvars)
            if self.work > 4 * limits.OPERATIONS:
                raise self.key.error(f"got a function past the limit of {limits.OPERATIONS:,} operations.")
            known.update(
                zip(equation.outvars, self.apply(equation, [*map(read, equation.invars)]), strict=True)
            )
        return [read(atom) for atom in jaxpr.outvars]

    def apply(self, equation: JaxprEqn, args: list[np.ndarray]) -> list[np.ndarray]:
        op, options = equation.primitive.name, equation.params
        if op == "debug_print" or op == "debug_callback":
            return []
        if op == "cond":
            branches = [self.run(branch, args[1:]) for branch in options["branches"]]
            return [
                _mapped(_select, *map(_nodes, (args[0], *cases))) for cases in zip(*branches, strict=True)
            ]
        if op not in ("scan", "while") and (inner := options.get("jaxpr") or options.get("call_jaxpr")):
            return self.run(inner, args)
        if all(arg.dtype != object for arg in args):
            return _bound(equation, args)
        if op in _MOVES and all(arg.dtype != object for arg in args[_MOVES[op] or len(args) :]):
            return _moved(equation, args, _MOVES[op] or len(args))
        if op in ("scatter", "scatter-add", "scatter-sub", "scatter-mul") and args[1].dtype != object:
            return [_scattered(equation, *args)]
        return [self.computed(equation, [_nodes(arg) for arg in args])]

    def computed(self, equation: Any, args: list[np.ndarray]) -> np.ndarray:
        op, options, result = equation.primitive.name, equation.params, equation.outvars[0].aval
        given = np.dtype(equation.invars[0].aval.dtype).kind
        if op == "convert_element_type" and (kind := np.dtype(result.dtype).kind) != "c":
            if kind == "b" and given != "b":
                return _mapped(lambda x: call("!=", x, ZERO), *args)
            return _mapped(_truncated, *args) if kind in "iu" and given == "f" else args[0]
        # On integers these mean something else: division truncates, and logic is bitwise.
        if op in _ELEMENTWISE and not (given in "iu" and op in ("div", "and", "or", "xor", "not")):
            return _mapped(_ELEMENTWISE[op], *args)
        if op == "integer_pow":
            return _mapped(lambda x: call("^", x, number(options["y"])), *args)
        if op == "dot_general":
            return _contracted(args[0], args[1], *options["dimension_numbers"]).reshape(result.shape)
        if op.startswith("reduce_") and (fold := _FOLDS.get(op.removeprefix("reduce_"))):
            rows = np.moveaxis(args[0], options["axes"], range(len(options["axes"]))).reshape(
                -1, *result.shape
            )
            return (
                _folded(_ELEMENTWISE[fold], rows)
                if len(rows)
                else np.full(result.shape, number(fold == "mul"))
            )
        if op in ("cumsum", "cumprod"):
            step = -1 if options["reverse"] else 1
            rows = np.moveaxis(args[0], options["axis"], 0)[::step]
            totals = list(accumulate(rows, partial(_mapped, _ELEMENTWISE[_FOLDS[op[3:]]])))
            return np.moveaxis(
                np.array([np.asarray(x, object)[()] for x in totals], object)[::step], 0, options["axis"]
            )
        raise self.key.error(
            f'got a function that uses the JAX operation "{op}", which is not supported. Write the rates '
            "with arithmetic, elementary functions, jnp.where, sums, matrix products and fixed indices, "
            "and loop in Python."
        )


def _folded(function: Callable[..., Expr], rows: np.ndarray) -> np.ndarray:
    return np.asarray(reduce(partial(_mapped, function), rows), object)


def _bound(equation: JaxprEqn, args: Sequence[np.ndarray]) -> list[np.ndarray]:
    results = equation.primitive.bind(*args, **equation.params)
    return [np.asarray(result) for result in (results if equation.primitive.multiple_results else [results])]


def _moved(equation: JaxprEqn, args: list[np.ndarray], data: int) -> list[np.ndarray]:
    """JAX itself moves each element's number."""
    pool, places = [number(math.nan)], []
    for arg in args[:data]:
        places.append(np.arange(len(pool), len(pool) + arg.size, dtype=float).reshape(arg.shape))
        pool.extend(_nodes(arg).flat)
    if equation.params.get("fill_value") is not None:  # of an index out of bounds
        pool[0] = number(equation.params["fill_value"])
        equation = equation.replace(params=equation.params | {"fill_value": 0})
    moved = _bound(equation, places + args[data:])
    return [np.asarray(np.array(pool, object)[np.nan_to_num(at).astype(int)], object) for at in moved]


def _scattered(
    equation: JaxprEqn, operand: np.ndarray, indices: np.ndarray, updates: np.ndarray
) -> np.ndarray:
    """`x.at[i].set(u)` and its kin. JAX says where each update lands."""
    from jax import lax

    combine = _ELEMENTWISE.get(equation.primitive.name.partition("-")[2], lambda old, new: new)
    result, options = _nodes(operand).copy(), equation.params
    for update, alone in zip(_nodes(updates).flat, np.eye(updates.size), strict=True):
        marks = alone.reshape(updates.shape)
        landed = lax.scatter_add(
            np.zeros(operand.shape), indices, marks, options["dimension_numbers"], mode=options["mode"]
        )
        for place in np.flatnonzero(np.asarray(landed)):
            result.flat[place] = combine(result.flat[place], update)
    return result


def _contracted(a: np.ndarray, b: np.ndarray, summed: Any, batched: Any) -> np.ndarray:
    """`dot_general`, shaped (batch, free of a, free of b)."""

    def arranged(x: np.ndarray, side: int) -> np.ndarray:
        lead = [*summed[side], *batched[side]]
        sizes = [math.prod(x.shape[axis] for axis in axes[side]) for axes in (summed, batched)]
        return np.moveaxis(x, lead, range(len(lead))).reshape(*sizes, -1)

    return _folded(plus, _mapped(times, arranged(a, 0)[..., None], arranged(b, 1)[:, :, None]))
