"""The bifurcation curves of each of a page's maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from ecosweep.explorer.frame import Frame
from ecosweep.messages.errors import InputError
from ecosweep.plots.curves import CURVES, POINTS, Curves, check_curves, column, curves_of
from ecosweep.running.stages import stage

#: Curves take seconds for each map, so no more than this many get them.
MOST_MAPS = 12
#: Screen pixels for each point of a line's width in print.
WIDER = 1.6
MARKERS = {"o": "circle", "^": "triangle-up", "s": "square", "D": "diamond"}


def curves_by_map(frame: Frame, curves: Curves) -> dict[int, list[dict[str, Any]]] | None:
    """A trace for each type of curve, by the number of the map. None if there are to be no curves."""
    if curves is False or frame.x is None or frame.is_table:
        return None
    if isinstance(curves, pd.DataFrame):
        if frame.sliders:
            raise InputError(f"a table of curves is that of one map: fix {frame.sliders[0]}, or leave it out")
        check_curves(curves, frame.x, frame.y)
    count, sizes = frame.shape[0], [frame.ds.sizes[name] for name in frame.sliders]
    chosen, found = np.linspace(0, count - 1, min(count, MOST_MAPS)).round().astype(int), {}
    for i, number in enumerate(chosen):
        places = zip(frame.sliders, np.unravel_index(number, sizes or 1), strict=False)
        one = frame.whole.sel({name: frame.ds[name].values[place] for name, place in places})
        with stage(f"map {i + 1} of {len(chosen)}"):
            table = curves_of(one, curves)
        by_type = table.groupby("type", sort=False)
        found[int(number)] = [_trace(str(type_), rows, frame.x, frame.y) for type_, rows in by_type]
    return found


def _trace(type_: str, rows: pd.DataFrame, x: str, y: str | None) -> dict[str, Any]:
    look = (
        {**CURVES["border"], "label": type_, **POINTS.get(type_, {})}
        if type_ not in CURVES
        else CURVES[type_]
    )
    width, dashes = WIDER * look["linewidth"], look["linestyle"]
    across: list[float | None] = []
    up: list[float | None] = []
    for _, curve in rows.groupby("curve"):
        # On one axis, a bifurcation is an upright line through the strip.
        across += [*_rounded(curve[column(x)]) * (1 if y else 2), None]
        up += [*(_rounded(curve[column(y)]) if y else [0, 1]), None]
    return {
        "label": look["label"],
        "colour": to_hex(look.get("color", "black")),
        "width": width,
        "dashes": [] if isinstance(dashes, str) else [round(width * dash, 2) for dash in dashes[1]],
        "marker": MARKERS.get(look["marker"], "circle") if y and "marker" in look else None,
        "x": across,
        "y": up,
    }


def _rounded(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.9g}") if np.isfinite(value) else None for value in values]
