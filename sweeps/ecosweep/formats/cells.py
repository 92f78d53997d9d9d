"""The rows, cells and numbers of a table in a file."""

import contextlib
import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecosweep.formats.text import check_legible
from ecosweep.language.parser import MINUSES, NUMBER
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import listed, shown

SEPARATORS = ("\t", ";", ",", "|", " ")
_PLAIN = str.maketrans(
    dict.fromkeys(MINUSES, "-") | dict(zip("０１２３４５６７８９．＋", "0123456789.+", strict=True))
)
# The spaces with which spreadsheets group digits. A plain one may part two numbers.
_GROUPING = re.compile(r"(?<=[0-9])[\u00a0\u2009\u202f](?=[0-9]{3}(?![0-9]))")
_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(content: str, separator: str, path: Path) -> Iterator[Row]:
    """The rows that are not blank."""
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(reader.line_num, stripped)
    except csv.Error as error:
        raise InputError(
            f"{path}: line {reader.line_num} cannot be read as CSV ({error}). Check its quotes."
        ) from None


def is_remark(row: Row) -> bool:
    """A comment, which a spreadsheet's error value such as #N/A is not."""
    return row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#{3,}", row.cells[0])


def check_rows(rows: Iterable[Row], path: Path) -> None:
    for row in rows:
        check_legible(" ".join(row.cells), path, row.line)


def note(path: Path, lines: list[int], what: str) -> None:
    subject = f"line {lines[0]} is" if len(lines) == 1 else f"each of lines {listed(map(str, lines))} is"
    print(f"{path}: {subject} {what}", file=sys.stderr)


def plain(cell: str) -> str:
    return (cell if cell.isascii() else _GROUPING.sub("", cell.translate(_PLAIN))).replace(",", ".")


def is_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell)))


def numbers(columns: dict[str, int], rows: list[Row], separator: str, path: Path) -> dict[str, np.ndarray]:
    cells = {id: [row.cells[i] for row in rows] for id, i in columns.items()}
    _check_decimal_mark([cell for column in cells.values() for cell in column], separator, path)
    table = {}
    for id, column in cells.items():
        # A whole column at a time, for speed. Python's float alone would take "1_0" and "nan" too.
        text = plain("\0".join(column))
        with contextlib.suppress(ValueError):
            if not re.search(r"[^-+.0-9eE\0]", text):
                table[id] = np.array(text.split("\0"), float)
        if id not in table or not np.isfinite(table[id]).all():
            row, cell = next(pair for pair in zip(rows, column, strict=True) if not is_finite(pair[1]))
            found = f"has {shown(cell)}" if cell else "is empty"
            raise InputError(f'{path}: line {row.line}, column "{id}" {found}. Put a finite number there.')
    return table


def is_finite(cell: str) -> bool:
    return is_numeric(cell) and math.isfinite(float(plain(cell)))


def _check_decimal_mark(cells: list[str], separator: str, path: Path) -> None:
    """Refuse numbers in which a comma or a point may as well group thousands."""
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    comma, point = (next(filter(is_numeric, marked), None) for marked in (commas, points))
    if comma and point:
        raise InputError(
            f"{path} has both decimal commas ({shown(comma)}) and points ({shown(point)}), which is "
            "ambiguous. Use one decimal mark, and no thousands separators."
        )
    # Semicolons go with decimal commas, and other separators with points.
    unusual = points if separator == ";" else commas
    if unusual and all(re.fullmatch(_GROUPED, cell.translate(_PLAIN)) for cell in unusual):
        raise InputError(
            f"{path}: {shown(unusual[0])} is ambiguous, since its mark may be a decimal or a thousands "
            "separator. Save the table with commas between columns, decimal points and no grouping."
        )
