"""Text to expression graphs, by precedence climbing. Nothing is ever run as Python."""

import math
import re
from itertools import accumulate
from typing import ClassVar, NamedTuple

from ecosweep.language.expressions import FUNCTIONS, Expr, call, name, number
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, advice, shown

#: What word processors and PDFs put in place of the keyboard's characters.
MINUSES = "−–—‐‑﹣－"
KEYBOARD = str.maketrans(
    dict.fromkeys(MINUSES, "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")

NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<symbol>\*\*|[<>=!]=|\S)")

COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 7)
PRECEDENCE = {
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON),
    **{"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER},
}

#: The operations of `A[i, j]` and of `sum(j in species, ...)`, which last until `indices` writes them out.
ENTRY, SUM_OVER = "[]", "sum"

# Other languages' spellings. They are understood before a bracket, and are not reserved as names.
_ALIASES = {
    **{"ln": "log", "pow": "^", "heaviside": "heav", "minimum": "min", "maximum": "max", "ifelse": "where"},
    **{f"arc{function[1:]}": function for function in ("asin", "acos", "atan", "atan2")},
}
# What XPPAUT, SBML, deSolve and others call a state's past value.
_DELAYS = ("delay", "delayed", "lag", "lagged", "lagvalue", "lagderiv", "past", "pastvalue", "history")
_HINTS = {
    "[": "Use round brackets.",
    "{": "Use round brackets.",
    "=": "Write only the right-hand side, or == to compare.",
    "%": "Write mod(a, b).",
    ",": "Decimals take a point, and commas only separate a function's arguments.",
    ".": "Write functions without a prefix, as in exp(x).",
    ")": "No bracket is open there.",
}


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def negative(operand: Expr) -> Expr:
    return number(0.0 - operand.value) if operand.op == "number" else call("neg", operand)


