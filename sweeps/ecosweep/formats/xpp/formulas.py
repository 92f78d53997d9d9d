"""XPPAUT's formulas as expression graphs, with the file's own functions written out."""

import math
import re
from graphlib import CycleError, TopologicalSorter
from typing import ClassVar

from ecosweep.formats.xpp.arithmetic import erfc, is_zero
from ecosweep.formats.xpp.statements import MISSING_FUNCTIONS, Line, Statements
from ecosweep.language.expressions import FUNCTIONS, Expr, call, name, number, substitute, walk
from ecosweep.language.parser import COMPARISON, NAME, NUMBER, POWER, PRECEDENCE, PRODUCT, SIGN, SUM, Parser
from ecosweep.messages import limits
from ecosweep.messages.keys import advice, shown

_ZERO = number(0)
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
            self.functions[id] = len(found.functions[id].arguments), self.read(found.functions[id])

    def read(self, line: Line) -> Expr:
        return _Parser(line, self).parse()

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
        self.line, self.formulas = line, formulas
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
        if plain == "erfc":
            return erfc(*self.count(id, self.arguments(), 1))
        if plain in MISSING_FUNCTIONS:
            raise self.key.error(f"calls {plain}, which is not supported. Write it with other functions.")
        if plain not in (*FUNCTIONS, "flr", "ln"):
            hint = advice(id, [*own, *FUNCTIONS], "functions")
            raise self.key.error(f"calls {shown(id)}, which is not a function. A product needs a *. {hint}")
        return super().function("floor" if plain == "flr" else plain)

    def _branch(self, word: str) -> Expr:
        if self.next.text.lower() != word or self.tokens[self.position + 1].text != "(":
            raise self.error(f'lacks "{word}("', "Write if(a)then(b)else(c).")
        self.position += 2
        return self.count(word, self.arguments(), 1)[0]
