"""NAME=VALUE arguments, which `query` and `plot` share."""

import argparse
from collections.abc import Iterable
from typing import Any

from ecosweep.messages.errors import InputError


def add_assignments(parser: argparse.ArgumentParser, help: str) -> None:
    # With nargs="*", argparse would refuse values that come after an option.
    parser.add_argument("values", nargs="+", default=[], metavar="NAME=VALUE", help=help).required = False


def parse_assignments(words: Iterable[str], *, ranges: bool = False) -> dict[str, Any]:
    """{"nu": 1.38} from ["nu=1.38"]; with `ranges`, also {"nu": (1.0, 2.0)} from ["nu=1:2"]."""
    values: dict[str, Any] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.replace("−", "-").partition("="))
        if not name or not equals:
            raise InputError(f'"{word}" is not of the form NAME=VALUE, such as nu=1.38 (without spaces)')
        if name in values:
            raise InputError(f"{name} is given twice")
        try:
            values[name] = tuple(map(float, text.split(":"))) if ranges and ":" in text else float(text)
        except ValueError:
            raise InputError(f'{name} must be a number such as 1.38, not "{text}"') from None
    return values
