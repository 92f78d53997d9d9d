"""A matrix or a vector in a table of its own, as R, NumPy, pandas and spreadsheets write it."""

import re
from itertools import dropwhile, islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecosweep.formats.cells import (
    SEPARATORS,
    Row,
    check_rows,
    is_numeric,
    is_remark,
    note,
    numbers,
    read_rows,
)
from ecosweep.formats.workbooks import table_text
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, shown

ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
# How R, NumPy and spreadsheets write what is no number. A row of these is no header.
_MISSING = re.compile(r"NA|N/A|n/a|NaN|nan|-?Inf|-?inf|#[A-Z/0]+[!?]?")


class Matrix(NamedTuple):
    values: np.ndarray
    #: For each axis, the names that came with it, if any.
    labels: tuple[list[str], ...]


def read_matrix(path: Path, wanted: tuple[int | None, ...], names: list[str]) -> Matrix:
    """One row or one column is a vector, unless a matrix is `wanted`.

    Where that has sizes, they tell a header of 1, 2, 3 from a row of numbers. `names` may be in the file.
    """
    content = table_text(path, limits.FILE_BYTES)
    separator = max(SEPARATORS, key=lambda separator: _fit(content, separator, path))
    if separator == "," and _is_one_column(content, wanted, path):
        separator = "\t"
    every = _rows(content, separator, path)
    texts = {row.line: " ".join(row.cells) for row in every}
    header, rows = _split(every, path)
    check_rows([Row(rows[0].line - 1, header), *rows], path)
    width = len(rows[0].cells)
    first = [row.cells[0] for row in rows]
    if len(header) == width - 1 and not _are_names(first):
        header = []  # a title
    has_corner = len(header) == width - 1 or (len(header) == width and not header[0])
    named = width > 1 and (bool(header and has_corner) or not any(map(is_numeric, first)))
    for top, left in product((0, 1), (int(named), 1)):
        counts = (not top or (not header and _numbers(rows[0].cells[left:]))) and (
            left == named or _numbers(first[top:])
        )
        if counts and _fits((len(rows) - top, width - left), wanted):
            if top:
                note(path, [rows[0].line], "read as a header, since it only numbers the columns")
            if left != named:
                note(
                    path, [rows[top].line], "read without its first cell, like the rest: it numbers the rows"
                )
            header, rows, named = rows[0].cells if top else header, rows[top:], bool(left)
            break
    columns = numbers({str(i + 1): i for i in range(named, width)}, rows, separator, path)
    values = np.transpose(list(columns.values()))
    labels = [row.cells[0] for row in rows if named], header[-values.shape[1] :]
    if not any(label and not label.isdecimal() for each in labels for label in each):
        _check_unused({line: texts[line] for line in texts.keys() - {row.line for row in rows}}, names, path)
    if len(wanted) != 2 and 1 in values.shape:
        return Matrix(values.ravel(), (labels[values.shape[1] > 1],))
    return Matrix(values, labels)


def _check_unused(lines: dict[int, str], names: list[str], path: Path) -> None:
    """A line that is taken for a title or a remark must not give the entries another order."""
    places = {name.casefold(): i for i, name in enumerate(dict.fromkeys(names))}
    for line, text in lines.items():
        found = [places[word] for word in re.findall(r"\w+", text.casefold()) if word in places]
        if len(set(found)) == len(places) and [*dict.fromkeys(found)] != sorted(set(found)):
            raise InputError(
                f"{path}: line {line} has the names {shown(text, 200)}, but not as a header of the numbers. "
                "Put one name above each column, or before each row."
            )


def _fit(content: str, separator: str, path: Path) -> tuple[int, int]:
    """How many numbers this separator finds, and how little else beside them."""
    rows = [row for row in islice(read_rows(content, separator, path), 200) if not is_remark(row)]
    counts = [(sum(map(is_numeric, row.cells)), len(row.cells)) for row in rows]
    return sum(found for found, _ in counts), sum(found - cells for found, cells in counts if found)


