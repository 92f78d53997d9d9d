"""Models and studies as text for people: their reprs, and what `ecosweep check` shows."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ecosweep.inputs.printer import numeral

if TYPE_CHECKING:
    from ecosweep.model import Model
    from ecosweep.study import Study


def outline(title: str, description: str, parts: Mapping[str, Sequence[str]]) -> str:
    """A heading, and under it labelled groups of lines."""
    lines = [f"{title}: {description}" if description else title]
    for label, part in parts.items():
        lines += [f"  {'' if i else label:<12}{line}" for i, line in enumerate(part)]
    return "\n".join(lines)


def _text(stored: str | float) -> str:
    return stored if isinstance(stored, str) else numeral(stored)


def range_text(ends: Sequence[str | float]) -> str:
    return f"[{_text(ends[0])}, {_text(ends[1])}]"


def _values(values: Mapping[str, float]) -> list[str]:
    items = ", ".join(f"{id}={numeral(value)}" for id, value in values.items())
    return [
        line.replace("=", " = ")
        for line in textwrap.wrap(items, 72, break_long_words=False, break_on_hyphens=False)
    ]


def model_outline(model: Model) -> str:
    data = model.to_dict()
    states = data["states"].items()
    parts = {
        "equations": [f"{id}' = {_text(state['rate'])}" for id, state in states],
        "where": [f"{id} = {_text(body)}" for id, body in data["definitions"].items()],
        "forcing": [f"period {_text(data['forcing_period'])}"] if "forcing_period" in data else [],
        "parameters": _values(model.parameters),
        "states": [f"{id}: {state['kind']}, starts in {range_text(state['starts'])}" for id, state in states],
        "quantities": [f"{id} = {_text(body)}" for id, body in data["quantities"].items()],
    }
    return outline(f"Model {model.name}", model.description, parts)


def study_outline(study: Study, box: Mapping[str, Sequence[str | float]]) -> str:
    """`box` has the ranges that override the model's."""
    states, varied = study.model.to_dict()["states"], study.points or study.axes
    ranges = ", ".join(f"{id} in {range_text(box.get(id, state['starts']))}" for id, state in states.items())
    sampled = f"{study.n_starts:,} Sobol points (seed {study.seed}), {ranges}"
    parts = {
        "model": [f"{study.model.name} ({', '.join(states)})"],
        "sweep": [
            f"{id}: {len(axis):,} values from {axis[0]:g} to {axis[-1]:g}"
            + ", log scale" * (study.scales[id] == "log")
            for id, axis in study.axes.items()
        ],
        "points": [
            f"{id}: {len(v):,} rows, {v.min():g} to {v.max():g}" for id, v in (study.points or {}).items()
        ],
        "fixed": _values({id: value for id, value in study.parameters.items() if id not in varied}),
        "starts": [sampled if study.start_list is None else f"{study.n_starts:,} listed"],
        "refine": [str(study.refine)] if study.refine else [],
        "pairs": [f"{study.size * study.n_starts:,} = {study.size:,} x {study.n_starts:,} (points x starts)"],
    }
    return outline(f"Study {study.name}", study.description, parts)
