"""The plots' names, as plain text."""

import re

from ecosweep.plots import style

_SYMBOL = re.compile(r"\$(\w)(?:_\\mathrm\{(\w+)\})?\$")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def untypeset(text: str) -> str:
    """With each of `style.symbol`'s formulas in Unicode: ν, N₁, g_crit."""

    def plain(match: re.Match[str]) -> str:
        letter, index = match[1], match[2] or ""
        return letter + (index.translate(_LOWERED) if index.isdigit() else index and f"_{index}")

    return _SYMBOL.sub(plain, text)


def shown(id: str, name: str = "", unit: str = "") -> str:
    symbol = style.symbol(id)
    text = name or (untypeset(symbol) if _SYMBOL.fullmatch(symbol) else id)
    return text if unit in ("", "1") else f"{text} ({unit})"
