"""Models and studies as text for people: their reprs, and what `ecosweep check` shows."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ecosweep.language.printer import numeral, range_text, stored_text
from ecosweep.messages.keys import Table, listed
from ecosweep.studies.parameters import Grid

_LINES = 12
#: For a parameter whose value is NaN.
_SWEPT = "varied"
#: Sets out a title, a description and labelled groups of lines.
Layout = Callable[[str, str, Mapping[str, Sequence[str]]], str]


def outline(title: str, description: str, parts: Mapping[str, Sequence[str]]) -> str:
    """A heading, and under it labelled groups of lines."""
    lines = [f"{title}: {description}" if description else title]
    for label, part in parts.items():
        lines += [f"  {'' if i else label:<12}{line}" for i, line in enumerate(part)]
    return "\n".join(lines)


def _values(values: Table) -> list[str]:
    single = {
        id: _SWEPT if math.isnan(x) else numeral(x) for id, x in values.items() if not isinstance(x, list)
    }
    items = ", ".join(f"{id}={text}" for id, text in single.items())
    return [
        line.replace("=", " = ")
        for line in textwrap.wrap(items, 72, break_long_words=False, break_on_hyphens=False)
    ] + [line for id, x in values.items() if isinstance(x, list) for line in array_lines(x, f"{id} = ")]


def array_lines(values: list[Any], prefix: str = "") -> list[str]:
    """A large one shows its corners."""
    text = np.array2string(
        np.array(values),
        80,
        separator=", ",
        prefix=prefix,
        formatter={"float": lambda x: _SWEPT if math.isnan(x) else f"{x:g}"},
        threshold=25,
    )
    return (prefix + text).splitlines()


def ranges_text(ends: list[Any]) -> str:
    """One range, or one for each entry."""
    return listed(map(range_text, ends)) if isinstance(ends[0], list) else range_text(ends)


def model_outline(data: Table) -> str:
    """From a model in the shape of its file."""
    states = data["states"].items()
    indices = data.get("indices", {})
    parts = {
        "indices": [
            f"{id}: {listed(x) if isinstance(x, list) else f'1 to {x}'}" for id, x in indices.items()
        ],
        "equations": [
            (
                f"next {id} = {stored_text(state['next'])}"
                if "next" in state
                else f"{id}' = {stored_text(state['rate'])}"
            )
            + "".join(f", for {letter} in {index}" for letter, index in state.get("over", {}).items())
            for id, state in states
        ],
        "where": [f"{id} = {stored_text(body)}" for id, body in data["definitions"].items()],
        "forcing": [f"period {stored_text(data['forcing_period'])}"] if "forcing_period" in data else [],
        "pulses": [
            f"at t = {stored_text(pulse['at'])}: {id} becomes {stored_text(value)}"
            for pulse in data.get("pulses", ())
            for id, value in pulse["set"].items()
        ],
        "totals": [f"{text} = {stored_text(value)}" for text, value in data.get("totals", {}).items()],
        "parameters": _values(data["parameters"]),
        "states": [
            f"{id}: {listed(np.ravel(state['kind']))}, starts in {ranges_text(state['starts'])}"
            for id, state in states
        ],
        "initial": [f"{id} = {stored_text(state['initial'])}" for id, state in states if "initial" in state],
        "quantities": [f"{id} = {stored_text(body)}" for id, body in data["quantities"].items()],
    }
    return outline(f"Model {data['name']}", data["description"], parts)


def study_outline(
    keys: Table, model: Table, defaults: Mapping[str, float], grid: Grid, layout: Layout = outline
) -> str:
    """From a study's keys and its model's, in the shape of their files."""
    states, starts, varied = model["states"], keys["starts"], grid.points or grid.axes
    box, count = starts.get("box", {}), len(starts["list"]) if "list" in starts else starts["count"]
    ends = {id: state["starts"] for id, state in states.items()} | box
    ranges = ", ".join(f"{id} in {ranges_text(pair)}" for id, pair in ends.items())
    # Of the entries of vectors and matrices, only those that the study has changed.
    fixed = {id: x for id, x in grid.parameters.items() if id in model["parameters"] or x != defaults[id]}
    fixed_lines = _values({id: value for id, value in fixed.items() if id not in varied})
    if len(fixed_lines) > _LINES and "indices" in model:
        fixed_lines[_LINES:] = ["..."]
    sampled = f"{count:,} Sobol points (seed {starts.get('seed')}), {ranges}"
    parts = {
        "model": [f"{model['name']} ({', '.join(states)})"],
        "sweep": [
            f"{id}: {len(axis):,} values from {axis[0]:g} to {axis[-1]:g}"
            + ", log scale" * (grid.scales[id] == "log")
            for id, axis in grid.axes.items()
        ],
        "sample": [f"{drawn['method']}, seed {drawn['seed']}"] if (drawn := keys.get("sample")) else [],
        "points": [
            f"{id}: {len(v):,} rows, {v.min():g} to {v.max():g}" for id, v in (grid.points or {}).items()
        ],
        "fixed": fixed_lines,
        "starts": [f"{count:,} listed" if "list" in starts else sampled],
        "refine": [str(keys["refine"])] if keys["refine"] else [],
        "budget": [f"{2.0 ** math.ceil(math.log2(keys['budget'])):g} times the usual steps"]
        if "budget" in keys
        else [],
        "pairs": [f"{grid.size * count:,} = {grid.size:,} x {count:,} (points x starts)"],
    }
    return layout(f"Study {keys['name']}", keys["description"], parts)
