"""An SBML file's XML, cut down to what is safe and needful for libSBML to read.

libSBML would expand entities, and it recurses in C++, where a deep file ends the process. So it never sees
the user's text, only the elements that are written out again here.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ecosweep.formats.text import read_text
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, shown

# SBML cannot say these in level 2, so tools mark a function whose body is only a stand-in.
_MARKS = {
    "http://en.wikipedia.org/wiki/Derivative": "rateOf",
    "http://sbml.org/annotations/distribution": "random",
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_READ_PACKAGES = ("comp", "l3v2extendedmath")


class Screened(NamedTuple):
    #: Each element is on the line that it has in the file.
    xml: str
    title: str
    #: What each marked function stands for: "rateOf" or "random".
    marks: dict[str, str]


def refusal(key: Key, feature: str, remedy: str) -> InputError:
    return key.error(f"has {feature}, which ecosweep does not support. {remedy}")


def screened(path: Path) -> Screened:
    # The text is decoded already, whatever its declaration says.
    text = re.sub(
        r"\A\s*<\?xml\s[^>]*>", lambda old: "\n" * old[0].count("\n"), read_text(path, limits.FILE_BYTES)[0]
    )
    copier = _Copier(str(path))
    try:
        copier.parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path} is not valid XML: {expat.ErrorString(error.code)} at line {error.lineno}. "
            "Mend that line, or export the model as SBML again."
        ) from None
    xml = '<?xml version="1.0" encoding="UTF-8"?>' + "".join(copier.pieces)
    return Screened(xml, " ".join(copier.title.split()), copier.marks)


@dataclass
class _Element:
    tag: str
    #: In libSBML, which nests a long sum term by term.
    depth: int
    kept: bool


class _Copier:
    """Leaves out notes, annotations, and the packages that the file itself calls optional, as layouts are."""

    def __init__(self, source: str) -> None:
        self.pieces: list[str] = []
        self.title = ""
        self.marks: dict[str, str] = {}
        self._source, self._line, self._function = source, 1, ""
        self._optional: dict[str, str] = {}
        self._open: list[_Element] = []
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text

    @property
    def _key(self) -> Key:
        return Key(self._source, f"line {self.parser.CurrentLineNumber}")

    def _doctype(self, *_: object) -> None:
        raise refusal(self._key, "a DOCTYPE (a DTD or entities)", "SBML needs none: remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        prefix, _, local = tag.rpartition(":")
        if not self._open:
            self._root(local, attributes)
        depth, kept = (self._open[-1].depth, self._open[-1].kept) if self._open else (0, True)
        if depth >= limits.XML_DEPTH or len(self._open) >= limits.XML_NESTING:
            raise self._key.error(
                f"is nested past the limit of {limits.XML_NESTING} elements, or of {limits.XML_DEPTH:,} "
                "terms in a formula. Split it into assignment rules."
            )
        if local == "functionDefinition" and kept:
            self._function = attributes.get("id", "")
        elif self._function and not kept:
            for text in _MARKS.keys() & attributes.values():
                self.marks[self._function] = _MARKS[text]
        elif local == "model" and len(self._open) == 1:
            self.title = attributes.get("name", "")
        optional = prefix in self._optional or attributes.get("xmlns") in self._optional.values()
        kept = kept and not optional and local not in ("notes", "annotation", "message")
        self._open.append(_Element(local, depth + 1, kept))
        if kept:
            pairs = (
                f" {key}={quoteattr(text)}"
                for key, text in attributes.items()
                if ":" not in key or self._optional.keys().isdisjoint(key.split(":"))
            )
            self._write(f"<{tag}{''.join(pairs)}>")

    def _end(self, tag: str) -> None:
        local = tag.rpartition(":")[2]
        if self._open.pop().kept:
            self._write(f"</{tag}>")
            if self._open and self._open[-1].tag in ("apply", "piecewise"):
                self._open[-1].depth += 1
        if local == "functionDefinition":
            self._function = ""

    def _text(self, text: str) -> None:
        if self._open[-1].kept:
            self._write(escape(text.replace("\n", " ")))

    def _write(self, piece: str) -> None:
        self.pieces.append("\n" * (self.parser.CurrentLineNumber - self._line) + piece)
        self._line = self.parser.CurrentLineNumber

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        key = Key(self._source)
        if tag != "sbml":
            raise key.error(f"is not SBML: its first element is {shown(tag)}. Export the model as SBML.")
        if attributes.get("level", "").strip() == "1":
            raise refusal(key, "SBML level 1", "Export the model as level 2 or 3.")
        for attribute, required in attributes.items():
            prefix, _, local = attribute.rpartition(":")
            address = attributes.get(f"xmlns:{prefix}", prefix)
            package = found[1] if (found := _PACKAGE.fullmatch(address)) else prefix
            if prefix and local == "required" and package not in _READ_PACKAGES:
                if required.strip() not in ("false", "0"):
                    raise refusal(key, f"the SBML package {shown(package)}", "Export it as core SBML.")
                self._optional[prefix] = address
