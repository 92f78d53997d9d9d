"""The models and studies that ship with ecosweep, and finding a file by its path or its bundled name."""

import os
from pathlib import Path

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, advice, closest, shown

_INPUTS = (".toml", ".ode", ".xpp", ".xml", ".sbml", ".csv", ".xlsx")


def folder(name: str) -> Path:
    """`configs` or `slurm`: inside the package if it came from a wheel, else at the top of the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parents[1] / name


def _files(directory: Path) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in directory.glob("*") if path.suffix in (".toml", ".xml")))


def models() -> dict[str, Path]:
    return _files(folder("configs") / "models")


def studies() -> dict[str, Path]:
    return _files(folder("configs"))


def find_study(source: str | os.PathLike[str]) -> Path:
    """A file, else a bundled study, else a bundled model."""
    return find(source, models() | studies(), "studies and models")


def find_for(key: Key, source: str | os.PathLike[str], bundled: dict[str, Path], beside: Path | None) -> Path:
    """As `find`, for the value of a study's key."""
    try:
        return find(source, bundled, "models", beside)
    except InputError as error:
        raise key.error(f"= {error}") from None


def find(
    source: str | os.PathLike[str], bundled: dict[str, Path], plural: str, beside: Path | None = None
) -> Path:
    """The file at `source`, relative to the folder `beside`, or else the bundled one of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{shown(source)} is not the path of a file.")
    text = os.fspath(source)
    if "\0" in text:
        raise InputError(f"{shown(text)} is not the path of a file.")
    base = beside or Path()
    path = base / os.path.expanduser(text)
    # The second is a path as written on Windows.
    for candidate in (path, base / text.replace("\\", "/")):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return candidate
    if text in bundled:
        return bundled[text]
    if text and os.path.isdir(path):
        raise InputError(f"{shown(str(path), 300)} is a folder. Give the path of a file.")
    readable = os.path.isdir(path.parent) and os.access(path.parent, os.R_OK)
    neighbours = [name for name in os.listdir(path.parent) if name.endswith(_INPUTS)] if readable else []
    if close := closest(path.name, [*neighbours, *bundled]):
        hint = (
            f' Did you mean "{os.path.join(os.path.dirname(text), close) if close in neighbours else close}"?'
        )
    else:
        hint = " " + advice(text, bundled, f"bundled {plural}") if bundled else " Check the path."
    missing = f"is neither a file nor one of the bundled {plural}" if bundled else "does not exist"
    where = f" (looked in {os.path.abspath(base)})" if not os.path.isabs(text) else ""
    raise InputError(f"{shown(text, 300)} {missing}{where}.{hint}")
