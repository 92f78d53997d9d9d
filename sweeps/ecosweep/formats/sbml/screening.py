"""An SBML file's XML, cut down to what is safe and needful for libSBML to read.

libSBML would expand entities, and it recurses in C++, where a deep file ends the process. So it never sees
the user's text, only the elements that are written out again here.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ecosweep.formats.sbml.grammar import fault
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
_MATHML, _XINCLUDE = "http://www.w3.org/1998/Math/MathML", "http://www.w3.org/2001/XInclude"
_SCHEMA = re.compile(":(noNamespaceS|s)chemaLocation$")
_FOR_PEOPLE = ("notes", "annotation", "annotation-xml", "message")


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
        r"\A\s*<\?xml\s[^>]*>", lambda old: "\n" * old[0].count("\n"), read_text(path, limits.FILE_BYTES)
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


def _is_declaration(attribute: str) -> bool:
    return attribute.partition(":")[0] == "xmlns"


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    kept: bool
    in_math: bool
    #: In libSBML, which nests a long sum term by term.
    height: int = 0
    children: list[str] = field(default_factory=list)
    #: The pieces of text before, between and after the children.
    texts: list[list[str]] = field(default_factory=lambda: [[]])


class _Copier:
    """Leaves out notes, annotations, and the packages that the file itself calls optional, as layouts are."""

    def __init__(self, source: str) -> None:
        self.pieces: list[str] = []
        self.title = ""
        self.marks: dict[str, str] = {}
        self._source, self._line, self._function = source, 1, ""
        self._optional: dict[str, str] = {}
        self._core = ""
        #: What each prefix stands for, the innermost last.
        self._namespaces: dict[str, list[str]] = {}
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
        for key in filter(_is_declaration, attributes):
            self._namespaces.setdefault(key[6:], []).append(attributes[key])
        namespace = (self._namespaces.get(prefix) or [""])[-1]
        if not self._open:
            self._root(local, attributes)
            self._core = namespace
        kept, in_math = (self._open[-1].kept, self._open[-1].in_math) if self._open else (True, False)
        self._check_nesting(len(self._open) >= limits.XML_NESTING)
        if local == "functionDefinition" and kept:
            self._function = attributes.get("id", "")
        elif self._function and not kept:
            for text in _MARKS.keys() & attributes.values():
                self.marks[self._function] = _MARKS[text]
        elif local == "model" and len(self._open) == 1:
            self.title = attributes.get("name", "")
        kept = kept and namespace not in self._optional.values() and local not in _FOR_PEOPLE
        self._open.append(_Element(local, attributes, kept, in_math or local == "math"))
        if kept:
            self._check_namespace(tag, namespace)
            pairs = (
                f" {key}={quoteattr(text)}"
                for key, text in attributes.items()
                if ":" not in key
                or (self._optional.keys().isdisjoint(key.split(":")) and not _SCHEMA.search(key))
            )
            self._write(f"<{tag}{''.join(pairs)}>")

    def _end(self, tag: str) -> None:
        element = self._open.pop()
        for key in filter(_is_declaration, element.attributes):
            self._namespaces[key[6:]].pop()
        if element.kept:
            texts = [*map("".join, element.texts)]
            if element.in_math and (found := fault(element.tag, element.attributes, element.children, texts)):
                raise self._key.error(found)
            self._write(f"</{tag}>")
        if self._open and (parent := self._open[-1]).in_math:
            parent.children.append(element.tag)
            parent.texts.append([])
            parent.height = max(parent.height + (parent.tag in ("apply", "piecewise")), element.height + 1)
            self._check_nesting(parent.height > limits.XML_DEPTH)
        if element.tag == "functionDefinition":
            self._function = ""

    def _text(self, text: str) -> None:
        if self._open[-1].kept:
            self._open[-1].texts[-1].append(text)
            self._write(escape(text.replace("\n", " ")))

    def _check_nesting(self, is_past: bool) -> None:
        if is_past:
            raise self._key.error(
                f"is nested past the limit of {limits.XML_NESTING} elements, or of {limits.XML_DEPTH:,} "
                "terms in a formula. Split it into assignment rules."
            )

    def _check_namespace(self, tag: str, namespace: str) -> None:
        """libSBML passes over an element that it does not know, and so over whatever that stands for."""
        package = found[1] if (found := _PACKAGE.fullmatch(namespace)) else None
        if namespace == _XINCLUDE:
            raise refusal(self._key, "an XInclude", "No other file is opened: put its elements in this one.")
        if namespace not in (self._core, _MATHML) and package not in _READ_PACKAGES:
            raise self._key.error(
                f"has the element {shown(tag)} of the namespace {shown(namespace, 100)}, which is not this "
                "file's SBML. Mend its xmlns, or move it into an annotation."
            )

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
