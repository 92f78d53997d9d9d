"""Expression graphs as LaTeX for the eye, in the part of it that both MathJax and KaTeX know."""

import re
from collections import Counter
from collections.abc import Iterable

from ecosweep.language.expressions import Expr, call, name, rebuilt, walk
from ecosweep.language.parser import ATOM, COMPARISON, ENTRY, POWER, PRODUCT, SIGN, SUM, SUM_OVER
from ecosweep.language.printer import Printer, numeral

# In characters, roughly: a line of a notebook, and the longest name that is shown whole.
_WIDTH, _NAME_WIDTH = 80, 32
_LINES = 4
#: Stands for what is left out. No user's name is spelt so.
_DOTS = name("...")

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau upsilon phi chi "  # noqa: SIM905
    "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split()
)
_LETTERS = dict(zip("αβγδεζηθικλμνξρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK, strict=True))
_RELATIONS = {"<": "<", ">": ">", "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_AROUND = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor "),
    "ceil": (r"\left\lceil ", r"\right\rceil "),
}
_FUNCTIONS = {
    **{"log": r"\ln", "log2": r"\log_{2}", "log10": r"\log_{10}"},
    **{f"a{function}": rf"\arc{function}" for function in ("sin", "cos", "tan")},
}


class Latex(Printer):
    """`ids` are all the names in use. Those that would look alike, as k1 and k_1 do, are set as typed."""

    def __init__(self, ids: Iterable[str] = ()) -> None:
        super().__init__()
        self._looks = Counter(map(_symbol, set(ids)))
        #: What ends in a sum over an index, which would seem to take in a further factor.
        self._open: set[Expr] = set()

    def lines(self, root: Expr) -> list[str]:
        """Broken between its terms. What would still not fit is left out, and marked by dots."""
        terms = []
        while root.op in ("+", "-"):
            terms.append((root.op, root.args[1]))
            root = root.args[0]
        first, used = _shortened(root)
        lines = [self.show(first)]
        for done, (sign, whole) in enumerate(reversed(terms)):
            term, width = _shortened(whole)
            if (used := used + width + 2) > _WIDTH:
                if len(lines) == _LINES:
                    lines[-1] += rf" {sign} \cdots\ (\text{{{len(terms) - done} more}})"
                    break
                lines.append("{}")
                used = width
            self.show(node := call(sign, _DOTS, term))
            lines[-1] += f" {sign} {self.sides(node)[1]}"
        return lines

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)"

    def written(self, node: Expr) -> tuple[str, int]:
        op, args = node.op, [self.operand(arg) for arg in node.args]
        if op == "number":
            return _number(node.value)
        if op == "name":
            symbol = r"\cdots " if node is _DOTS else _symbol(node.id)
            return symbol if self._looks[symbol] < 2 else _upright(node.id, "mathtt"), ATOM
        if op == ENTRY:
            return f"{{{args[0]}}}_{{{','.join(args[1:])}}}", ATOM
        if op == SUM_OVER:
            self._open.add(node)
            return rf"\sum_{{{args[0]} \in {args[1]}}} {self._factor(node.args[2])}", PRODUCT
        if op == "neg":
            self._open.update([node] if node.args[0] in self._open else [])
            return "-" + self._factor(node.args[0]), SIGN
        if op == "*":
            return self._product(node), PRODUCT
        if op == "/":
            return rf"\frac{{{args[0]}}}{{{args[1]}}}", POWER
        if op == "^":
            return f"{self.operand(node.args[0], ATOM)}^{{{args[1]}}}", POWER
        if op in _RELATIONS:
            # Iverson's bracket: a comparison is 1 or 0.
            return rf"\left[{self._condition(node)}\right]", ATOM
        if op == "where":
            test = self._condition(node.args[0])
            cases = rf"{args[1]} & \text{{if }} {test} \\ {{}}{args[2]} & \text{{otherwise}}"
            return rf"\begin{{cases}} {cases} \end{{cases}}", COMPARISON
        if op in _AROUND:
            return args[0].join(_AROUND[op]), POWER if op == "sqrt" else ATOM
        if op in ("+", "-"):
            return super().written(node)
        return _FUNCTIONS.get(op, rf"\operatorname{{{op}}}") + self.bracketed(", ".join(args)), POWER

    def _factor(self, node: Expr) -> str:
        return self.operand(node, ATOM if self.done[node][1] == SIGN else PRODUCT)

    def _product(self, node: Expr) -> str:
        first, last = node.args
        left, right = self.operand(first, ATOM if first in self._open else PRODUCT), self._factor(last)
        self._open.update([node] if last in self._open else [])
        # Side by side, 2 and 3 would be 23, 2 and a third their sum, and two words one.
        ends = last, first.args[1] if first.op == "*" else first
        words = any(self.operand(end).startswith(r"\math") for end in ends)
        return left + (r" \cdot " if words or re.match(r"(\\frac\{)?\d", right) else r"\,") + right

    def _condition(self, test: Expr) -> str:
        if test.op in _RELATIONS:
            return f" {_RELATIONS[test.op]} ".join(self.operand(arg, SUM) for arg in test.args)
        return rf"{self.operand(test, SUM)} \neq 0"


