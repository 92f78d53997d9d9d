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


def show(root: Expr) -> str:
    """The expression as a tree. A graph with much sharing must go through `abbreviated` first."""
    done: dict[Expr, tuple[str, int]] = {}

    def operand(node: Expr, weakest: int) -> str:
        text, binding = done[node]
        return text if binding >= weakest else f"({text})"

    for node in walk([root]):
        if node.op == "number":
            done[node] = numeral(node.value), SIGN if node.value < 0 else ATOM
        elif node.op == "name":
            done[node] = node.id, ATOM
        elif node.op == "neg":
            done[node] = "-" + operand(node.args[0], POWER), SIGN
        elif node.op == ENTRY:
            done[node] = f"{node.args[0].id}[{', '.join(done[arg][0] for arg in node.args[1:])}]", ATOM
        elif node.op == SUM_OVER:
            done[node] = "sum({} in {}, {})".format(*(done[arg][0] for arg in node.args)), ATOM
        elif (binding := PRECEDENCE.get(node.op)) is not None:
            left = operand(node.args[0], binding + (binding in (COMPARISON, POWER)))
            right = operand(node.args[1], ATOM if done[node.args[1]][1] == SIGN else binding + 1)
            done[node] = (f"{left} {node.op} {right}" if binding <= SUM else left + node.op + right), binding
        else:
            done[node] = f"{node.op}({', '.join(done[arg][0] for arg in node.args)})", ATOM
    return done[root][0]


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
