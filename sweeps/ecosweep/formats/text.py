"""Text files as people save them: UTF-8, UTF-16 or UTF-32, with any byte-order mark and line ending.

No code page is guessed. Of short tables of sites, the libraries that try get about half wrong.
"""

import json
import re
import unicodedata
from pathlib import Path

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import shown

#: Stands for each byte that is not Unicode. In a comment it does no harm.
ILLEGIBLE = "\ufffd"
_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text (RTF)",
    b"\x1f\x8b": "compressed with gzip",
}


def read_text(path: Path, limit: int) -> str:
    """The file with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is too large: the limit on its size is {limit // 10**6} MB.")
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}. Save it as plain text (a table as CSV), in UTF-8.")
    content = data.decode(json.detect_encoding(data), "replace")
    if "\0" in content:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    content = content.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", _unfenced(content))


def _unfenced(content: str) -> str:
    """Without the marks of a Markdown code block that was pasted whole. Lines keep their numbers."""
    if (opening := re.match(r"(\s*)```[\w-]* *(?=\n)", content)) and content.rstrip().endswith("\n```"):
        return opening[1] + content.rstrip()[opening.end() : -3]
    return content


def check_legible(text: str, path: Path, line: int | None = None) -> None:
    """For the parts of a file that are used."""
    if (place := text.find(ILLEGIBLE)) >= 0:
        part = shown(text[max(place - 30, 0) : place + 30])
        raise InputError(
            f"{path} is not in UTF-8, and its encoding is ambiguous: {f'line {line}' if line else 'it'} has "
            f'{part}, whose letters depend on the code page. Save the file as UTF-8 (in Excel, "CSV UTF-8").'
        )