def _rows(content: str, separator: str, path: Path) -> list[Row]:
    rows, cells = [], 0
    for row in read_rows(content, separator, path):
        rows.append(row)
        # Twice as many for a vector with names, and some for the header and the remarks.
        if (cells := cells + sum(map(bool, row.cells))) > 3 * limits.ENTRIES:
            raise Key(str(path)).error(f"is past the limit of {limits.ENTRIES:,} entries. Use fewer.")
    return rows


def _is_one_column(content: str, wanted: tuple[int | None, ...], path: Path) -> bool:
    """Whether its commas are decimal ones. A single column has no separator to tell by."""
    lines = ["\t".join(row.cells) for row in _rows(content, "\t", path) if not is_remark(row)]
    body = [*dropwhile(lambda line: line.startswith(",") or not is_numeric(line), lines)]
    header = lines[: len(lines) - len(body)][-1:]
    if not body or not all(map(is_numeric, body)) or "," in "".join(header):
        return False
    # One line alone is rather a vector of two.
    if not (wanted[-1] == 1 or (len(wanted) == 1 and len(body) > 1) if wanted else header):
        return False
    marked = body[body[0] == "0" :]  # pandas' header
    wholes = [line.partition(",")[0] if "," in line else "" for line in marked]
    if marked and (_counts(wholes) or wholes == ["1"]):
        raise InputError(
            f"{path}: {shown(marked[0])} is ambiguous, since its comma may be a decimal mark or follow the "
            "row's number. Save the numbers alone, with decimal points."
        )
    return True


def _has_values(row: Row) -> bool:
    return any(map(is_numeric, row.cells)) or all(map(_MISSING.fullmatch, row.cells[1:] or row.cells))


def _split(rows: list[Row], path: Path) -> tuple[list[str], list[Row]]:
    """The header, which is empty if there is none, and the rows of numbers, all of one width."""
    body = [*dropwhile(lambda row: not _has_values(row), (row for row in rows if not is_remark(row)))]
    if not body:
        raise InputError(f"{path} has no numbers. Give it a line for each row of the matrix.")
    above = [row for row in rows if row.line < body[0].line][-1:]
    # A spreadsheet's table need not start in its first column, or end in its last.
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    is_comment = any(map(is_remark, above))
    for row in above + body:
        if is_remark(row):  # np.savetxt writes its header as a comment
            row.cells[:1] = [bare] if (bare := row.cells[0].lstrip("# ")) else []
        row.cells[:] = row.cells[margin:]
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    # A header of numbers: pandas leaves its corner empty, and R's write.table leaves it out.
    top = body[0].cells
    if len(body) > 1 and (
        _numbers(top) and len(top) == len(body[1].cells) - 1 if top[0] else _are_names(top[1:])
    ):
        above, is_comment = [body.pop(0)], False
    width = max(len(row.cells) for row in body)
    for row in body:
        if len(row.cells) < width:
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cells, but another has {width}. "
                "Give every row all its numbers, with 0 for no effect."
            )
    header = above[0].cells if above else []
    # NumPy writes no row names.
    return header if len(header) in (width, width - (not is_comment)) else [], body


def _are_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdecimal() or not is_numeric(cell) for cell in cells)


def _counts(cells: list[str]) -> bool:
    """A single 1 is too likely a value."""
    starts = (0, 1) if len(cells) > 1 else (0,)
    return any(cells == [str(start + n) for n in range(len(cells))] for start in starts)


def _numbers(cells: list[str]) -> bool:
    """Whether they count, in any order."""
    return _counts(sorted(cells, key=lambda cell: (len(cell), cell)))


def _fits(shape: tuple[int, int], wanted: tuple[int | None, ...]) -> bool:
    return shape == wanted or (len(wanted) == 1 and shape in ((wanted[0], 1), (1, wanted[0])))
