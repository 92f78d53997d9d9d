"""The lines of an XPPAUT file, sorted by what they declare. Formulas stay text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ecosweep.formats.text import ILLEGIBLE, check_legible, read_text
from ecosweep.formats.xpp.arrays import written_out
from ecosweep.language.parser import KEYBOARD, NAME, NUMBER
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, closest, shown

# XPPAUT knows a keyword by its first letters. Where two share them, the earlier one here is meant.
_KEYWORDS = (
    *("parameters", "init", "numbers", "auxiliary", "bdry", "bndry", "boundary", "set", "only", "options"),
    *("wiener", "markov", "table", "tabular", "volterra", "global", "special", "solve", "export"),
)
# These say how to plot, what to print, or what to solve besides the initial-value problem.
_IGNORED = ("bdry", "bndry", "boundary", "set", "only", "options")
_UNSUPPORTED = {
    "wiener": "noise (wiener)",
    "markov": "noise (a markov process)",
    "table": "a table",
    "tabular": "a table",
    "volterra": "an integral equation (volterra)",
    "global": "an event (global)",
    "special": "an array operation (special)",
    "solve": "an algebraic equation (solve)",
    "export": "an external library (export)",
}
_UNSUPPORTED_FORMS = {
    r"\bint\s*[{\[]": "an integral equation (volterra, int)",
    r"\b(delay|del_shft)\s*\(": "a delay",
    r"\b(ran|normal|poisson)\s*\(": "noise (random numbers)",
    r"\bishift\s*\(": "an array operation (ishift)",
    r"\[[^\[\]]*\]": "an array of another form than x[1..4], with [j], [j+1], [j-1] or [j*2]",
    r"^0\s*=": "an algebraic equation (0=)",
}
MISSING_FUNCTIONS = ("besselj", "bessely", "besseli", "lgamma", "hom_bcs")
# Functions of our language and not of XPPAUT's, where they are free to be names.
_OURS_ALONE = ("floor", "ceil", "where", "expm1", "log1p", "log2")


class Line(NamedTuple):
    """A name as it is spelt there, and the text that it is given."""

    name: str
    text: str
    key: Key
    arguments: tuple[str, ...] = ()


@dataclass
class Statements:
    """Each dictionary is keyed by the name in lower case."""

    description: str = ""
    rates: dict[str, Line] = field(default_factory=dict)
    parameters: dict[str, Line] = field(default_factory=dict)
    #: Fixed quantities and numbers.
    fixed: dict[str, Line] = field(default_factory=dict)
    derived: dict[str, Line] = field(default_factory=dict)
    functions: dict[str, Line] = field(default_factory=dict)
    auxiliary: dict[str, Line] = field(default_factory=dict)
    initial: dict[str, Line] = field(default_factory=dict)
    #: Parameters, numbers and derived parameters, in the file's order.
    constants: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    #: What the user should know of how the file was read.
    remarks: list[str] = field(default_factory=list)
    #: Whether any equation is written as x(t+1)=...
    stepwise: bool = False

    @property
    def discrete(self) -> bool:
        """Either way of saying so makes a map of all the equations."""
        return self.stepwise or self.options.get("meth", "").startswith(("d", "0"))

    def skip(self, key: Key, name: str, cause: str) -> None:
        self.remarks.append(f"{key.path}: aux {shown(name)} is skipped, since it has {cause}")

    def declare(self, section: dict[str, Line], line: Line) -> None:
        id = line.name.lower()
        for other in (self.rates, self.parameters, self.fixed, self.derived, self.functions):
            if id in other:
                raise line.key.error(
                    f"declares {shown(line.name)} again, after {other[id].key.path}. "
                    "Rename one of them; case does not tell names apart."
                )
        if line.name in _OURS_ALONE and section is not self.functions:
            line = line._replace(name=id.capitalize())
            self.remarks.append(f"{line.key.path}: {id} is a function here, so results spell it {line.name}")
        section[id] = line


def unsupported(key: Key, feature: str, text: str) -> InputError:
    return key.error(
        f"has {feature}, which is not supported: {shown(text)}. "
        "Write the model as ordinary differential equations or as a map, one equation a line."
    )


def read_statements(path: Path) -> Statements:
    text = read_text(path, limits.FILE_BYTES)
    found = Statements(_title(text))
    for key, line in written_out(_lines(text, path)):
        key.within(len(line), limits.EXPRESSION_LENGTH, "characters", "Split it into fixed quantities.")
        if re.fullmatch(r"d|don?|done([.!]*|;.*|\s+[^\s=('].*)", line, re.IGNORECASE):
            break
        check_legible(line, path)
        _read_line(found, line, key)
    return found


def _title(content: str) -> str:
    """The first comment at the top that is more than the file's name."""
    if exported := re.search(r"(?m)^# Model name = (.*\w.*)", content[:1000]):  # as BioModels heads its files
        content = f"# {exported[1]}"
    for line in content.split("\n", 10)[:10]:
        if line.strip() and not line.lstrip().startswith(("#", '"')):
            break
        title = " ".join(line.split()).strip('#"*=- ')
        legible = title.isprintable() and ILLEGIBLE not in title
        if legible and re.search(r"\w", title) and not title.lower().endswith((".ode", ".xpp")):
            return title[:200]
    return ""


