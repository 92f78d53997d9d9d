"""XPPAUT's formulas as expression graphs, with the file's own functions written out."""

import math
import re
from functools import partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import ClassVar

from ecosweep.formats.xpp.arithmetic import erfc, is_zero
from ecosweep.formats.xpp.statements import MISSING_FUNCTIONS, Line, Statements
from ecosweep.language.expressions import (
    FUNCTIONS,
    Expr,
    call,
    evaluate,
    name,
    number,
    replace,
    substitute,
    walk,
)
from ecosweep.language.parser import COMPARISON, NAME, NUMBER, POWER, PRECEDENCE, PRODUCT, SIGN, SUM, Parser
from ecosweep.messages import limits
from ecosweep.messages.keys import advice, shown

_ZERO = number(0)
_SHIFT, _COUNTER = "shift", "i'"
_COMPARISONS = [op for op, binding in PRECEDENCE.items() if binding == COMPARISON]


class Formulas:
    """Reads the formulas of one file. Names come out as their declarations spell them."""

    def __init__(self, found: Statements) -> None:
        declared = found.rates | found.parameters | found.fixed | found.derived
        self.spellings = {id: line.name for id, line in declared.items()}
        self.numbers = {
            line.name: float(line.text) for line in found.fixed.values() if re.fullmatch(NUMBER, line.text)
        }
        self.auxiliary = found.auxiliary
        constants = dict.fromkeys(found.constants)
        sorts = found.rates, constants, [id for id in found.fixed if id not in constants]
        rows = ([self.spellings[id] for id in sort] for sort in sorts)
        #: Each name that `shift` may start from: its place, and the names of its sort in the file's order.
        self._rows = {id: (i, row) for row in rows for i, id in enumerate(row)}
        self.functions: dict[str, tuple[int, Expr]] = {}
        #: Where XPPAUT's order of operations is not the usual one.
        self.surprises: dict[str, str] = {}
        self.work = 0
        calls = {
            id: [
                other
                for other in re.findall(rf"(?<!\w)({NAME})\s*\(", line.text.lower())
                if other in found.functions
            ]
            for id, line in found.functions.items()
        }
        try:
            order = list(TopologicalSorter(calls).static_order())
        except CycleError as error:
            line = found.functions[error.args[1][0]]
            raise line.key.error(f"defines {shown(line.name)} through itself. Break the cycle.") from None
        for id in order:
            line = found.functions[id]
            self.functions[id] = len(line.arguments), _Parser(line, self).parse()

    def read(self, line: Line) -> Expr:
        """Its shifts are made last, since a sum or a function's argument may say how far they go."""
        formula = _Parser(line, self).parse()
        shifts = {node: self._shifted(node, line) for node in walk([formula]) if node.op == _SHIFT}
        return replace([formula], shifts)[0] if shifts else formula

    def _shifted(self, shift: Expr, line: Line) -> Expr:
        first, distance = shift.args
        place, row = self._rows.get(first.id, (0, []))
        place += self.whole(distance, line, "the distance of a shift")
        if not 0 <= place < len(row):
            raise line.key.error(
                "has a shift that leaves the states, the fixed quantities or the parameters. "
                "Start from one of them, and stay among its sort."
            )
        return name(row[place])

    def whole(self, expression: Expr, line: Line, what: str) -> int:
        """Rounded towards zero, as XPPAUT does."""
        known = all(x.op != _SHIFT and (not x.id or x.id in self.numbers) for x in walk([expression]))
        if known and math.isfinite(value := float(evaluate([expression], self.numbers)[0])):
            return int(value)
        raise line.key.error(
            f"has an array operation where {what} is not a constant. Write it with numbers, or with "
            "names that are declared by number and not by par."
        )

    def spend(self, operations: int, line: Line) -> None:
        """Functions of functions can double in size with every line."""
        self.work += operations
        if self.work > limits.OPERATIONS:
            raise line.key.error(
                "takes the formulas, with their functions written out, past the limit of "
                f"{limits.OPERATIONS:,} operations. Use a smaller model."
            )


def _argument(place: int) -> str:
    # A space keeps these apart from the file's names.
    return f"argument {place}"


