"""Colours and words, which are the same for a regime in every plot."""

import re
import string
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.plots.lettering import plain, written
from ecosweep.queries import grid

#: Keywords for matplotlib.
Look = dict[str, Any]

#: Single kinds are pale and their pairs strong, so that bistability shows even in a band too thin to hatch.
#: The colours were chosen to stay apart under simulated protanopia, deuteranopia and tritanopia.
COLOURS = {
    vocabulary.NOT_COMPUTED: "#ffffff",
    "capacity": "#faecb0",
    "coexistence": "#9fcdf7",
    "cycle": "#f0ac84",
    "extinction": "#9e9e9e",
    "equilibrium": "#cbd5d9",
    "torus": "#b67ebb",
    "chaos": "#b85d12",
    "divergent": "#5a5a5a",
    "unresolved": "#000000",
    "capacity+coexistence": "#2f9468",
    "capacity+cycle": "#b3141c",
    "capacity+extinction": "#c48f00",
    "coexistence+cycle": "#4433aa",
    "coexistence+extinction": "#3d70f5",
    "cycle+extinction": "#7a0a62",
    "capacity+coexistence+extinction": "#4c2626",
}

#: For lines: Okabe and Ito's colours, without the yellow.
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")

#: A logarithmic axis that spans less than this factor is labelled 1, 2, 5, 10.
FEW_DECADES = 1000

LEGEND: Look = {"fontsize": "small", "frameon": False}
BESIDE: Look = {**LEGEND, "loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}

#: Type and lines for a figure that is printed at a journal's page width.
PAPER: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.linewidth": 0.7,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "hatch.linewidth": 0.7,
    "pdf.fonttype": 42,
}


def colour(code: int, repeated: int = 0) -> str:
    """The colour of what is known of a regime; darker for each attractor that repeats a kind."""
    code = int(code) & ~Kind.UNRESOLVED.value or code
    if vocabulary.label(code) in COLOURS:
        rgb = np.array(to_rgb(COLOURS[vocabulary.label(code)]))
    else:
        rgb = np.mean([to_rgb(COLOURS[kind]) for kind in vocabulary.kinds(code)], axis=0) ** 2.5
    return to_hex(tuple(0.75**repeated * rgb ** (1 + repeated)))


def words(code: int, own: Mapping[str, str] | None = None) -> str:
    """A regime for a legend. `own` replaces the words for single kinds."""
    known = {kind: written(text) for kind, text in (own or {}).items()}
    *others, last = [known.get(kind, kind) for kind in vocabulary.kinds(code)] or [vocabulary.NOT_COMPUTED]
    return f"{', '.join(others)} or {last}" if others else last


_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi rho sigma tau phi chi psi omega"
)
_GREEK = {
    name.replace("lamda", "lambda"): unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}")
    for name in _GREEK_NAMES.split()
}


def symbol(name: str) -> str:
    """A name as a paper would print it: nu as ν, lambda0 and g_crit with subscripts. Words stay words."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9]+)|(\d+))?", name)
    if not match or (len(match[1]) > 1 and match[1] not in _GREEK):
        return plain(name)
    subscript = match[2] or match[3]
    return f"${_GREEK.get(match[1], match[1])}" + (rf"_\mathrm{{{subscript}}}$" if subscript else "$")


def named(ds: xr.Dataset, name: str) -> str:
    """A parameter or a state: its `long_name` if it has one, or else its symbol."""
    return plain(grid.label(ds, name)[0]) or symbol(name)


def with_unit(text: str, unit: str) -> str:
    """In CF, the unit "1" is none."""
    return text if unit in ("", "1") else f"{text} ({plain(unit)})"


def axis_label(ds: xr.Dataset, name: str) -> str:
    return with_unit(named(ds, name), grid.label(ds, name)[1])


def fixed_values(ds: xr.Dataset) -> str:
    """The swept parameters that a selection has fixed, for a title."""
    fixed = [name for name in grid.swept(ds) if name in ds.coords and ds[name].ndim == 0]
    units = [plain(unit) * (unit != "1") for _, unit in (grid.label(ds, name) for name in fixed)]
    return ", ".join(
        f"{named(ds, name)} = {float(ds[name]):.6g} {unit}".rstrip()
        for name, unit in zip(fixed, units, strict=True)
    )


def given_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 4.5)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def name_axes(ax: Axes, ds: xr.Dataset, x: str, y: str | None = None) -> None:
    for letter, axis, name in (("x", ax.xaxis, x), ("y", ax.yaxis, y)):
        if name is None:
            continue
        ax.set(
            **{
                f"{letter}label": axis_label(ds, name),
                f"{letter}scale": "log" if grid.is_log(ds, name) else "linear",
            }
        )
        if grid.is_log(ds, name) and (span := float(ds[name].max() / ds[name].min())) < FEW_DECADES:
            # matplotlib would write 2 x 10^0, 3 x 10^0, ... on top of one another.
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if span >= 10 else AutoLocator())
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    ax.set_title(fixed_values(ds), fontsize="medium")


def map_axes(ax: Axes | None, ds: xr.Dataset, x: str, y: str | None) -> Axes:
    """For a map with a legend beside it, which is a strip if only `x` varies."""
    ax = given_or_new(ax, (9, 4.8) if y else (9, 2.5))
    name_axes(ax, ds, x, y)
    if y is None:
        ax.set(yticks=[], ylim=(0, 1))
    return ax


def shared_legend(figure: Figure | SubFigure, axes: Iterable[Axes], **look: Any) -> None:
    """One legend for several panels, with each label once: areas first, then lines."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=lambda label: isinstance(entries[label], Line2D))
    figure.legend(
        [entries[label] for label in order], order, **{"loc": "outside right upper", **LEGEND, **look}
    )


def letters(axes: Iterable[Axes] | np.ndarray) -> None:
    """Letter the panels (a), (b), ... above their left corners."""
    for letter, ax in zip(
        string.ascii_lowercase, axes.flat if isinstance(axes, np.ndarray) else axes, strict=False
    ):
        ax.set_title(f"({letter})", loc="left", fontsize="medium", fontweight="bold")