def _lines(content: str, path: Path) -> Iterator[tuple[Key, str]]:
    """Without comments, and with continued lines joined."""
    parts: list[str] = []
    for row, raw in enumerate([*content.split("\n"), ""], 1):
        line = raw.translate(KEYBOARD).replace("’", "'").replace("′", "'").strip()
        if re.match(r"#include\s+\S+$", line):
            raise unsupported(Key(str(path), f"line {row}"), "an included file (#include)", line)
        if not parts and (not line or line.startswith(("#", '"'))):
            continue
        if not parts and re.match(r"%(?!\s*\[)", line):
            line = "%"  # a comment, or the end of a block
        line = line.partition("#")[0].rstrip("; \t").rstrip()
        parts.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if joined := "".join(parts).strip():
                yield Key(str(path), f"line {row + 1 - len(parts)}"), joined
            parts = []


def _read_line(found: Statements, line: str, key: Key) -> None:
    if line.startswith("@"):
        return _read_options(found, line[1:])
    # What follows tells the keyword of "p a=1" from the name in "p = 1", "p '=1" and "p (0)=1".
    start = re.match(r"([A-Za-z]+)(?:\s+(?![\s=('/])|$)", line)
    word = start[1].lower() if start else ""
    keyword = next((full for full in _KEYWORDS if word and (full.startswith(word) or word[:4] == full)), None)
    if keyword in _UNSUPPORTED:
        raise unsupported(key, _UNSUPPORTED[keyword], line)
    if keyword in _IGNORED or word == "end":
        return None
    feature = next((what for form, what in _UNSUPPORTED_FORMS.items() if re.search(form, line, re.I)), None)
    if feature and keyword != "auxiliary":
        raise unsupported(key, feature, line)
    if start is None:
        return _read_equation(found, line, key)
    rest = line[start.end() :]
    if keyword == "auxiliary":
        name, _, formula = rest.partition("=")
        missing = re.search(rf"\b({'|'.join(MISSING_FUNCTIONS)})\s*\(", formula.lower())
        if cause := feature or (missing and missing[1]):
            found.skip(key, name.strip(), cause)
        else:
            found.auxiliary[name.strip().lower()] = Line(name.strip(), formula.strip(), key)
    elif keyword == "init":
        found.initial |= {item.name.lower(): item for item in _values(rest, key)}
    elif keyword is not None or word.startswith("par"):
        for item in _values(rest, key):
            found.declare(found.fixed if keyword == "numbers" else found.parameters, item)
            found.constants.append(item.name.lower())
    else:
        close = closest(word, ("par", "init", "number", "aux", "done"))
        hint = f'Did you mean "{close}"?' if close else "If it is a comment, put # before it."
        raise key.error(f"starts with {shown(start[1])}, which is not a keyword of XPPAUT. {hint}")


def _read_equation(found: Statements, line: str, key: Key) -> None:
    left, equals, formula = line.partition("=")
    head, formula = "".join(left.split()) if equals else "", formula.strip()
    if match := re.fullmatch(rf"({NAME})'|[dD]({NAME})/[dD][tT]", head):
        found.declare(found.rates, Line(match[1] or match[2], formula, key))
    elif match := re.fullmatch(rf"({NAME})\([tT]\+1\)", head):
        found.declare(found.rates, Line(match[1], formula, key))
        found.stepwise = True
    elif match := re.fullmatch(rf"({NAME})\(0\)", head):
        found.initial[match[1].lower()] = Line(match[1], formula, key)
    elif match := re.fullmatch(rf"({NAME})\(({NAME}(?:,{NAME})*)\)", head):
        found.declare(found.functions, Line(match[1], formula, key, tuple(match[2].lower().split(","))))
    elif match := re.fullmatch(rf"(!?)({NAME})", head):
        found.declare(found.derived if match[1] else found.fixed, Line(match[2], formula, key))
        found.constants += [match[2].lower()] if match[1] else []
    else:
        raise key.error(
            f"is not understood: {shown(line)}. Write a first-order equation as x'=... or dx/dt=..., "
            "and put # before a comment."
        )


def _items(text: str) -> Iterator[tuple[str, str, str]]:
    """The name, equals sign and value of each item of a list that commas or spaces divide."""
    tight = "=".join(part.strip() for part in text.split("="))
    # XPPAUT reads a number up to a semicolon, and would lose the b of "a=1;b=2".
    return (item.rstrip(";").partition("=") for item in tight.replace(",", " ").split())


def _values(text: str, key: Key) -> Iterator[Line]:
    for name, equals, value in _items(text):
        if not re.fullmatch(NAME, name):
            remedy = "Decimals take a point." if name.isdigit() else "Write name=number, name=number."
            raise key.error(f"has {shown(name + equals + value)} where a name belongs. {remedy}")
        # XPPAUT would take 1/2 for 1 in silence, so neither reading is safe.
        if equals and not re.fullmatch(rf"[-+]?{NUMBER}", value):
            raise key.error(
                f"gives {name} the value {shown(value)}, but XPPAUT reads only a plain number there. "
                f"Write the number, or a line of its own for a formula: !{name}=..."
            )
        yield Line(name, value or "0", key)


def _read_options(found: Statements, text: str) -> None:
    for name, _, value in _items(text.lower()):
        name = "meth" if name.startswith("meth") else name
        # Only `fold` is given once for each state.
        found.options[f"fold {value}" if name == "fold" else name] = value
