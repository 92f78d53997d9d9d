"""Expression graphs to text that parses back to the same graph."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import count

from ecosweep.language.expressions import Expr, call, name, walk
from ecosweep.language.parser import ATOM, COMPARISON, ENTRY, POWER, PRECEDENCE, SIGN, SUM, SUM_OVER

# A part of more operations than this gets a name of its own: if it is used twice, and in any case.
_SHARED_SIZE, _LONE_SIZE = 8, 90
# A name counts as one more operation for every so many characters, so that no text passes its limit.
_LONG_NAME = 101


def numeral(value: float) -> str:
    return "pi" if value == math.pi else repr(value + 0.0).removesuffix(".0")


class Printer:
    """Writes expressions as trees. A subclass may change the notation."""

    def __init__(self) -> None:
        #: Each node's text, and how tightly that holds together.
        self.done: dict[Expr, tuple[str, int]] = {}

    def show(self, root: Expr) -> str:
        for node in walk([root], self.done):
            self.done[node] = self.written(node)
        return self.done[root][0]

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def operand(self, node: Expr, weakest: int = COMPARISON) -> str:
        text, binding = self.done[node]
        return text if binding >= weakest else self.bracketed(text)

    def sides(self, node: Expr) -> tuple[str, str]:
        """The operands of a binary operator, with the brackets that they need."""
        binding, (left, right) = PRECEDENCE[node.op], node.args
        return (
            self.operand(left, binding + (binding in (COMPARISON, POWER))),
            self.operand(right, ATOM if self.done[right][1] == SIGN else binding + 1),
        )

    def written(self, node: Expr) -> tuple[str, int]:
        if node.op == "number":
            return numeral(node.value), SIGN if node.value < 0 else ATOM
        if node.op == "name":
            return node.id, ATOM
        if node.op == "neg":
            return "-" + self.operand(node.args[0], POWER), SIGN
        if node.op == ENTRY:
            return f"{node.args[0].id}[{', '.join(map(self.operand, node.args[1:]))}]", ATOM
        if node.op == SUM_OVER:
            return "sum({} in {}, {})".format(*map(self.operand, node.args)), ATOM
        if (binding := PRECEDENCE.get(node.op)) is not None:
            return (f" {node.op} " if binding <= SUM else node.op).join(self.sides(node)), binding
        return f"{node.op}({', '.join(map(self.operand, node.args))})", ATOM


def show(root: Expr) -> str:
    """The expression as a tree. A graph with much sharing must go through `abbreviated` first."""
    return Printer().show(root)


def abbreviated(roots: Sequence[Expr], taken: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """The expressions' texts, and definitions, under new names, of their long or repeated parts."""
    nodes = list(walk(roots))
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    fresh: Iterable[str] = (id for n in count(1) if (id := f"part{n}") not in taken)
    new: dict[Expr, Expr] = {}
    sizes: dict[Expr, int] = {}
    definitions = {}
    for node in nodes:
        new[node] = call(node.op, *(new[arg] for arg in node.args)) if node.args else node
        sizes[node] = bool(node.args) + len(node.id) // _LONG_NAME + sum(sizes[arg] for arg in node.args)
        if sizes[node] > (_SHARED_SIZE if uses[node] > 1 else _LONE_SIZE):
            id = next(iter(fresh))
            definitions[id] = show(new[node])
            new[node], sizes[node] = name(id), 0
    return [show(new[root]) for root in roots], definitions


def stored_text(stored: str | float) -> str:
    return stored if isinstance(stored, str) else numeral(stored)


def range_text(ends: Sequence[str | float]) -> str:
    return f"[{stored_text(ends[0])}, {stored_text(ends[1])}]"
