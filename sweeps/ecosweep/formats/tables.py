"""Tables of parameter points, as spreadsheets, R and pandas write them."""

import math
import re
import sys
import warnings
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.formats.cells import (
    SEPARATORS,
    Row,
    check_rows,
    is_finite,
    is_numeric,
    is_remark,
    note,
    numbers,
    plain,
    read_rows,
)
from ecosweep.formats.text import ILLEGIBLE
from ecosweep.formats.workbooks import table_text
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Names, advice, closest, listed, shown

# Lines that may stand above the header, as a title and notes.
_TITLE_LINES = 50
# What R, pandas and readr call a column of row numbers.
_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|X(\.\d+)?|\.\.\.\d+|index")

Statistic = Callable[..., Any]
#: By a word of a closing row's label. Excel's "Total" row may hold any of several.
_STATISTICS: dict[str, tuple[Statistic, ...]] = {
    **dict.fromkeys(("average", "averages", "avg", "mean", "means"), (np.mean,)),
    **dict.fromkeys(("mittelwert", "durchschnitt", "moyenne", "media", "média", "promedio"), (np.mean,)),
    **dict.fromkeys(("total", "totals", "totale", "totaal", "gesamt", "ergebnis"), (np.sum, np.mean, len)),
    **dict.fromkeys(("sum", "summe", "somme", "suma"), (np.sum,)),
    **dict.fromkeys(("min", "minimum"), (np.min,)),
    **dict.fromkeys(("max", "maximum"), (np.max,)),
    **dict.fromkeys(("sd", "std", "stdev", "stddev", "deviation"), (np.std, partial(np.std, ddof=1))),
    "median": (np.median,),
    "count": (len,),
}
_CLOSING_ROWS = 16


def read_table(path: Path, known: Names, ids: Collection[str] = ()) -> dict[str, np.ndarray]:
    """A column for each parameter that the table has, and each column of text. The `ids` are such."""
    parameters, spelt = known.names, known.spelling
    loosely = Names("parameter", parameters, any_case=True).spelling
    text = table_text(path, limits.TABLE_BYTES)
    separator, header = _header(text, lambda cell: spelt(cell) in parameters, path)
    if not any(spelt(cell) in parameters for cell in header.cells):
        separator, header = _header(text, lambda cell: loosely(cell) in parameters, path)
    below = [row for row in read_rows(text, separator, path) if row.line > header.line]
    if ILLEGIBLE in text:
        used = (row for row in below if not is_remark(row) or any(map(is_numeric, row.cells)))
        check_rows([header, *used], path)
    absent = {id.casefold(): id for id in ids if id not in header.cells}
    names = [cell if cell in ids else spelt(cell) for cell in header.cells]
    names = [id if id in parameters else absent.get(id.casefold(), id) for id in names]
    names = _recased(names, lambda cell: cell if cell in ids else loosely(cell), parameters, path)
    if not any(id in parameters for id in names):
        first = next((id for id in names if id), "")
        raise InputError(
            f"{path}: the header on line {header.line} must name parameters of the model, and "
            f"{shown(first)} is not one. {advice(first, parameters, 'parameters')}"
        )
    telling = [row for row in below if not is_remark(row)] or below
    if telling and _has_row_names(names, telling, separator, text):
        names.insert(0, "")
    places = [i for i, id in enumerate(names) if id in parameters]
    rows = _without_summaries(_without_remarks(below, names, places, path), places, path)
    if not rows:
        raise InputError(f"{path} has no rows below its header. Add one for each point.")
    _check_widths(names, rows, separator, path)
    columns = _chosen(names, rows, parameters, ids, path)
    texts = {
        id: np.array([row.cells[i] for row in rows], object)
        for id, i in columns.items()
        if id not in parameters
    }
    return texts | numbers({id: i for id, i in columns.items() if id in parameters}, rows, separator, path)


def _recased(
    names: list[str], loosely: Callable[[str], str], parameters: Collection[str], path: Path
) -> list[str]:
    """A header in another case, unless the model tells any of its names apart by case, as with K and k."""
    changes = {id: loosely(id) for id in names if loosely(id) not in names}
    folded = [id.lower() for id in parameters]
    if not changes or any(folded.count(loosely(id).lower()) > 1 for id in names):
        return names
    read = listed(f"{shown(old)} as {new}" for old, new in changes.items())
    print(f"{path}: reading the column {read}", file=sys.stderr)
    return [changes.get(id, id) for id in names]


def _without_remarks(rows: list[Row], names: list[str], places: list[int], path: Path) -> list[Row]:
    """A row with all its numbers may be labelled "#3", or commented out. Either reading is reported."""
    marked = [row for row in rows if is_remark(row)]
    if not marked:
        return rows
    firsts = [row.cells[0] for row in rows if not is_remark(row)]
    numbered = bool(firsts) and _INDEX.fullmatch(names[0]) and all(map(str.isdecimal, firsts))
    labelled: list[int] = []
    commented: list[int] = []
    for row in marked:
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        if len(cells) > max(places) and all(is_numeric(cells[i]) for i in places):
            is_label = 0 not in places and not numbered and re.match(r"#\S", row.cells[0])
            (labelled if is_label else commented).append(row.line)
    if labelled:
        note(
            path, labelled, 'read as a point whose label starts with #. To leave one out, put "# " before it'
        )
    if commented:
        note(path, commented, "skipped as a comment")
    skipped = {row.line for row in marked}.difference(labelled)
    return [row for row in rows if row.line not in skipped]


