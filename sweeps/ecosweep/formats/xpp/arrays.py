"""XPPAUT's arrays, which are patterns for lines: `x[1..3]'=x[j-1]` stands for three, with x1, x2 and x3."""

import re
from collections.abc import Iterable, Iterator

from ecosweep.messages import limits
from ecosweep.messages.keys import Key, shown

# XPPAUT takes what is no number for 0: [j=2..3] begins there, and so does [J] or [ j]. Those do not match.
_RANGE = re.compile(r"\[\s*(?:[jJ]\s*=\s*(?=0+\s*\.))?([0-9]{1,9})\s*\.\.\s*([0-9]{1,9})\s*\]")
_SUBSCRIPT = re.compile(r"\[(?:j\s*(?:([-+*])\s*([0-9]{1,9})\s*)?|\s*([0-9]{1,9})\s*)\]")


def written_out(lines: Iterable[tuple[Key, str]]) -> Iterator[tuple[Key, str]]:
    """A line with a range is repeated, and so are the lines from `%[1..3]` to `%`."""
    lines, length = iter(lines), 0
    for key, line in lines:
        block, span = [(key, line)], _RANGE.search(line)
        if line.startswith("%"):
            if span is None and "[" in line:
                raise key.error(f"has {shown(line)}. Begin a block with two whole numbers, as in %[1..4].")
            block = list(_block(lines, key)) if span else []
        elif span:
            block = [(key, _RANGE.sub("[j]", line, 1))]
        first, last = map(int, span.groups()) if span else (0, 0)
        step = 1 if first <= last else -1
        if span:
            length += (abs(last - first) + 1) * (1 + sum(len(text) for _, text in block))
            key.within(length, limits.MODEL_LENGTH, "characters with its arrays written out", "Use fewer.")
        for j in range(first, last + step, step):
            for where, text in block:
                yield where, _filled(text, j if span else None)


def _block(lines: Iterator[tuple[Key, str]], start: Key) -> Iterator[tuple[Key, str]]:
    for key, line in lines:
        if line.startswith("%"):
            return
        yield key, line
    raise start.error("begins a block that never ends. Put a line with only % after it.")


def _filled(line: str, j: int | None) -> str:
    def number(subscript: re.Match[str]) -> str:
        op, operand, fixed = subscript.groups()
        if fixed or j is None:
            return str(int(fixed)) if fixed else subscript[0]
        # As text, without brackets: at j = 1, [j-2]^2 is -1^2.
        return str(j * int(operand) if op == "*" else j + int(op + operand) if op else j)

    return _SUBSCRIPT.sub(number, line)
