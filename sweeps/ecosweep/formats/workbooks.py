"""An Excel workbook as the text of a table, so that one reader serves both."""

import csv
import io
import sys
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ecosweep.formats.text import Text, read_text
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, shown


def table_text(path: Path, limit: int, expected: Collection[str]) -> Text:
    """As `read_text`. Of a workbook it is the first sheet that shows, with a line for each row."""
    if path.suffix.lower() != ".xlsx":
        return read_text(path, limit, expected)
    text = io.StringIO()
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts that openpyxl cannot keep
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(_rows(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path} is not a readable Excel workbook. Save it again without a password, or as CSV."
        ) from None
    return Text(text.getvalue(), False)


def _rows(path: Path) -> Iterator[list[str]]:
    import openpyxl

    key, cells = Key(str(path)), 0
    with path.open("rb") as file:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        key.within(size, limits.WORKBOOK_BYTES, "bytes once unpacked", "Save the table as CSV.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet, *others = (each for each in book.worksheets if each.sheet_state == "visible")
        if others:
            print(f"{path}: reading its first sheet, {shown(sheet.title)}", file=sys.stderr)
        # Some programs state a wrong extent.
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            cells += max(len(row), 1)
            key.within(cells, limits.WORKBOOK_CELLS, "cells or more", "Save the table as CSV.")
            yield [*map(_cell, row)]


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")
