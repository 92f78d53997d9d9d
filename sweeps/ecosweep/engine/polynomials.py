"""A large model's rates as weighted sums of products, factored so that a web's links become a matrix.

`r_i*(1 - sum of (a + b*z_ij)*N_j)`, with `a` and `b` swept, is rebuilt as `a` and `b` times two sums whose
weights are plain numbers: the same at every point.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from ecosweep.language.algebra import ONE, ZERO, add, multiply
from ecosweep.language.expressions import Expr, call, evaluate, in_bulk, number, rebuilt, walk
from ecosweep.language.logarithms import LARGEST_EXPONENT

# A sum of so few swept terms is multiplied out over a density, and a factor of so many terms is taken out.
SHORT, COMMON = 3, 2


class Node(NamedTuple):
    """`op` is an operation of the language, or `sum`, or a leaf: `state`, `coefficient` or `number`."""

    op: str
    args: tuple[int, ...] = ()
    #: A sum's weights and then its constant term; a leaf's place or value; a whole power's exponent.
    numbers: tuple[float, ...] = ()


#: The weight of each product of nodes.
Polynomial = dict[tuple[int, ...], float]


@in_bulk()
def with_numbers(roots: Sequence[Expr], values: Mapping[str, float]) -> list[Expr]:
    """With these values for names, all that is then known worked out, and no link whose strength is zero."""
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        if not node.args:
            new[node] = number(values[node.id]) if node.id in values else node
            continue
        op, args = node.op, [new[arg] for arg in node.args]
        if op == "+":
            new[node] = add(*args)
        elif op == "*":
            new[node] = ZERO if ZERO in args else multiply(*args)
        elif all(arg.op == "number" for arg in args):
            new[node] = number(evaluate([call(op, *args)], {})[0])
        elif op == "where" and args[0].op == "number":
            new[node] = args[1 if args[0].value else 2]
        elif (op == "-" and args[1] is ZERO) or (op in ("/", "^") and args[1] is ONE):
            new[node] = args[0]
        else:
            new[node] = ZERO if op == "/" and args[0] is ZERO else rebuilt(node, new)
    return [new[root] for root in roots]


def _plus(a: Polynomial, b: Polynomial, sign: float = 1.0) -> Polynomial:
    both = dict(a)
    for product, weight in b.items():
        both[product] = both.get(product, 0.0) + sign * weight
    return both


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    """Of which one has a single term."""
    return {tuple(sorted(p + q)): v * w for p, v in a.items() for q, w in b.items()}


class Graph:
    """Nodes, each after its arguments and each once."""

    def __init__(self, coordinates: Sequence[Expr], populations: Sequence[bool]) -> None:
        self.nodes: list[Node] = []
        #: What the host works out for each point.
        self.hoisted: list[Expr] = []
        self._places: dict[Node, int] = {}
        self._coefficients: dict[Expr, int] = {}
        self._known: dict[Expr, Polynomial] = {
            x: {(self._node("state", (), (i,)),): 1.0} for i, x in enumerate(coordinates)
        }
        self._varying = set(coordinates)
        self._logs = {i for i, is_one in enumerate(populations) if is_one}
        self._densities: set[int] = set()

    def _node(self, op: str, args: tuple[int, ...] = (), numbers: tuple[float, ...] = ()) -> int:
        node = Node(op, args, numbers)
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return self._places[node]

    def coefficient(self, value: Expr) -> int:
        if value not in self._coefficients:
            self._coefficients[value] = self._node("coefficient", (), (len(self.hoisted),))
            self.hoisted.append(value)
        return self._coefficients[value]

    def _product(self, factors: tuple[int, ...]) -> int:
        return reduce(lambda a, b: self._node("*", (a, b)), factors)

    def _sum(self, terms: Polynomial) -> int:
        """By Horner's rule, the commonest factor first."""
        terms, parts = {product: weight for product, weight in terms.items() if weight}, Counter[int]()
        constant = terms.pop((), 0.0)
        while counts := Counter(factor for product in terms if len(product) > 1 for factor in set(product)):
            factor, count = max(counts.items(), key=lambda item: (item[1], -item[0]))
            if count < COMMON:
                break
            inner = {}
            for product in [product for product in terms if factor in product and len(product) > 1]:
                place = product.index(factor)
                inner[product[:place] + product[place + 1 :]] = terms.pop(product)
            parts[self._node("*", (factor, self._sum(inner)))] += 1
        weights: dict[int, float] = dict(parts)
        for product, weight in terms.items():
            node = self._product(product)
            weights[node] = weights.get(node, 0.0) + weight
        if not weights:
            return self._node("number", (), (constant,))
        if not constant and list(weights.values()) == [1]:
            return next(iter(weights))
        return self._node("sum", tuple(weights), (*weights.values(), constant))

    def _swept(self, node: Expr) -> Polynomial:
        """A short sum of coefficients, for an expression of the parameters alone."""
        if node.op == "number":
            return {(): node.value}
        if node not in self._known:
            terms = None
            # Only so deep: a long sum is a deep graph.
            if node.op in ("+", "-", "neg", "*", "/") and sum(1 for _ in walk([node])) < 8 * SHORT:
                terms = self._arithmetic(node.op, [self._swept(arg) for arg in node.args])
            if terms is None or len(terms) > SHORT or max(map(len, terms)) > 1:
                terms = {(self.coefficient(node),): 1.0}
            self._known[node] = terms
        return self._known[node]

    @staticmethod
    def _arithmetic(op: str, args: list[Polynomial]) -> Polynomial | None:
        """None where the result is no longer sum than its arguments make together."""
        if op in ("+", "-", "neg"):
            return _plus(args[0] if len(args) > 1 else {}, args[-1], 1.0 if op == "+" else -1.0)
        if op == "/" and list(args[1]) == [()] and args[1][()]:
            return _times(args[0], {(): 1 / args[1][()]})
        if op == "*" and (all(len(arg) == 1 for arg in args) or any(list(arg) == [()] for arg in args)):
            return _times(*args)
        return None

    def _terms(self, node: Expr) -> Polynomial:
        return self._known[node] if node in self._varying else self._swept(node)

    def _operand(self, node: Expr) -> int:
        if node in self._varying or node.op == "number":
            return self._sum(self._terms(node))
        return self.coefficient(node)

    def _powers(self, exponent: Expr) -> Polynomial | None:
        """`exp` of a sum of logarithms with positive weights, as a product. Each power serves many links."""
        for op, bound in (("max", -LARGEST_EXPONENT), ("min", LARGEST_EXPONENT)):
            if exponent.op != op or exponent.args[1] is not number(bound):
                return None
            exponent = exponent.args[0]
        terms = dict(self._terms(exponent))
        constant = terms.pop((), 0.0)
        if abs(constant) > LARGEST_EXPONENT / 4 or not all(
            len(product) == 1 and product[0] in self._logs and weight > 0 for product, weight in terms.items()
        ):
            return None
        floor = self._node("number", (), (-LARGEST_EXPONENT / 2,))
        logs = (self._node("max", (self._sum({product: weight}), floor)) for product, weight in terms.items())
        factors = tuple(sorted(self._node("exp", (log,)) for log in logs))
        return {factors: evaluate([call("exp", number(constant))], {})[0]}

    def _converted(self, node: Expr) -> Polynomial:
        op, args = node.op, node.args
        if op in ("+", "-", "neg", "*", "/"):
            parts = [self._terms(arg) for arg in args]
            if (terms := self._arithmetic(op, parts)) is not None:
                return terms
        if op == "*":
            for swept, other, part in zip(args, parts[::-1], parts, strict=True):
                if swept not in self._varying and len(other) == 1 and self._densities.issuperset(*other):
                    return _times(part, other)
            whole: Iterator[Polynomial] = (
                part if len(part) == 1 else {(self._operand(a),): 1.0}
                for a, part in zip(args, parts, strict=True)
            )
            return _times(*whole)
        if op == "/" and args[0] is not ONE:
            inverse = call("/", ONE, args[1])
            if args[1] in self._varying:
                self._known[inverse] = self._converted(inverse)
                self._varying.add(inverse)
            return self._converted(call("*", args[0], inverse))
        if op == "exp" and (terms := self._powers(args[0])):
            return terms
        if op == "^" and args[1].op == "number" and args[1].value in range(2, 65):
            return {(self._node("^", (self._operand(args[0]),), (args[1].value,)),): 1.0}
        place = self._node(op, tuple(map(self._operand, args)))
        inner = self.nodes[self.nodes[place].args[0]]
        if op == "exp" and inner.op == "max" and inner.args[0] in self._logs:
            self._densities.add(place)
        return {(place,): 1.0}

    @in_bulk()
    def add(self, roots: Sequence[Expr]) -> list[int]:
        """The nodes of these expressions."""
        for node in walk(roots, self._varying):
            if not self._varying.isdisjoint(node.args):
                self._known[node] = self._converted(node)
                self._varying.add(node)
        return [self._operand(root) for root in roots]
