"""TOML, forgiving what people reasonably type: Greek keys without quotes, pasted minus signs and quotes."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from ecosweep.formats.text import ILLEGIBLE, check_legible, read_text
from ecosweep.language.parser import MINUSES, NAME, NUMBER
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Table, shown

# Unclosed strings match too, so that no text is scanned twice.
_PIECE = re.compile(
    r'''(?P<kept>"""(?:[^\\]|\\.)*?(?:"{3,5}|\\?\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?)'''
    r"|(?P<comment>#[^\n]*)"
    r'|[“„”](?P<curly>[^“”"\n]*)[“”"]'
    r"|‘(?P<single>[^‘’\n]*)’"
    rf"|(?P<minus>[{MINUSES}])"
    r"|(?P<space>[^\S \t\n]|[\u200b\u2060\ufeff])"
    rf"|(?P<word>{NAME})",
    re.DOTALL,
)
# tomllib takes quadratic time over a key with very many dots.
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:[\w\"' -]++\.){{{limits.NESTING}}}", re.MULTILINE)


def _repaired(piece: re.Match[str]) -> str:
    match piece.lastgroup:
        case "curly" | "single":
            return f'"{piece[piece.lastgroup]}"'
        case "minus":
            return "-"
        case "space":
            return " "
        case "word" if not piece[0].isascii():
            return f'"{piece[0]}"'
    return piece[0]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.FILE_BYTES)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        data = tomllib.loads(_PIECE.sub(_repaired, text))
    except RecursionError:
        raise InputError(f"{path} has lists or tables nested past the limit. Flatten them.") from None
    except tomllib.TOMLDecodeError as error:
        encoding = " Its encoding may be the cause. Save the file as UTF-8." * (ILLEGIBLE in text)
        raise InputError(f"{path} is not valid TOML: {_explained(str(error), text)}{encoding}") from None
    except ValueError:
        raise InputError(f"{path} has a number of thousands of digits. Shorten it.") from None
    if ILLEGIBLE in text:
        check_legible(str(data | {"description": ""}), path)
        if ILLEGIBLE in str(data):
            print(
                f"{path} is not in UTF-8, so its description lacks letters. Save it as UTF-8.",
                file=sys.stderr,
            )
    return data


def toml_text(tables: Table, comment: str = "") -> str:
    """The tables of a model file, for a person to edit."""
    import tomlkit

    def tidy(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: tidy(item) for key, item in value.items() if item not in ({}, "")}
        if isinstance(value, list) and isinstance(value[0], dict):
            return [*map(tidy, value)]
        if isinstance(value, list):
            return tomlkit.item([*map(tidy, value)]).multiline(isinstance(value[0], list))
        if isinstance(value, str):
            return "".join(c if c.isprintable() else " " for c in value)
        return int(value) if abs(value) < 1e6 and value == int(value) else value

    tables = tidy(tables)
    for table in (*tables["states"].values(), *tables.get("pulses", ())):
        for key in table.keys() & {"over", "set"}:
            (inline := tomlkit.inline_table()).update(table[key])
            table[key] = inline
    return "".join(f"# {tidy(line)}\n" for line in comment.splitlines()) + tomlkit.dumps(tables)


def _explained(complaint: str, content: str) -> str:
    lines = content.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", complaint)
    if place is None:
        return complaint
    row = min(int(place[1] or len(lines)), len(lines))
    line, complaint = lines[row - 1].strip(), complaint[: min(place.start(), 200)]
    key, equals, value = (part.strip()[:1000] for part in line.partition("="))
    value = value.partition("#")[0].strip()
    if re.search(r"(?im)^[ \t]*(\w+'|d\w+/dt) *=", content):
        remedy = "If this is an XPPAUT file, end its name with .ode. In TOML, write [states.x] and its rate."
    elif "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        remedy = "A key or a table may be given only once."
    elif re.fullmatch(r"-?\d+,\d+", value):
        remedy = "Write decimals with a point, not a comma."
    elif re.search(r"(?<![\w.])(\.\d|\d+\.(?!\d))", value) and '"' not in value:
        remedy = "A number needs a digit on both sides of its point, as in 0.5 or 2.0."
    elif "\\" in value:
        remedy = "Write paths with / in place of the backslash."
    elif equals and re.fullmatch(r"\w[^\"']*[-+*/][^\"']*", key) and not re.fullmatch(r"[\w.-]+", key):
        remedy = 'A key that is an expression needs quotes, as in "S + I + R" = "N".'
    elif "Invalid value" in complaint and value[:1] in ("[", "{"):
        remedy = 'Put names and expressions in double quotes, as in [0.01, "K"], and close every bracket.'
    elif value and value[0] not in "\"'[{" and not re.fullmatch(rf"[-+]?{NUMBER}", value):
        remedy = "Put text and expressions in double quotes."
    else:
        remedy = "Write key = value, and close every quote and bracket."
    return f"{complaint} at line {row}, {shown(line, 80)}. {remedy}"