def _without_summaries(rows: list[Row], places: list[int], path: Path) -> list[Row]:
    """Closing rows such as "Average". Only its numbers tell one from a scenario of that name."""

    def statistics(row: Row) -> list[Statistic]:
        words = (re.findall(r"[^\W\d]+", cell.casefold()) for cell in row.cells)
        return [each for found in words for word in found for each in _STATISTICS.get(word, ())]

    end = len(rows)
    while end > 1 and statistics(rows[end - 1]):
        end -= 1
    if end == len(rows):
        return rows
    # The first of these rows that sums up those above it ends the points.
    for first in range(end, min(len(rows), end + _CLOSING_ROWS)):
        summaries = [
            row.line
            for row in rows[first:]
            if any(_sums_up(row, rows[:first], places, each) for each in statistics(row))
        ]
        if rows[first].line in summaries:
            note(path, summaries, "skipped as a summary of the rows above")
            break
    else:
        summaries = []
    if kept := [row.line for row in rows[end:] if row.line not in summaries]:
        note(path, kept, "read as a point: the label is that of a summary, but the numbers are not")
    return [row for row in rows if row.line not in summaries]


def _sums_up(row: Row, above: list[Row], places: list[int], statistic: Statistic) -> bool:
    """Whether each of its numbers is this statistic of its column, to the digits that it shows."""
    given = {i: plain(row.cells[i]) for i in places if i < len(row.cells) and is_finite(row.cells[i])}
    for i, cell in given.items():
        try:
            column = np.array([plain(other.cells[i]) for other in above], float)
        except (ValueError, IndexError):
            return False
        last_digit = 10.0 ** min(int(Decimal(cell).as_tuple().exponent), 300)
        with warnings.catch_warnings(action="ignore"):
            if not math.isclose(statistic(column), float(cell), abs_tol=0.501 * last_digit):
                return False
    return bool(given)


def _header(content: str, is_parameter: Callable[[str], bool], path: Path) -> tuple[str, Row]:
    """The separator and the header: the last row above the numbers that names parameters."""
    top = content[:100_000]
    candidates = []
    for rank, separator in enumerate(SEPARATORS):
        rows = list(islice(read_rows(top, separator, path), _TITLE_LINES))
        for row in rows:
            # np.savetxt writes its header as a comment.
            cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
            cells = cells[1:] if row.cells[0] == "#" and separator == " " else cells
            named = sum(map(is_parameter, cells))
            below = next((other for other in rows if other.line > row.line and not is_remark(other)), None)
            heads = (
                below is not None and any(map(is_numeric, below.cells)) and not any(map(is_numeric, cells))
            )
            # A title or a remark may mention parameters too, but it has no numbers right below it.
            score = (
                bool(named),
                heads,
                named,
                not is_remark(row),
                len(cells) * (separator != " "),
                -rank,
                -row.line,
            )
            candidates.append((score, separator, Row(row.line, cells)))
    if not candidates:
        raise InputError(f"{path} is empty. It needs a header of parameter names, and a row for each point.")
    _, separator, header = max(candidates)
    return separator, header


def _are_labels(cells: list[str]) -> bool:
    """Whether these could number or name rows, as values of a parameter seldom do."""
    return all(cell.isdecimal() or not is_numeric(cell) for cell in cells)


def _has_row_names(names: list[str], rows: list[Row], separator: str, content: str) -> bool:
    """R's write.table gives its row names no cell in the header."""
    if any(len(row.cells) != len(names) + 1 or not row.cells[-1] for row in rows):
        return False
    first = [row.cells[0] for row in rows]
    # R quotes them, unless told not to. Unquoted, "1,5" may be a decimal, and 10, 20 a column without a name.
    quoted = content.split("\n", rows[0].line)[rows[0].line - 1].startswith('"')
    counted = separator != "," and first == [str(n + 1) for n in range(len(rows))]
    return (quoted or counted) and _are_labels(first) and len(set(first)) == len(first)


def _check_widths(names: list[str], rows: list[Row], separator: str, path: Path) -> None:
    width = max(i for i, id in enumerate(names) if id) + 1
    for row in rows:
        if len(row.cells) == width:
            continue
        if any(row.cells[width:]):
            cause = (
                " If it has decimal commas, separate the columns with semicolons." if separator == "," else ""
            )
            raise InputError(
                f"{path}: line {row.line} has more cells than the header has names ({width}).{cause}"
            )
        row.cells.extend([""] * (width - len(row.cells)))


def _chosen(
    names: list[str], rows: list[Row], parameters: Collection[str], ids: Collection[str], path: Path
) -> dict[str, int]:
    """The place of each parameter's column, and of each column of text that does not look like a slip."""
    columns: dict[str, int] = {}
    texts: dict[str, int] = {}
    for i, id in enumerate(names):
        if id in columns:
            raise InputError(f'{path} has two columns named "{id}". Remove one of them.')
        if id in parameters or id in ids:
            columns[id] = i
            continue
        cells = [cell for row in rows for cell in row.cells[i : i + 1]]
        if _INDEX.fullmatch(id) and (
            _are_labels(cells) if columns.keys().isdisjoint(parameters) else not any(cells)
        ):
            continue
        if any(map(is_numeric, cells)) or (not any(cells) and closest(id, set(parameters) - set(names))):
            raise InputError(
                f"{path}: the column {shown(id)} is not a parameter of the model. "
                f"{advice(id, parameters, 'parameters')} Rename or remove the column; or, if it only names "
                f"the rows, add ids = [{shown(id)}] to the study."
            )
        if id:
            texts[f"{id} {i + 1}" if id in texts else id] = i
    return texts | columns
