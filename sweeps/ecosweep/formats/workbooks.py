"""An Excel workbook as the text of a table, so that one reader serves both."""

import csv
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ecosweep.formats.text import read_text
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, shown


def table_text(path: Path, limit: int) -> str:
    """As `read_text`. Of a workbook it is the first sheet that shows, with a line for each row."""
    if path.suffix.lower() != ".xlsx":
        return read_text(path, limit)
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
    return text.getvalue()


def _rows(path: Path) -> Iterator[list[str]]:
    key, cells = Key(str(path)), 0
    with path.open("rb") as file:
        archive = zipfile.ZipFile(file)
        size = sum(member.file_size for member in archive.infolist())
        key.within(size, limits.WORKBOOK_BYTES, "bytes once unpacked", "Save the table as CSV.")
        # A program that cannot calculate stores 0 or nothing, and leaves the rest to the next that opens it.
        main = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        placeholder = 0 if re.search(rb"fullCalcOnLoad=.(1|true)", main) else None
        (values, *others), (formulas, *_) = (_sheets(file, calculated) for calculated in (True, False))
        if others:
            print(f"{path}: reading its first sheet, {shown(values.title)}", file=sys.stderr)
        for row, typed in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            cells += max(len(row), 1)
            key.within(cells, limits.WORKBOOK_CELLS, "cells or more", "Save the table as CSV.")
            for cell in (cell for cell, own in zip(row, typed, strict=True) if own.data_type == "f"):
                if cell.value in (None, placeholder) and cell.data_type != "str":
                    raise Key(str(path), f"cell {cell.coordinate}").error(
                        "has a formula whose value was never stored. Open the workbook in a spreadsheet, "
                        "recalculate it and save it; or put the number there."
                    )
            yield [_cell(cell.value) for cell in row]


def _sheets(file: IO[bytes], calculated: bool) -> list[Any]:
    """Those that show. openpyxl gives either a formula or its value."""
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=calculated, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong extent.
        sheet.reset_dimensions()
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")
