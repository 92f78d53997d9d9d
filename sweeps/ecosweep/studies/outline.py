"""Models and studies as text for people: their reprs, and what `ecosweep check` shows."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

from ecosweep.language.printer import numeral, range_text, stored_text
from ecosweep.messages.keys import Table
from ecosweep.studies.parameters import Grid


def outline(title: str, description: str, parts: Mapping[str, Sequence[str]]) -> str:
    """A heading, and under it labelled groups of lines."""
    lines = [f"{title}: {description}" if description else title]
    for label, part in parts.items():
        lines += [f"  {'' if i else label:<12}{line}" for i, line in enumerate(part)]
    return "\n".join(lines)


def _values(values: Mapping[str, float]) -> list[str]:
    items = ", ".join(f"{id}={numeral(value)}" for id, value in values.items())
    return [
        line.replace("=", " = ")
        for line in textwrap.wrap(items, 72, break_long_words=False, break_on_hyphens=False)
    ]


def model_outline(data: Table) -> str:
    """From a model in the shape of its file."""
    states = data["states"].items()
    parts = {
        "equations": [f"{id}' = {stored_text(state['rate'])}" for id, state in states],
        "where": [f"{id} = {stored_text(body)}" for id, body in data["definitions"].items()],
        "forcing": [f"period {stored_text(data['forcing_period'])}"] if "forcing_period" in data else [],
        "totals": [f"{text} = {stored_text(value)}" for text, value in data.get("totals", {}).items()],
        "parameters": _values(data["parameters"]),
        "states": [f"{id}: {state['kind']}, starts in {range_text(state['starts'])}" for id, state in states],
        "initial": [f"{id} = {stored_text(state['initial'])}" for id, state in states if "initial" in state],
        "quantities": [f"{id} = {stored_text(body)}" for id, body in data["quantities"].items()],
    }
    return outline(f"Model {data['name']}", data["description"], parts)


def study_outline(keys: Table, model: Table, grid: Grid) -> str:
    """From a study's keys and its model's, in the shape of their files."""
    states, starts, varied = model["states"], keys["starts"], grid.points or grid.axes
    box, count = starts.get("box", {}), len(starts["list"]) if "list" in starts else starts["count"]
    ranges = ", ".join(f"{id} in {range_text(box.get(id, state['starts']))}" for id, state in states.items())
    sampled = f"{count:,} Sobol points (seed {starts.get('seed')}), {ranges}"
    parts = {
        "model": [f"{model['name']} ({', '.join(states)})"],
        "sweep": [
            f"{id}: {len(axis):,} values from {axis[0]:g} to {axis[-1]:g}"
            + ", log scale" * (grid.scales[id] == "log")
            for id, axis in grid.axes.items()
        ],
        "points": [
            f"{id}: {len(v):,} rows, {v.min():g} to {v.max():g}" for id, v in (grid.points or {}).items()
        ],
        "fixed": _values({id: value for id, value in grid.parameters.items() if id not in varied}),
        "starts": [f"{count:,} listed" if "list" in starts else sampled],
        "refine": [str(keys["refine"])] if keys["refine"] else [],
        "pairs": [f"{grid.size * count:,} = {grid.size:,} x {count:,} (points x starts)"],
    }
    return outline(f"Study {keys['name']}", keys["description"], parts)
