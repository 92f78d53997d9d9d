"""NAME=VALUE arguments, which several commands share."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ecosweep.messages.errors import InputError

if TYPE_CHECKING:
    from ecosweep.store.problem import Problem


def add_assignments(parser: argparse.ArgumentParser, help: str) -> None:
    # With nargs="*", argparse would refuse values that come after an option.
    parser.add_argument("values", nargs="+", default=[], metavar="NAME=VALUE", help=help).required = False


def add_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a study, a model in any format, or a bundled name")
    many: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--set", **many, metavar="NAME=VALUE", help="fix a parameter; may be repeated")
    parser.add_argument(
        "--sweep", **many, metavar="NAME=FROM:TO:POINTS[:log]", help="add or change an axis; may be repeated"
    )


def study_given(args: argparse.Namespace) -> "Problem":
    """With the changes of --set and --sweep."""
    from ecosweep import registry

    fixed, axes = parse_assignments(args.set), {}
    for word in args.sweep:
        name, _, text = (part.strip() for part in word.replace("−", "-").partition("="))
        parts = [part.strip() for part in text.split(":")]
        if not name or len(parts) not in (3, 4) or not parts[2].isdecimal() or len(parts[2]) > 18:
            raise InputError(f'--sweep "{word}" is not of the form m=0.1:1.1:64, or m=0.1:10:64:log')
        if name in axes or name in fixed:
            raise InputError(f"{name} is given twice")
        axes[name] = dict(zip(("from", "to", "points", "scale"), parts, strict=False)) | {
            "points": int(parts[2])
        }
    problem = registry.load(args.study)
    return registry.changed(problem, fixed, axes, f"{args.study}, as changed") if fixed or axes else problem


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