class Parser:
    """Reads one expression. A subclass may change the operators and what names and calls mean."""

    precedence: ClassVar[dict[str, int]] = PRECEDENCE

    def __init__(self, text: str, key: Key) -> None:
        key.within(len(text), limits.EXPRESSION_LENGTH, "characters", "Split it into definitions.")
        plain = text.translate(KEYBOARD)
        self.text = re.sub(f"⁻?[{_RAISED}]+", lambda raised: "^" + raised[0].translate(_LOWERED), plain)
        self.key = key
        self.tokens = [
            Token(str(found.lastgroup), "^" if found[0] == "**" else found[0], found.start())
            for found in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(Token("end", "", len(self.text)))
        self.position = self.depth = 0

    def parse(self) -> Expr:
        if self.next.kind == "end":
            raise self.key.error("is empty. Write an expression or a number.")
        brackets = accumulate(
            (token.text in ("(", "[")) - (token.text in (")", "]")) for token in self.tokens
        )
        if max(brackets) > limits.NESTING:
            raise self.too_deep()
        try:
            result = self.expression()
        except RecursionError:  # the caller's own stack was deep
            raise self.too_deep() from None
        self.expect("")
        return result

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, text: str) -> bool:
        found = self.next.text == text
        self.position += found
        return found

    def expect(self, text: str) -> None:
        if self.take(text):
            return
        token = self.next
        if token.kind == "end":
            raise self.error(f'lacks a "{text}"', "Close every bracket." if text in ")]" else "Add it.")
        if token.kind != "symbol" or token.text == "(":
            raise self.error(f"lacks an operator before {shown(token.text)}", "Write products with *.")
        raise self.unexpected("Remove it, or put an operator there.")

    def error(self, problem: str, remedy: str) -> InputError:
        column = self.next.column
        excerpt = ("..." if column > 40 else "") + self.text[max(0, column - 40) :]
        place = "the end" if self.next.kind == "end" else f"character {column + 1}"
        return self.key.error(f"{problem} at {place} of {shown(excerpt, 80)}. {remedy}")

    def too_deep(self) -> InputError:
        return self.key.error(
            f"is nested past the limit of {limits.NESTING} levels. Split it into definitions."
        )

    def unexpected(self, remedy: str) -> InputError:
        return self.error(f"has an unexpected {shown(self.next.text)}", _HINTS.get(self.next.text, remedy))

    def expression(self, weakest: int = COMPARISON) -> Expr:
        """As much as is joined by operators that bind at least as tightly as `weakest`."""
        self.depth += 1
        if self.depth > 2 * limits.NESTING:  # a bracket and the operator before it count one each
            raise self.too_deep()
        left = self.signed(weakest)
        while self.precedence.get(op := self.next.text, 0) >= weakest:
            self.position += 1
            left = self.binary(op, left)
        self.depth -= 1
        return left

    def binary(self, op: str, left: Expr) -> Expr:
        right = self.expression(POWER if op == "^" else self.precedence[op] + 1)
        if self.precedence[op] == self.precedence.get(self.next.text) == COMPARISON:
            raise self.error("chains two comparisons", "Write (a < x)*(x < b).")
        return call(op, left, right)

    def signed(self, weakest: int) -> Expr:
        if self.take("-"):
            return negative(self.expression(SIGN))
        return self.expression(SIGN) if self.take("+") else self.atom()

    def atom(self) -> Expr:
        token = self.next
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind == "end":
            raise self.error("stops short", "A name or a number must follow.")
        if token.kind == "symbol":
            raise self.error(f"has an unexpected {shown(token.text)}", "A name or a number belongs there.")
        if token.kind == "number" and not math.isfinite(float(token.text)):
            raise self.error(f"has the number {shown(token.text)}", "Numbers must be below 1.8e308.")
        self.position += 1
        if token.kind == "number":
            return number(float(token.text))
        return self.function(token.text) if self.take("(") else self.variable(token.text)

    def variable(self, id: str) -> Expr:
        if id in FUNCTIONS:
            raise self.key.error(f'uses the function "{id}" without brackets. Write {id}(...).')
        if self.take("["):
            return call(ENTRY, name(id), *self.arguments("]"))
        return number(math.pi) if id == "pi" else name(id)

    def arguments(self, closing: str = ")") -> list[Expr]:
        args = [self.expression()]
        while self.take(","):
            args.append(self.expression())
        self.expect(closing)
        return args

    def count(self, id: str, args: list[Expr], wanted: int) -> list[Expr]:
        if len(args) != wanted:
            raise self.key.error(f"calls {id} with {len(args)} argument(s), but it takes {wanted}.")
        return args

    def function(self, id: str) -> Expr:
        if id == SUM_OVER:
            return self.sum()
        op = _ALIASES.get(id, id)
        if op not in FUNCTIONS and op != "^":
            inside = [token.text for token in self.tokens[self.position : self.position + 2]]
            if id.lower() in _DELAYS or inside == ["t", "-"]:
                raise self.key.error(
                    f"has {id}(...), and delays are not supported. A chain of stages can stand in for one."
                    + " If it is a product, it needs a *." * (id.lower() not in _DELAYS)
                )
            hint = advice(id, FUNCTIONS, "functions")
            raise self.key.error(f"calls {shown(id)}, which is not a function. A product needs a *. {hint}")
        args = self.arguments()
        while op in ("min", "max") and len(args) > 2:
            args[:2] = [call(op, *args[:2])]
        return call(op, *self.count(id, args, 2 if op == "^" else FUNCTIONS[op][0]))

    def sum(self) -> Expr:
        head = self.tokens[self.position : self.position + 4]
        if [x.kind for x in head[::2]] != ["name"] * 2 or [x.text for x in head[1::2]] != ["in", ","]:
            raise self.error("does not say what it sums over", "Write sum(j in species, N[j]).")
        self.position += 4
        return call(SUM_OVER, name(head[0].text), name(head[2].text), *self.count("sum", self.arguments(), 1))


def parse(text: str, key: Key) -> Expr:
    return Parser(text, key).parse()
