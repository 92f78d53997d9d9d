"""Putting the page together: its data, its script and the plotting library."""

import base64
import functools
import hashlib
import html
import json
import os
from importlib import resources
from string import Template
from typing import Any

import xarray as xr

from ecosweep.explorer import equations, packing
from ecosweep.explorer.curves import curves_by_map
from ecosweep.explorer.frame import frame_of
from ecosweep.explorer.looks import looks_of
from ecosweep.explorer.records import records_of
from ecosweep.files.outputs import replacing
from ecosweep.messages.errors import EcosweepError
from ecosweep.plots.curves import Curves
from ecosweep.plots.view import Where
from ecosweep.queries import grid
from ecosweep.running.stages import stage

#: In bytes: what any mail server and any journal take, with room for the markup.
MOST_BYTES = 4_950_000
#: The stored numbers get this much, however large the equations are.
LEAST_ROOM = 500_000
#: They share one scope, and the last starts the page.
SCRIPTS = (
    "unpack", "text", "program", "solver", "flow", "result", "portrait",
    "plot", "cells", "map", "report", "phase", "main",
)  # fmt: skip


class Page(str):
    """The text of an HTML file. A notebook shows it as a page."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<ecosweep explorer, {len(self.encode()) / 1e6:.1f} MB of HTML>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="ecosweep explorer" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 900px; border: 0" srcdoc="{html.escape(self)}"></iframe>'
        )


def explore(
    ds: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    at: Where = None,
    x: str | None = None,
    y: str | None = None,
    curves: Curves = True,
) -> Page:
    """The page of a result, which is also written to `path` if one is given."""
    if path is not None:
        with replacing(path) as draft:
            page = explore(ds, at=at, x=x, y=y, curves=curves)
            draft.write_bytes(page.encode())
        return page
    frame, library = frame_of(ds, at, x, y), _library()
    study = grid.study(frame.ds)
    script = "\n".join(_source(f"{name}.js") for name in SCRIPTS)
    parts = {
        "style": _source("page.css"),
        "script": script,
        "library": library,
        # By the page's policy, no other script in it can run, and nothing is loaded from outside.
        "hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    with stage("making the page"):
        looks = looks_of(frame.ds)
        data = {
            "title": study.name,
            "description": study.description or study.model.description,
            "frame": frame.described(),
            "map": {"cells": packing.series(looks.cells[None]), **looks.described},
            "curves": curves_by_map(frame, curves),
            "model": packing.squeezed(json.dumps(equations.described(study)).encode()),
        }
        room = MOST_BYTES - len(_json(data)) - sum(map(len, parts.values()))
        data["records"] = records_of(frame, looks.cells, max(room, LEAST_ROOM))
    return Page(Template(_source("page.html")).substitute(parts, data=_json(data)))


def _json(data: dict[str, Any]) -> str:
    """With no `<`, so that no text can end the element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _source(name: str) -> str:
    return (resources.files("ecosweep.explorer") / "web" / name).read_text(encoding="utf-8")


@functools.cache
def _library() -> str:
    """plotly.js, packed to two fifths of its size."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise EcosweepError(
            'the explorer needs plotly, which the extra "explore" brings. Install it: pip install plotly'
        ) from None
    return packing.squeezed(get_plotlyjs().encode())