class _Parser(Parser):
    # As found by running XPPAUT: comparisons bind like powers, and both group from the left.
    precedence: ClassVar = PRECEDENCE | dict.fromkeys(_COMPARISONS, POWER) | {"|": SUM, "&": PRODUCT}

    def __init__(self, line: Line, formulas: Formulas) -> None:
        super().__init__(line.text, line.key)
        self.line, self.formulas, self.summing = line, formulas, False
        formulas.spend(len(self.tokens), line)

    def binary(self, op: str, left: Expr) -> Expr:
        start = self.position
        right = self.expression(self.precedence[op] + 1)
        if op in _COMPARISONS and self._beside_arithmetic(start):
            self.formulas.surprises[self.key.path] = "a comparison binds tighter than + - * /"
        if op == self.next.text == "^":
            self.formulas.surprises[self.key.path] = "a^b^c is (a^b)^c"
        if op in "&|":
            truths = (side if side.op in _COMPARISONS else call("!=", side, _ZERO) for side in (left, right))
            return call("*" if op == "&" else "max", *truths)
        if op == "/" and all(is_zero(side, self.formulas.numbers) for side in (right, left)):
            return _ZERO
        return call(op, left, right)

    def _beside_arithmetic(self, right: int) -> bool:
        """Whether an arithmetic operator touches the comparison whose right side starts at this token."""
        before, depth = right - 2, 0
        while (depth := depth + {")": 1, "(": -1}.get(self.tokens[before].text, 0)) > 0:
            before -= 1
        before -= 1 + (self.tokens[before].text == "(" and self.tokens[before - 1].kind == "name")
        return not {self.tokens[before].text, self.next.text}.isdisjoint("+-*/^")

    def signed(self, weakest: int) -> Expr:
        if self.next.text.lower() == "not":
            self.position += 1
            return call("==", self.expression(SIGN), _ZERO)
        return super().signed(weakest)

    def variable(self, id: str) -> Expr:
        plain, spellings = id.lower(), self.formulas.spellings
        if plain == "i" and self.summing and self.take("'"):
            return name(_COUNTER)
        if plain in self.line.arguments:
            return name(_argument(self.line.arguments.index(plain)))
        if plain in spellings or plain == "t":
            return name(spellings.get(plain, plain))
        if plain == "pi":
            return number(math.pi)
        if plain in self.formulas.auxiliary:
            hint = "An aux quantity is only for output: define it again, without aux."
        else:
            hint = advice(id, spellings.values(), "known names")
        raise self.key.error(f"uses {shown(id)}, which is not defined. {hint}")

    def function(self, id: str) -> Expr:
        plain, own = id.lower(), self.formulas.functions
        if plain in own:
            wanted, body = own[plain]
            args = self.count(id, self.arguments(), wanted)
            self.formulas.spend(sum(1 for _ in walk([body])), self.line)
            return substitute([body], {_argument(i): arg for i, arg in enumerate(args)})[0]
        if plain == "if":
            test = self.count(id, self.arguments(), 1)
            return call("where", *test, self._branch("then"), self._branch("else"))
        if plain == _SHIFT:
            return call(_SHIFT, *self.count(id, self.arguments(), 2))
        if plain == "sum":
            return self.sum()
        if plain == "erfc":
            return erfc(*self.count(id, self.arguments(), 1))
        if plain in MISSING_FUNCTIONS:
            raise self.key.error(f"calls {plain}, which is not supported. Write it with other functions.")
        if plain not in (*FUNCTIONS, "flr", "ln"):
            hint = advice(id, [*own, *FUNCTIONS], "functions")
            raise self.key.error(f"calls {shown(id)}, which is not a function. A product needs a *. {hint}")
        return super().function("floor" if plain == "flr" else plain)

    def sum(self) -> Expr:
        ends = self.count("sum", self.arguments(), 2)
        if self.summing:
            raise self.key.error("has a sum inside a sum, which share i'. Make the inner a fixed quantity.")
        first, last = (self.formulas.whole(end, self.line, "an end of a sum") for end in ends)
        self.summing = True
        body, self.summing = self._branch("of", "sum(0,9)of(i')"), False
        self.formulas.spend(max(last - first + 1, 0) * sum(1 for _ in walk([body])), self.line)
        terms = [substitute([body], {_COUNTER: number(i)})[0] for i in range(first, last + 1)]
        return reduce(partial(call, "+"), terms) if terms else _ZERO

    def _branch(self, word: str, form: str = "if(a)then(b)else(c)") -> Expr:
        if self.next.text.lower() != word or self.tokens[self.position + 1].text != "(":
            raise self.error(f'lacks "{word}("', f"Write {form}.")
        self.position += 2
        return self.count(word, self.arguments(), 1)[0]
