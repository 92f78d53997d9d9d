"""Users' text in a figure. It stays text, in whichever installed font has its characters."""

import contextlib
import functools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib import cbook, font_manager
from matplotlib.figure import Figure, SubFigure
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

#: Pandoc's rule, by which "$E_1$" is mathematics and "$5 to $10" is not.
_FORMULA = re.compile(r"((?<!\\)\$[^\s$](?:[^$]*[^\s$])?\$(?!\d))")
#: A notice lists no more characters than this.
MOST_LISTED = 8


def plain(text: str) -> str:
    """Text from a file, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def written(text: str) -> str:
    """Text that was given to a plot. A well-formed $formula$ is typeset, and any other $ is a dollar."""
    parts = _FORMULA.split(str(text))
    return "".join(
        part if i % 2 and _parses(part) else plain(part.replace(r"\$", "$")) for i, part in enumerate(parts)
    )


def _parses(formula: str) -> bool:
    try:
        MathTextParser("path").parse(formula)
    except ValueError:
        return False
    return True


def entry(label: str) -> str:
    """A label for a legend, which would leave out one that begins with an underscore."""
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label


def find_fonts(figure: Figure | SubFigure) -> None:
    """Give each text the fonts that it needs. A character that no font has is shown by its code."""
    lacking: dict[str, None] = {}
    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii() or text.get_usetex():
            continue
        own, further = list(text.get_fontfamily()), []
        fonts = [_font(text, family) for family in own]
        for character in dict.fromkeys(words.replace("\n", "")):
            if any(font and font.get_char_index(ord(character)) for font in fonts):
                continue
            if (family := _family_with(character)) is None:
                lacking[character] = None
                text.set_text(text.get_text().replace(character, f"<U+{ord(character):04X}>"))
            else:
                further.append(family)
                fonts.append(_font(text, family))
        if further:
            # Beside a formula, matplotlib uses the first font alone.
            text.set_fontfamily(further + own if cbook.is_math_text(words) else own + further)
    if lacking:
        listed = " ".join(list(lacking)[:MOST_LISTED]) + " ..." * (len(lacking) > MOST_LISTED)
        warnings.warn(
            f"no installed font has {listed}, so the figure shows codes such as <U+{ord(listed[0]):04X}>. "
            "Install a font for this script: for Chinese, Japanese and Korean, Noto Sans CJK.",
            stacklevel=3,
        )


def _font(text: Text, family: str) -> FT2Font | None:
    properties = text.get_fontproperties().copy()
    properties.set_family(family)
    try:
        return font_manager.get_font(font_manager.findfont(properties, fallback_to_default=False))
    except ValueError:
        return None


@functools.cache
def _family_with(character: str) -> str | None:
    for each in _installed():
        with contextlib.suppress(OSError, RuntimeError):
            if font_manager.get_font(each.fname).get_char_index(ord(character)):
                return each.name
    return None


def _installed() -> Iterator[font_manager.FontEntry]:
    """The fonts, plain ones first; then those installed since matplotlib made its list, which it keeps."""
    manager = font_manager.fontManager

    def usable(first: int) -> list[font_manager.FontEntry]:
        # The Last Resort font has a placeholder for everything. Of a collection, the first face is read.
        fonts = [each for each in manager.ttflist[first:] if not each.name.startswith("Last Resort")]
        fonts = [each for each in fonts if not getattr(each, "index", 0)]
        return sorted(
            fonts, key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name)
        )

    yield from usable(0)
    count, known = len(manager.ttflist), {Path(each.fname).resolve() for each in manager.ttflist}
    for path in sorted(font_manager.findSystemFonts()):
        if Path(path).resolve() not in known:
            # As matplotlib does itself, pass over a file that it cannot use, whatever the reason.
            with contextlib.suppress(Exception):
                manager.addfont(path)
    yield from usable(count)
