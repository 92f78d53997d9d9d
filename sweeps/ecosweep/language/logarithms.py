"""A model's rates in the logarithms of its populations, cancelled so that nothing underflows.

Every subexpression is held as a sum of terms `factor * exp(sum of power * logarithm)`. Products and quotients
add the powers, so `v/u` becomes `exp(y - x)` and `rate/u` loses its factor `u` before anything is evaluated.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial, reduce

from ecokernels.tolerances import DEEPEST_JUMP, FLOOR
from ecosweep.language.algebra import MINUS_ONE, ONE, ZERO, add, divide, is_number, multiply, negate
from ecosweep.language.cancellation import vanishing, without_cancellation
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Expr, call, in_bulk, name, number, walk

# An exponent other than a density's is held within this, so that the result and its square are finite.
LARGEST_EXPONENT = 300.0
# Huge terms keep their proportions up to this logarithm. Beyond it the lesser must stay huge all the same, as
# the greater may have a factor of zero.
LARGEST_LAG = 100.0
# Dividing out a power that few terms have gives it to all the others. With more such powers than this they
# stay, or a web with a divisor for each predator would grow as the cube of its species.
_RARE = 8
# Functions that are proportional to a small argument, and so inherit its powers.
_THROUGH_ORIGIN = {"expm1", "log1p", "sin", "tan", "asin", "atan", "sinh", "tanh", "erf"}

Powers = dict[Expr, Expr]


class Term:
    """`constant * factor * exp(sum of power * logarithm)`, where only `constant` is free of the states."""

    __slots__ = ("constant", "factor", "form", "powers")

    def __init__(self, constant: Expr = ONE, factor: Expr = ONE, powers: Powers | None = None) -> None:
        self.constant, self.factor, self.powers = constant, factor, powers or {}
        #: What like terms share, once `_gathered` has asked.
        self.form: Hashable = None

    def __mul__(self, other: Term) -> Term:
        powers = self.powers | other.powers
        if len(powers) < len(self.powers) + len(other.powers):
            for log in self.powers.keys() & other.powers.keys():
                powers[log] = add(self.powers[log], other.powers[log])
        if ZERO in powers.values():
            powers = {log: power for log, power in powers.items() if power is not ZERO}
        return Term(multiply(self.constant, other.constant), multiply(self.factor, other.factor), powers)

    def inverse(self) -> Term:
        powers = {log: negate(power) for log, power in self.powers.items()}
        return Term(divide(ONE, self.constant), divide(ONE, self.factor), powers)

    def exponent(self) -> Expr:
        return reduce(add, (multiply(power, log) for log, power in self.powers.items()), ZERO)

    def is_plain(self) -> bool:
        return all(log.op == "name" and is_number(power, 1, 2, 3) for log, power in self.powers.items())

    def may_explode(self) -> bool:
        """Whether a vanishing density can make it huge, as it does a per-capita inflow."""
        return any(power.op == "number" and power.value < 0 for power in self.powers.values())

    def value(self, lag: Expr = ZERO) -> Expr:
        """`lag` is how far its exponent is behind the greatest of those that it may cancel against."""
        if self.is_plain():
            # Plain densities share one exponential each.
            parts = [density(log) for log, power in self.powers.items() for _ in range(int(power.value))]
        else:
            # Cut at one height, the two terms of (1 - x)/y would cancel, and hide the inflow.
            held = call("min", self.exponent(), add(number(LARGEST_EXPONENT), negate(lag)))
            parts = [call("exp", call("max", held, number(-LARGEST_EXPONENT)))]
        return multiply(self.constant, reduce(multiply, parts, self.factor))


Sum = list[Term]


def density(log: Expr) -> Expr:
    return call("exp", call("max", log, number(FLOOR)))


def _value(terms: Sum) -> Expr:
    lags = [ZERO] * len(terms)
    if len(rivals := [i for i, term in enumerate(terms) if term.may_explode()]) > 1:
        # Without what they share, which may be so large as to round the rest away.
        shared = Term(powers=_shared_powers([terms[i] for i in rivals])).inverse()
        own = {i: (terms[i] * shared).exponent() for i in rivals}
        highest = reduce(lambda a, b: call("max", a, b), own.values())
        for i in rivals:
            lags[i] = call("min", call("-", highest, own[i]), number(LARGEST_LAG))
    return reduce(add, map(Term.value, terms, lags), ZERO)


def _common_powers(terms: Sum) -> Powers:
    found: dict[Expr, list[Expr]] = {}
    for term in terms:
        for log, power in term.powers.items():
            found.setdefault(log, []).append(power)
    common = {}
    for log, powers in found.items():
        if len(powers) < len(terms):
            powers.append(ZERO)
        if all(power.op == "number" for power in powers):
            common[log] = min(powers, key=lambda power: power.value)
        elif all(power is powers[0] for power in powers):
            common[log] = powers[0]
    return {log: power for log, power in common.items() if power is not ZERO}


def _shared_powers(terms: Sum) -> Powers:
    common = _common_powers(terms)
    counts = Counter(log for term in terms for log in term.powers)
    rare = {log for log in common if 2 * counts[log] < len(terms)}
    return common if len(rare) <= _RARE else {log: p for log, p in common.items() if log not in rare}


def _veto(constant: Expr) -> Expr:
    """Added to an exponent, it keeps a term whose constant is zero from being the largest."""
    return ZERO if constant.op == "number" else call("where", constant, ZERO, number(-1e30))


def _collapse(terms: Sum, *, divisor: bool = False) -> Term:
    """A sum as one term. The factor of a `divisor` stays representable even when all its terms vanish."""
    if len(terms) == 1:
        return terms[0]
    common = Term(powers=_common_powers(terms))
    inverse = common.inverse()
    rest = [term * inverse for term in terms]
    level = [term for term in rest if not term.powers]
    # A parameter may be swept down to zero, so among several densities only a literal holds the sum up.
    literal = any(term.constant.op == "number" for term in level)
    if level and (literal or not divisor or len(rest) - len(level) < 2):
        return common * Term(factor=_value(rest))
    return common * _over_largest(rest, [term.constant for term in rest])


def _over_largest(terms: Sum, vetoes: Sequence[Expr]) -> Term:
    # The constants stay out of the logarithms, which may be so deep as to round them away.
    logs = [add(term.exponent(), _veto(veto)) for term, veto in zip(terms, vetoes, strict=True)]
    largest = reduce(lambda a, b: call("max", a, b), logs)
    shares = (
        multiply(multiply(term.constant, term.factor), call("exp", call("-", log, largest)))
        for term, log in zip(terms, logs, strict=True)
    )
    return Term(factor=reduce(add, shares), powers={largest: ONE})


def _product(left: Sum, right: Sum) -> Sum:
    # One side stays a sum, so that `rate/u` can cancel in each of its terms; expanding both could explode.
    if len(left) < len(right):
        left, right = right, left
    multiplier = _collapse(right)
    return [term * multiplier for term in left]


def _power(base: Sum, power: Expr) -> Term:
    term = _collapse(base, divisor=True)
    powers = {log: multiply(power, inner) for log, inner in term.powers.items() if power is not ZERO}
    factor = ONE if term.factor is ONE else call("^", term.factor, power)
    if term.constant is ONE:
        return Term(ONE, factor, powers)
    if powers and term.factor is ONE and power.op != "number":
        # (u/C)^nu as exp(nu (x - log C)): C^nu alone may overflow.
        return Term(powers={**powers, call("log", term.constant): power})
    if term.factor is ONE or (power.op == "number" and power.value.is_integer()):
        return Term(call("^", term.constant, power), factor, powers)
    return Term(ONE, call("^", multiply(term.constant, term.factor), power), powers)


def _extremum(op: str, args: list[Sum]) -> Term:
    """`min` or `max` in units of its own size, so that it keeps the ratio of two vanishing populations."""
    terms = [_collapse(arg, divisor=True) for arg in args]
    size = Term(powers={call(op, *(term.exponent() for term in terms)): ONE})
    return size * Term(factor=call(op, *((term * size.inverse()).value() for term in terms)))


def _function(op: str, args: list[Sum], vanishes_with: Sequence[str]) -> Term:
    if op in ("min", "max") and len(vanishes_with) > 1:
        return _extremum(op, args)
    value = call(op, *map(_value, args))
    if op in _THROUGH_ORIGIN:
        small = Term(powers=_common_powers(args[0]))
    else:
        # Only a density that the value holds at its floor can be divided out: not the u of exp(-v/u).
        held = set(walk([value]))
        small = Term(powers={name(id): ONE for id in vanishes_with if density(name(id)) in held})
    return small * Term(factor=divide(value, small.value()))


def _terms(node: Expr, args: list[Sum], varying: set[Expr], vanishes_with: Sequence[str]) -> Sum:
    match node.op:
        case "+":
            return args[0] + args[1]
        case "-" | "neg":
            minus = [Term(MINUS_ONE) * term for term in args[-1]]
            return minus if node.op == "neg" else args[0] + minus
        case "*":
            return _product(*args)
        case "^" if node.args[1] not in varying:
            return [_power(args[0], node.args[1])]
        case "sqrt":
            return [_power(args[0], number(0.5))]
        case "log":
            term = _collapse(args[0], divisor=True)
            return [Term(factor=add(call("log", multiply(term.constant, term.factor)), term.exponent()))]
        case op:
            return [_function(op, args, vanishes_with)]


def _gathered(terms: Sum) -> Sum:
    """Like terms added up, which keeps a sum short however often a definition repeats."""
    like: dict[Hashable, Term] = {}
    for term in terms:
        form = term.form = term.form or (term.factor, frozenset(term.powers.items()))
        if form in like:
            term = Term(add(like[form].constant, term.constant), term.factor, term.powers)
        like[form] = term
    return [term for term in like.values() if term.constant is not ZERO] or [Term(ZERO)]


def _exactly(terms: Sum) -> Term:
    """A sum as one term, in which no density is held at its floor."""
    common = Term(powers=_common_powers(terms))
    rest = [term * common.inverse() for term in terms]
    if not any(term.powers for term in rest):
        return terms[0] if len(terms) == 1 else common * Term(factor=_value(rest))
    return common * _over_largest(rest, [_digits(term) for term in rest])


def _digits(term: Term) -> Expr:
    return multiply(term.constant, term.factor)


def _exact_terms(node: Expr, args: list[Sum], varying: set[Expr], vanishes_with: Sequence[str]) -> Sum:
    """As `_terms`, for a value whose logarithm is wanted. A floor would be taken for a rest state."""
    match node.op:
        case "exp":  # bounded, so that it can be told from an exact zero
            return [Term(powers={call("max", _value(args[0]), number(2 * DEEPEST_JUMP)): ONE})]
        case "min" | "max" | "where":
            test = _value(args[0])
            if node.op != "where":
                lead = _exactly(args[0] + [Term(MINUS_ONE) * term for term in args[1]])
                test = call("<" if node.op == "min" else ">", _digits(lead), ZERO)
            one, other = map(_exactly, args[-2:])
            power = call("where", test, one.exponent(), other.exponent())
            return [Term(factor=call("where", test, _digits(one), _digits(other)), powers={power: ONE})]
        case "*" | "^" | "sqrt" | "log":
            args = [[_exactly(arg)] for arg in args]
    return _terms(node, args, varying, vanishes_with)


def _sums(model: Equations, terms_of: Callable[..., Sum], divisor_of: Callable[[Sum], Term]) -> list[Sum]:
    populations = [id for id, state in model.states.items() if state.is_population]
    rates = without_cancellation(model)
    vanishes_with = vanishing(model, rates)
    varying = {name(id) for id in (*model.states, "t")}
    sums: dict[Expr, Sum] = {}

    @cache  # all of a predator's links have one divisor
    def reciprocal(divisor: Expr) -> Term:
        return divisor_of(sums[divisor]).inverse()

    for node in walk(rates):
        if node.op == "name" and node in varying:
            sums[node] = [Term(powers={node: ONE}) if node.id in populations else Term(factor=node)]
        elif varying.isdisjoint(node.args):
            sums[node] = [Term(node)]
        else:
            varying.add(node)
            args = [sums[arg] for arg in node.args]
            if node.op == "/":
                terms = _product(args[0], [reciprocal(node.args[1])])
            else:
                terms = terms_of(node, args, varying, vanishes_with[node])
            sums[node] = _gathered(terms)
    return [sums[rate] for rate in rates]


@in_bulk()
def log_rates(model: Equations) -> list[Expr]:
    """Each state's rate of change, with a population's name standing for its logarithm."""
    sums = _sums(model, _terms, partial(_collapse, divisor=True))
    per_capita = (
        Term(powers={name(id): MINUS_ONE} if s.is_population else {}) for id, s in model.states.items()
    )
    return [_value([term * each for term in terms]) for terms, each in zip(sums, per_capita, strict=True)]


@in_bulk()
def scaled_values(model: Equations) -> list[tuple[Expr, Expr]]:
    """Each rate itself, in the same names, as `digits * exp(exponent)`; but for a population's, as digits."""
    pairs = zip(model.states.values(), _sums(model, _exact_terms, _exactly), strict=True)
    terms = (_exactly(terms) if state.is_population else Term(factor=_value(terms)) for state, terms in pairs)
    return [(_digits(term), term.exponent()) for term in terms]
