"""The kinds of study, and finding the one that a file or a store names."""

import importlib
import os
from collections.abc import Mapping
from typing import Any

from ecosweep import bundled
from ecosweep.errors import InputError
from ecosweep.inputs.keys import Key
from ecosweep.inputs.toml import read_toml
from ecosweep.problem import Problem

_CLASSES = {"ode": ("regime_map", "RegimeMap"), "habitat": ("habitat.study", "HabitatStudy")}


def named(kind: str) -> type[Problem]:
    if kind not in _CLASSES:
        raise InputError(f'this ecosweep knows no study of the kind "{kind}". Upgrade ecosweep.')
    module, name = _CLASSES[kind]
    return getattr(importlib.import_module(f"ecosweep.{module}"), name)


def load(source: Any) -> Problem:
    """From a study file of any kind, a bundled name, a Study or a Model."""
    if isinstance(source, Problem):
        return source
    kind = "ode"
    if (
        isinstance(source, str | os.PathLike)
        and (path := bundled.find_study(source)).suffix.lower() != ".ode"
    ):
        kind = (Key(str(path)) / "problem").choice(read_toml(path).get("problem", kind), _CLASSES)
    return named(kind).load(source)


def from_dict(kind: str, data: Mapping[str, Any]) -> Problem:
    return named(kind).from_dict(data)
