"""The period of rates that depend on time, as an expression of the parameters."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, add, divide, multiply, negate
from ecosweep.language.expressions import Expr, Values, call, evaluate, name, names, number, walk
from ecosweep.messages.keys import Key

_TIME, _PI = name("t"), number(math.pi)
_TURNS = {"sin": call("*", number(2), _PI), "cos": call("*", number(2), _PI), "tan": _PI}
# Two periods whose ratio needs a larger denominator are taken to have no common multiple.
_LARGEST_DENOMINATOR = 64
_ONLY_PERIODIC = "Only periodic forcing is supported"


def forcing_period(
    rates: Mapping[Key, Expr], states: Collection[str], values: Mapping[str, float]
) -> Expr | None:
    """A period that holds for all parameter values, so that any of them may be swept."""
    waves = {
        node: (key, period)
        for key, rate in rates.items()
        for node, period in _waves(rate, states, key).items()
    }
    if not waves:
        return None
    periods = [period for _, period in waves.values()]
    random = np.random.default_rng(0)
    trials = {id: random.uniform(1, 2, 4) * (value or 1) for id, value in values.items()}
    first, *_ = lengths = [abs(np.atleast_1d(length)) for length in evaluate(periods, trials)]
    shares = {}
    for (node, (key, _)), length in zip(waves.items(), lengths, strict=True):
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(length / first, posinf=0)
        shares[node] = Fraction(ratios[0]).limit_denominator(_LARGEST_DENOMINATOR)
        if not shares[node] or not np.allclose(ratios, float(shares[node]), rtol=1e-12, atol=0):
            raise key.error(
                f"is forced with no fixed period. {_ONLY_PERIODIC}: write each frequency as a multiple of "
                "one that is not zero, as in sin(w*t) and sin(2*w*t)."
            )
    common = Fraction(
        math.lcm(*(share.numerator for share in shares.values())),
        math.gcd(*(share.denominator for share in shares.values())),
    )
    if _repeats_halfway(rates.values(), {node: int(common / share) for node, share in shares.items()}):
        common /= 2
    period = multiply(number(float(common)), periods[0])
    # 2*pi/(2*pi/T) reads better as T.
    length = evaluate([period], trials)[0]
    for simple in (number(float(f"{np.ravel(length)[0]:.6g}")), *map(name, names([period]))):
        if np.allclose(evaluate([simple], trials)[0], length, rtol=1e-14, atol=0):
            period = simple
    return call("abs", period) if evaluate([period], values)[0] < 0 else period


def is_timeless(rates: Collection[Expr], values: Values) -> bool:
    """Whether, at these values, all that depends on time is times zero, like a stimulus that is off."""
    nodes = list(walk(rates))
    varying = {node for node in nodes if node.op == "name" and node.id not in values}
    for node in nodes:
        if not varying.isdisjoint(node.args):
            varying.add(node)
    constants = [node for node in nodes if node not in varying]
    zero = {
        node for node, value in zip(constants, evaluate(constants, values), strict=True) if not np.any(value)
    }
    timed = {_TIME}
    for node in nodes:
        if not zero.isdisjoint(
            node.args if node.op == "*" else node.args[:1] if node.op in ("/", "neg") else ()
        ):
            zero.add(node)
        elif not timed.isdisjoint(node.args):
            timed.add(node)
    return timed.isdisjoint(rates)


def _waves(rate: Expr, states: Collection[str], key: Key) -> dict[Expr, Expr]:
    """The periodic functions of time in a rate, with their periods. Time must enter in no other way."""
    slopes: dict[Expr, Expr] = {_TIME: ONE}
    waves: dict[Expr, Expr] = {}
    varying = {_TIME, *map(name, states)}
    for node in walk([rate]):
        if varying.isdisjoint(node.args):
            continue
        varying.add(node)
        if slopes.keys().isdisjoint(node.args):
            continue
        first, last = node.args[0], node.args[-1]
        a, b = slopes.get(first, ZERO), slopes.get(last, ZERO)
        if node.op in _TURNS:
            waves[node] = divide(_TURNS[node.op], a)
        elif node.op == "mod" and last not in varying:
            waves[node] = divide(last, a)
        elif node.op in ("+", "-", "neg"):
            slopes[node] = add(ZERO if node.op == "neg" else a, b if node.op == "+" else negate(b))
        elif node.op in ("*", "/") and last not in varying:
            slopes[node] = multiply(a, last) if node.op == "*" else divide(a, last)
        elif node.op == "*" and first not in varying:
            slopes[node] = multiply(first, b)
        else:
            break
    else:
        if rate not in slopes:
            return waves
    raise key.error(
        f"depends on the time t in a way that is not periodic. {_ONLY_PERIODIC}: use t only inside "
        "sin, cos or mod, and replace a pulse or a ramp by the value at which it ends."
    )


def _repeats_halfway(rates: Collection[Expr], turns: Mapping[Expr, int]) -> bool:
    """Whether half the period is one too, as for sin(t)^2. `turns` counts each wave's turns in a period."""
    # Half a period on, a node is itself times 1 or -1, or else (0) unrelated.
    signs: dict[Expr, int] = {}
    for node in walk(rates):
        args = [signs[arg] for arg in node.args]
        if node in turns:
            flip = 1 if turns[node] % 2 == 0 else -1 if node.op in ("sin", "cos") else 0
            signs[node] = flip if set(args) == {1} else 0
        elif set(args) <= {1}:
            signs[node] = 1
        elif node.op in ("*", "/", "neg"):
            signs[node] = math.prod(args)
        elif node.op == "abs" or (
            node.op == "^" and node.args[1].op == "number" and node.args[1].value % 2 == 0
        ):
            signs[node] = abs(args[0])
        else:
            signs[node] = 0
    return all(signs[rate] == 1 for rate in rates)
