"""Text files as people save them: any byte-order mark, UTF-16, Windows code pages, any line ending."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western first, then Greek, Central European and Cyrillic.
_CODE_PAGES = ("cp1252", "cp1253", "cp1250", "cp1251")
_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text (RTF)",
    b"\x1f\x8b": "compressed with gzip",
}


class Text(NamedTuple):
    content: str
    #: The file is in a code page, and which one is a guess.
    guessed: bool


def read_text(path: Path, limit: int, expected: Collection[str] = ()) -> Text:
    """The file with plain newlines. Of the code pages, the one that shows most `expected` names is taken."""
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
    content, guessed = _decode(data, path, expected)
    if "\0" in content:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    content = content.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return Text(unicodedata.normalize("NFC", _unfenced(content)), guessed)


def _unfenced(content: str) -> str:
    """Without the marks of a Markdown code block that was pasted whole. Lines keep their numbers."""
    if (opening := re.match(r"(\s*)```[\w-]* *(?=\n)", content)) and content.rstrip().endswith("\n```"):
        return opening[1] + content.rstrip()[opening.end() : -3]
    return content


def _decode(data: bytes, path: Path, expected: Collection[str]) -> Text:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and max(even, odd) > len(data[:4096]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return Text(data.decode(encoding or "utf-8"), False)
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(
                f"{path} starts as {encoding.upper()} but is damaged. Save it again, in UTF-8."
            ) from None

    # UTF-8 with a byte or two pasted in from elsewhere. Text in a code page is seldom valid UTF-8 anywhere.
    mended = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f]", mended)) >= 2 * mended.count("\ufffd"):
        return Text(mended, False)

    def matches(page: str) -> int:
        return len(set(re.findall(r"\w+", data[:65536].decode(page, "replace"))).intersection(expected))

    return Text(data.decode(max(_CODE_PAGES, key=matches), "replace"), True)


def check_unambiguous(name: str, path: Path) -> None:
    """Refuse a name from a file in a guessed code page, if another page would spell it differently."""
    greek = name.encode("cp1252", "replace").decode("cp1253", "replace")
    if not name.isascii() and greek != name:
        raise InputError(
            f"{path} is not in UTF-8, and its encoding is ambiguous: the name {shown(name)} in the Western "
            f"code page is {shown(greek)} in the Greek one. Save the file as UTF-8."
        )
