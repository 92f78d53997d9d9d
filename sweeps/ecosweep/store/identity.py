"""A store's attributes, which say what study it holds, and how two studies differ."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator
from importlib import metadata
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Table
from ecosweep.store.problem import Problem

#: Raised only by a change that an older release would misread. Every release opens all earlier formats.
FORMAT_VERSION = 2

ATTRIBUTES = {"title", "format_version", "problem", "model", "study", "study_checksum", "versions", "device"}

_LIBRARIES = ("ecosweep", "jax", "jaxlib", "numpy", "scipy", "zarr")

# Keys of a study or its model that change no result.
_INCIDENTAL = {"name", "description", "device", "chunk", "labels", "ids"}
# Tables whose order is that of the store's dimensions, of its states, and of a sample's draws.
_ORDERED = ("sweep", "model.states", "sample.parameters")
# Characters shown of a value that differs.
_WIDTH = 70


def attributes(problem: Problem) -> dict[str, Any]:
    """Only strings and numbers, so that the Dataset can be saved as NetCDF."""
    study = problem.to_dict()
    if isinstance(study.get("points"), dict):
        # The rows are the store's coordinates. Repeated here, a long table would slow every open.
        numbers = {name: column for name, column in study["points"].items() if not is_text(column)}
        study["points"] = {name: _digest(column) for name, column in numbers.items()}
    model = {"model": json.dumps(study.pop("model"))} if "model" in study else {}
    attrs = {
        "title": problem.name,
        "format_version": FORMAT_VERSION,
        "problem": problem.kind,
        **model,
        "study": json.dumps(study),
        "versions": json.dumps({name: metadata.version(name) for name in _LIBRARIES}),
        "device": "",
    }
    return attrs | {"study_checksum": _checksum(attrs)}


def _checksum(attrs: Table) -> str:
    return hashlib.sha256(json.dumps([attrs.get("model"), attrs.get("study")]).encode()).hexdigest()[:16]


def is_altered(attrs: Table) -> bool:
    return "study_checksum" in attrs and attrs["study_checksum"] != _checksum(attrs)


def relabel(stored: dict[str, Any], wanted: Table) -> bool:
    """Give the first set of attributes the model's labels of the second. Says whether they differed."""
    model, labels = json.loads(stored.get("model", "{}")), json.loads(wanted.get("model", "{}")).get("labels")
    if model.pop("labels", None) == labels:
        return False
    stored["model"] = json.dumps(model | ({"labels": labels} if labels else {}))
    if "study_checksum" in stored:
        stored["study_checksum"] = _checksum(stored)
    return True


def is_text(column: object) -> bool:
    """Such a column of a table is no part of what tells one study from another."""
    return isinstance(column, list) and isinstance(column[0], str)


def names_a_study(attrs: Table) -> bool:
    return {"format_version", "problem", "study"} <= attrs.keys()


def check_format(attrs: Table, where: object) -> None:
    if not names_a_study(attrs):
        raise InputError(f"{where} was not written by ecosweep: its attributes name no study")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {attrs['format_version']}, and this ecosweep reads "
            f"up to {FORMAT_VERSION}. Upgrade ecosweep."
        )


def stored_study(attrs: Table, column: Callable[[str], ArrayLike]) -> dict[str, Any]:
    """The study's dictionary. `column` reads a coordinate."""
    study = _described(attrs)
    study.pop("ids", None)  # with the columns that it names
    if isinstance(study.get("points"), dict):
        study["points"] = {name: np.ravel(column(name)).tolist() for name in study["points"]}
    elif (sample := study.get("sample")) and not np.array_equal(column("point"), np.arange(sample["count"])):
        # A selection from a sample is a table.
        study["points"] = {
            name: np.ravel(column(name)).tolist() for name in study.pop("sample")["parameters"]
        }
    return study


def may_be_zeros(attrs: Table, name: str, metadata: Table) -> bool:
    """Whether the study has only zeros for this coordinate. In format 1 such a one has no file."""
    if attrs["format_version"] > 1:
        return False
    study, (size,) = json.loads(attrs["study"]), metadata["shape"]
    if name in (study.get("points") or {}):
        return bool(study["points"][name] == _digest([0.0] * size))
    given = (study.get("sweep") or {}).get(name, study.get(name))
    if isinstance(given, dict):
        return size == 1 and given.get("from") == 0
    return not any(given) if isinstance(given, list) else size == 1 and metadata["data_type"] != "string"


def differences(stored: Table, wanted: Table, unused: Callable[[], Collection[str]] = set) -> list[str]:
    """What differs between the studies of two sets of attributes, a line each, but for the `unused` keys."""
    if stored["problem"] != wanted["problem"]:
        return [_line("problem", stored["problem"], wanted["problem"])]
    if all(stored.get(key) == wanted.get(key) for key in ("model", "study")):
        return []
    lines = list(_compare("", _essential(_described(stored)), _essential(_described(wanted))))
    # Finding those keys takes a search for totals, which a plain resume can do without.
    skipped = unused() if lines else ()
    return [line for line in lines if line.partition(": ")[0] not in skipped]


def fingerprint(attrs: Table) -> str:
    return hashlib.sha256(json.dumps(_essential(_described(attrs))).encode()).hexdigest()


def _described(attrs: Table) -> dict[str, Any]:
    model = {"model": json.loads(attrs["model"])} if "model" in attrs else {}
    return model | json.loads(attrs["study"])


def _essential(study: Table) -> dict[str, Any]:
    return {
        key: _essential(value) if key == "model" and isinstance(value, dict) else value
        for key, value in study.items()
        if key not in _INCIDENTAL
    }


def _compare(key: str, stored: object, wanted: object) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from _compare(f"{key}.{name}" if key else name, stored.get(name), wanted.get(name))
        if key in _ORDERED and stored.keys() == wanted.keys() and [*stored] != [*wanted]:
            yield _line(f"the order of {key}", [*stored], [*wanted])
    elif isinstance(stored, list) and isinstance(wanted, list) and stored != wanted:
        if len(stored) != len(wanted):
            yield f"{key}: {len(stored)} values in the store, {len(wanted)} here"
        else:
            i = next(i for i, pair in enumerate(zip(stored, wanted, strict=True)) if pair[0] != pair[1])
            yield from _compare(f"{key}[{i}]", stored[i], wanted[i])
    elif stored != wanted:
        yield _line(key, stored, wanted)


def _line(key: str, stored: object, wanted: object) -> str:
    texts = [
        "absent" if value is None else json.dumps(value, ensure_ascii=False) for value in (stored, wanted)
    ]
    # Of two long expressions, the part where they begin to differ.
    same = next((i for i, (a, b) in enumerate(zip_longest(*texts)) if a != b), 0)
    skipped = max(same - _WIDTH // 2, 0) if max(map(len, texts)) > _WIDTH else 0
    old, new = (
        "..." * (skipped > 0) + text[skipped : skipped + _WIDTH] + "..." * (len(text) > skipped + _WIDTH)
        for text in texts
    )
    return f"{key}: {old} in the store, {new} here"


def _digest(column: list[float]) -> str:
    checksum = hashlib.sha256(np.asarray(column, dtype="<f8").tobytes()).hexdigest()
    return f"{len(column)} rows, checksum {checksum[:32]}"
