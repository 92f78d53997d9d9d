"""Bifurcation curves and points, drawn over a map."""

import warnings
from typing import TypeAlias

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.plots.lettering import entry, plain
from ecosweep.plots.style import Look
from ecosweep.queries import grid

#: Whether to find the curves, or their table from `ds.sweep.curves()`.
Curves: TypeAlias = bool | pd.DataFrame

#: All are dark and told apart by their dashes, since colour is taken by the regimes.
CURVES: dict[str, Look] = {
    "transcritical": {"label": "transcritical", "linestyle": "-", "linewidth": 0.8},
    "fold": {"label": "fold", "linestyle": (0, (8, 2, 1, 2)), "linewidth": 0.8},
    "hopf": {"label": "Hopf", "linestyle": (0, (4.5, 2.2)), "linewidth": 0.8},
    "homoclinic": {"label": "homoclinic", "linestyle": (0, (1, 1.3)), "linewidth": 1.15},
    "period-doubling": {"label": "period doubling", "linestyle": (0, (2, 1.2)), "linewidth": 0.8},
    "fold-of-cycles": {
        "label": "fold of cycles",
        "linestyle": (0, (7, 1.5, 1, 1.5, 1, 1.5)),
        "linewidth": 1.15,
    },
    "torus": {"label": "torus", "linestyle": (0, (11, 2.5)), "linewidth": 1.15},
    "border": {"label": "other border", "linestyle": "-", "linewidth": 0.6, "color": "0.35"},
}
POINTS: dict[str, Look] = {
    "bogdanov-takens": {"label": "Bogdanov–Takens", "marker": "o"},
    "cusp": {"label": "cusp", "marker": "^"},
    "bautin": {"label": "Bautin", "marker": "s"},
}


def curves_of(ds: xr.Dataset, curves: Curves) -> pd.DataFrame:
    """The table that a plot's `curves` stands for. If the search fails, the map is still worth drawing."""
    if isinstance(curves, pd.DataFrame):
        return curves
    if curves:
        from ecosweep.bifurcations import find_curves  # and with it scipy's solvers

        try:
            return find_curves(grid.result(ds), thorough=False)
        except (EcosweepError, ArithmeticError, ValueError) as error:
            warnings.warn(f"drawn without bifurcation curves: {error}", stacklevel=3)
    return pd.DataFrame(columns=["curve", "type"])


def column(axis: str) -> str:
    """Of an axis, in a table of curves."""
    return axis + "_" * (axis in ("curve", "type"))


def check_curves(curves: pd.DataFrame, x: str, y: str | None) -> None:
    if absent := {"curve", "type", column(x), column(y or x)} - set(curves.columns):
        raise InputError(
            f"curves has no column {min(absent)}: give the table of this map's ds.sweep.curves()"
        )
    if y is None and curves["curve"].duplicated().any():
        raise InputError("these curves are those of a map; for one axis, select first, or pass curves=True")


def draw_curves(ax: Axes, curves: pd.DataFrame, x: str, y: str | None) -> None:
    """Curves on two axes, or an upright line at each bifurcation point on one. The limits stay."""
    if len(curves):
        check_curves(curves, x, y)
    known = [*CURVES, *POINTS]
    for type_ in [*known, *sorted(set(curves["type"]) - set(known))]:
        look = {
            "color": "black",
            "zorder": 4,
            **CURVES.get(type_, {**CURVES["border"], "label": entry(plain(str(type_)))}),
        }
        if type_ in POINTS and y is not None:
            look |= {
                **POINTS[type_],
                "linestyle": "",
                "markerfacecolor": "white",
                "color": "black",
                "zorder": 5,
            }
        for _, curve in curves[curves["type"] == type_].groupby("curve"):
            if y is None:
                ax.axvline(curve[column(x)].iloc[0], **look)
            else:
                ax.plot(curve[column(x)], curve[column(y)], scalex=False, scaley=False, **look)
            look["label"] = "_once"