def _number(value: float) -> tuple[str, int]:
    digits, _, exponent = numeral(value).partition("e")
    if exponent and digits == "1":
        return f"10^{{{int(exponent)}}}", POWER
    if exponent:
        return rf"{digits} \times 10^{{{int(exponent)}}}", SIGN if value < 0 else PRODUCT
    return r"\pi " if digits == "pi" else digits, SIGN if value < 0 else ATOM


def _symbol(id: str) -> str:
    """What follows the first _ is a subscript, and so are the digits after a single letter."""
    head, *tails = numbered.groups() if (numbered := re.fullmatch(r"([^\W\d_]+)(\d+)", id)) else id.split("_")
    if (
        len(id) > _NAME_WIDTH
        or not all([head, *tails])
        or (numbered and len(head) > 1 and head not in _GREEK)
    ):
        return _upright(id)
    return _word(head) + (f"_{{{','.join(map(_word, tails))}}}" if tails else "")


def _word(text: str) -> str:
    if (greek := _LETTERS.get(text, text)) in _GREEK:
        return f"\\{greek} "
    return text if text.isascii() and (len(text) == 1 or text.isdigit()) else _upright(text)


def _upright(id: str, font: str = "mathrm") -> str:
    """Of the characters that a name may have, only _ means anything to LaTeX."""
    half = _NAME_WIDTH // 2
    text = id if len(id) <= _NAME_WIDTH else rf"{id[:half]}\ldots {id[-half:]}"
    return f"\\{font}{{" + text.replace("_", r"\_") + "}"


def _shortened(root: Expr) -> tuple[Expr, int]:
    """With dots for the ends of long sums and for the largest parts of anything else; and its width."""
    new: dict[Expr, Expr] = {}
    widths = {_DOTS: 3}

    def width(node: Expr) -> int:
        if not node.args:
            return min(len(node.id or numeral(node.value)), _NAME_WIDTH)
        parts = [widths[arg] for arg in node.args]
        if node.op in ("/", "where"):  # stacked
            return max(parts) + 1 + (min(parts) + 8) * (node.op == "where")
        return sum(parts) + {"*": 0, "^": 0, ENTRY: 0, "+": 2, "-": 2}.get(node.op, 4)

    for node in walk([root]):
        short = rebuilt(node, new)
        if short.op in ("+", "-") and short.args[0].op in ("+", "-") and short.args[0].args[1] is _DOTS:
            short = short.args[0]
        elif short.op in ("+", "-") and width(short) > _WIDTH:
            short = call(short.op, short.args[0], _DOTS)
        if width(short) > 2 * _WIDTH:
            largest = max(short.args, key=widths.__getitem__)
            short = call(short.op, *(_DOTS if arg is largest else arg for arg in short.args))
        new[node], widths[short] = short, width(short)
    return new[root], widths[new[root]]
