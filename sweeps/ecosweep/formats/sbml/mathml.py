"""libSBML's trees of MathML as expression graphs, with the file's functions written out."""

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from typing import Any

import libsbml

from ecosweep.formats.sbml.document import place
from ecosweep.formats.sbml.operators import OPERATORS
from ecosweep.formats.sbml.screening import refusal
from ecosweep.language.algebra import ONE, ZERO
from ecosweep.language.expressions import Expr, call, name, number, substitute, walk
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, advice, shown

#: A node of this operation stands for the rate of change of its argument, until that is known.
RATE_OF = "rateOf"

_CONSTANTS = {
    libsbml.AST_NAME_TIME: name("t"),
    # The value that the standard fixes, which is older than today's.
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
}


class Reader:
    def __init__(self, model: Any, source: str, marks: Mapping[str, str]) -> None:
        self._source, self._marks = source, marks
        self._definitions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        #: Each function that has been called: its arguments and its body.
        self._functions: dict[str, tuple[list[str], Expr]] = {}
        self._operations = 0

    def read(self, tree: Any, symbols: Mapping[str, Expr], key: Key) -> Expr:
        """`symbols` says what each id stands for."""
        self._define(self._calls(tree, key))
        return self._expression(tree, symbols, key)

    def _calls(self, tree: Any, key: Key) -> set[str]:
        """The functions that a formula needs, and that are not yet read."""
        called = {node.getName() or "" for node in _nodes(tree) if node.getType() == libsbml.AST_FUNCTION}
        for id in sorted(called - self._definitions.keys()):
            hint = advice(id, self._definitions, "functions")
            raise key.error(f"calls {shown(id)}, which is not defined. {hint}")
        return called - self._functions.keys() - self._marks.keys()

    def _define(self, wanted: set[str]) -> None:
        """Only what is called is read: a file may carry a library of functions that we could not run."""
        needs: dict[str, list[str]] = {}
        waiting = sorted(wanted)
        while waiting:
            if (id := waiting.pop()) not in needs:
                definition = self._definitions[id]
                key = place(self._source, definition)
                if definition.getBody() is None:
                    raise key.error("is called, but has no formula. Add one.")
                needs[id] = sorted(self._calls(definition.getBody(), key))
                waiting += needs[id]
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            key = place(self._source, self._definitions[error.args[1][0]])
            raise key.error("calls itself, which SBML forbids. Break the circle.") from None
        for id in order:
            definition = self._definitions[id]
            ids = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
            if len(set(ids)) < len(ids):
                raise place(self._source, definition).error("has two arguments of one name. Rename one.")
            # By position, so that an argument called t is not the time.
            symbols = {id: name(f"#{i}") for i, id in enumerate(ids)}
            body = self._expression(definition.getBody(), symbols, place(self._source, definition))
            self._functions[id] = [f"#{i}" for i in range(len(ids))], body

    def _expression(self, tree: Any, symbols: Mapping[str, Expr], key: Key) -> Expr:
        stack: list[Expr] = []
        for node in reversed(list(_nodes(tree))):
            args = [stack.pop() for _ in range(node.getNumChildren())][::-1]
            stack.append(self._node(node, args, symbols, key))
        return stack[0]

    def _node(self, node: Any, args: list[Expr], symbols: Mapping[str, Expr], key: Key) -> Expr:
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return number(key.number(_value(node)))
        id = node.getName() or node.getOperatorName() or ""
        if kind == libsbml.AST_NAME:
            if id not in symbols:
                raise key.error(f"uses {shown(id)}, which is not defined. {advice(id, symbols, 'ids here')}")
            return symbols[id]
        mark = self._marks.get(id) if kind == libsbml.AST_FUNCTION else None
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise refusal(key, "a delay", "Replace it by a chain of intermediate species.")
        if mark == "random":
            raise refusal(key, f"a random number ({shown(id)})", "Replace it by a parameter, and sweep that.")
        if kind == libsbml.AST_FUNCTION_RATE_OF or mark == RATE_OF:
            _count(id, args, 1, 1, key)
            return call(RATE_OF, *args)
        if kind == libsbml.AST_FUNCTION:
            return self._call(id, args, key)
        if id not in OPERATORS or kind == libsbml.AST_CSYMBOL_FUNCTION:
            raise refusal(key, f"the operator {shown(id)}", "Write it with those of core SBML.")
        fewest, most, function = OPERATORS[id]
        _count(id, args, fewest, most, key)
        return function(*args)

    def _call(self, id: str, args: list[Expr], key: Key) -> Expr:
        slots, body = self._functions[id]
        _count(id, args, len(slots), len(slots), key)
        # Functions that each call the last one twice double in size.
        self._operations += sum(bool(node.args) for node in walk([body]))
        if self._operations > limits.OPERATIONS:
            raise key.error(f"takes the model past the limit of {limits.OPERATIONS:,} operations.")
        return substitute([body], dict(zip(slots, args, strict=True)))[0]


def _nodes(tree: Any) -> Iterator[Any]:
    """Each node before its children, and those from the last. Not recursive, since a long sum is deep."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        stack += map(node.getChild, range(node.getNumChildren()))


def _value(node: Any) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        # libSBML's product of the two can be a digit off.
        return float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}")
    return node.getValue()


def _count(id: str, args: list[Expr], fewest: int, most: float, key: Key) -> None:
    if not fewest <= len(args) <= most:
        wanted = fewest if len(args) < fewest else most
        raise key.error(f"calls {shown(id)} with {len(args)} argument(s). Give it {wanted}.")
