"""MathML's operators, written with our own."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise

from ecosweep.language.algebra import ONE, ZERO, divide, is_number, multiply, negate
from ecosweep.language.expressions import Expr, call, evaluate, name, names, number, walk

_TWO, _HALF = number(2), number(0.5)
_COMPARISONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_PRODUCT_LEVELS = 4
# Stirling's series for log(n!), from this many factors up, is good to rounding.
_SHIFT, _STIRLING = 16, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)


def _of(op: str) -> Callable[..., Expr]:
    return lambda *args: call(op, *args)


def _over(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    return lambda x: call("/", ONE, function(x))


def _of_inverse(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    return lambda x: function(call("/", ONE, x))


def _asinh(x: Expr) -> Expr:
    """Odd by construction, so that nothing cancels for x < 0."""
    side = call("where", call("<", x, ZERO), number(-1), ONE)
    square = call("^", x, _TWO)
    excess = call("/", square, call("+", ONE, call("sqrt", call("+", ONE, square))))
    return call("*", side, call("log1p", call("+", call("*", side, x), excess)))


def _acosh(x: Expr) -> Expr:
    return call("log", call("+", x, call("sqrt", call("-", call("^", x, _TWO), ONE))))


def _atanh(x: Expr) -> Expr:
    return call("*", _HALF, call("-", call("log1p", x), call("log1p", negate(x))))


def _factorial(n: Expr) -> Expr:
    """Of the whole part, and rounded, since files compare it."""
    factors = [call("+", call("floor", n), number(k)) for k in range(1, _SHIFT + 1)]
    m = factors[-1]
    log = call("-", call("*", call("+", m, _HALF), call("log", m)), m)
    for k, weight in enumerate(_STIRLING):
        log = call("+", log, call("/", number(weight), call("^", m, number(2 * k + 1))))
    whole = call("*", number(math.sqrt(2 * math.pi)), call("exp", log))
    return call("floor", call("+", call("/", whole, reduce(_of("*"), factors)), _HALF))


def _root(*args: Expr) -> Expr:
    degree, x = args if len(args) == 2 else (_TWO, *args)
    return call("sqrt", x) if degree is _TWO else call("^", x, divide(ONE, degree))


def _log(*args: Expr) -> Expr:
    base, x = args if len(args) == 2 else (number(10), *args)
    return call("log10", x) if is_number(base, 10) else call("/", call("log", x), call("log", base))


def _remainder(a: Expr, b: Expr) -> Expr:
    """With the sign of `a`. That of the time is plain `mod`, by which a forcing period is found."""
    parts = walk([a])
    if all(x is name("t") or x.op in ("+", "*", "/") or (x.op == "number" and x.value > 0) for x in parts):
        return call("mod", a, b if b.op == "number" and b.value > 0 else call("abs", b))
    return call("*", call("sign", a), call("mod", call("abs", a), call("abs", b)))


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = call("/", a, b)
    return call("*", call("sign", ratio), call("floor", call("abs", ratio)))


def _minus(*args: Expr) -> Expr:
    """Level 2 has no remainder, so files spell it out as a - b*floor(a/b)."""
    if len(args) == 1:
        return negate(args[0])
    a, product = args
    factors = _factors(product)
    for whole in (x.args[0] for x in factors if x.op == "floor"):
        b = whole.args[1] if whole.op == "/" and whole.args[0] is a else ONE if whole is a else None
        if b is not None and factors == _factors(b) + Counter([call("floor", whole)]):
            return call("mod", a, b)
    return call("-", a, product)


def _factors(product: Expr) -> Counter[Expr]:
    """A long product stays partly whole: through shared parts, it could have more factors than nodes."""
    factors = [product]
    for _ in range(_PRODUCT_LEVELS):
        factors = [part for x in factors for part in (x.args if x.op == "*" else [x])]
    return Counter(x for x in factors if x is not ONE)


def _truth(x: Expr) -> Expr:
    """1 or 0: level 3 takes any number as a condition."""
    tests = _COMPARISONS.values()
    is_truth = x.op in tests or (x.op in ("min", "max") and all(arg.op in tests for arg in x.args))
    return x if is_truth else call("!=", x, ZERO)


def _not(x: Expr) -> Expr:
    return call("==", x, ZERO)


def _xor(*args: Expr) -> Expr:
    return reduce(_of("!="), map(_truth, args)) if args else ZERO


def _piecewise(*args: Expr) -> Expr:
    if len(args) == 3 and args[2].op == "mod":
        # The remainder again, as libSBML and COPASI write it.
        a, b = args[2].args
        upward = call("-", a, call("*", b, call("ceil", call("/", a, b))))
        if args[:2] == (upward, _xor(call("<", a, ZERO), call("<", b, ZERO))):
            return _remainder(a, b)
    # With no `otherwise`, the value where no condition holds is undefined: 0/0.
    result = args[-1] if len(args) % 2 else call("/", ZERO, _truth(args[-1]))
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        if names([test]):
            result = call("where", test, value, result)
        elif evaluate([test], {})[0]:
            result = value
    return result


def _chain(op: str) -> Callable[..., Expr]:
    return lambda *args: reduce(_of("min"), (call(op, a, b) for a, b in pairwise(args)))


_UNARY: dict[str, Callable[[Expr], Expr]] = {
    **{op: _of(op) for op in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"ceiling": _of("ceil"), "ln": _of("log"), "factorial": _factorial, "not": _not},
    **{"arcsin": _of("asin"), "arccos": _of("acos"), "arctan": _of("atan")},
    **{"arcsinh": _asinh, "arccosh": _acosh, "arctanh": _atanh},
}
for _reciprocal, _plain in {"sec": "cos", "csc": "sin", "cot": "tan"}.items():
    for _h in ("", "h"):
        _UNARY[_reciprocal + _h] = _over(_UNARY[_plain + _h])
        _UNARY[f"arc{_reciprocal}{_h}"] = _of_inverse(_UNARY[f"arc{_plain}{_h}"])

#: By MathML's names: the fewest and the most arguments, and the expression.
OPERATORS: dict[str, tuple[int, float, Callable[..., Expr]]] = {
    **{op: (1, 1, function) for op, function in _UNARY.items()},
    **{op: (2, math.inf, _chain(ours)) for op, ours in _COMPARISONS.items()},
    "plus": (0, math.inf, lambda *args: reduce(_of("+"), args) if args else ZERO),
    "times": (0, math.inf, lambda *args: reduce(_of("*"), args) if args else ONE),
    "minus": (1, 2, _minus),
    "divide": (2, 2, _of("/")),
    "power": (2, 2, _of("^")),
    "root": (1, 2, _root),
    "log": (1, 2, _log),
    "rem": (2, 2, _remainder),
    "quotient": (2, 2, _quotient),
    "min": (1, math.inf, lambda *args: reduce(_of("min"), args)),
    "max": (1, math.inf, lambda *args: reduce(_of("max"), args)),
    "and": (0, math.inf, lambda *args: reduce(_of("min"), map(_truth, args)) if args else ONE),
    "or": (0, math.inf, lambda *args: reduce(_of("max"), map(_truth, args)) if args else ZERO),
    "xor": (0, math.inf, _xor),
    "implies": (2, 2, lambda a, b: call("max", _not(a), _truth(b))),
    "piecewise": (1, math.inf, _piecewise),
}


def without(factor: Expr, product: Expr) -> Expr | None:
    """The product with one factor taken out, if it has that factor."""
    found: dict[Expr, Expr] = {factor: ONE}
    for node in walk([product]):
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node.op == "*" and first in found:
            found[node] = multiply(found[first], last)
        elif node.op == "*" and last in found:
            found[node] = multiply(first, found[last])
        elif node.op == "/" and first in found:
            found[node] = divide(found[first], last)
        elif node.op == "neg" and first in found:
            found[node] = negate(found[first])
    return found.get(product)


def total(terms: Sequence[tuple[Expr, Expr]]) -> Expr:
    """The sum of weights times values, with a minus sign in place of a negative weight."""
    result = ZERO
    for weight, value in terms:
        negative = weight.op == "neg" or weight.value < 0
        term = multiply(negate(weight) if negative else weight, value)
        if result is ZERO:
            result = negate(term) if negative else term
        else:
            result = call("-" if negative else "+", result, term)
    return result
