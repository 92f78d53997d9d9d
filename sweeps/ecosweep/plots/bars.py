"""Shares with their intervals, as bars: of the regimes, and of a variance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ecosweep.messages import vocabulary
from ecosweep.plots import style, view
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import plain
from ecosweep.queries import grid, uncertainty

#: Only so many of the longest bars are drawn.
MOST_BARS = 24


@plot
def probabilities(ds: xr.Dataset, *, ax: Axes | None = None, at: view.Where = None) -> Axes:
    """A bar for each regime's probability, with its 95% interval if the points are a sample."""
    ds = view.narrowed(ds, at)
    grid.study(ds)  # refuses another kind of result
    table = uncertainty.probabilities(ds)
    codes = [vocabulary.code(regime) for regime in table.index]
    table = table.assign(share=table["probability"], colour=list(map(style.colour, codes)))
    return _bars(ax, ds, table, list(map(style.words, codes)), "probability", table["points"].sum())


@plot
def sensitivity(
    ds: xr.Dataset,
    value: str | xr.DataArray = "period",
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    kind: str | None = None,
    state: str | None = None,
) -> Axes:
    """A bar for each parameter's share of the variance of `value`, as `ds.sweep.sensitivity` gives it."""
    ds = view.narrowed(view.with_value(ds, value), at)
    grid.study(ds)  # refuses another kind of result
    if isinstance(value, xr.DataArray):
        value = ds["_value"].rename(value.name)
    found = uncertainty.sensitivity(ds, value, kind, state)
    table = found.to_dataframe().rename(columns={"first_order": "share"}).assign(colour=style.LINES[5])
    names = [style.named(ds, name) for name in table.index]
    return _bars(
        ax, ds, table, names, f"share of the variance of {plain(found.attrs['of'])}", found.attrs["points"]
    )


def _bars(
    ax: Axes | None, ds: xr.Dataset, table: pd.DataFrame, names: Sequence[str], label: str, points: int
) -> Axes:
    shown = table.assign(name=names).sort_values("share", ascending=False, kind="stable")[:MOST_BARS]
    ax = style.given_or_new(ax, (6.5, 1.3 + 0.32 * len(shown)))
    rows = np.arange(len(shown))
    ax.barh(rows, shown["share"], 0.7, color=shown["colour"], edgecolor="0.4", linewidth=0.4)
    notes = [style.fixed_values(ds), f"{points:,} of {grid.size(ds):,} points"]
    if shown["lower"].notna().any():
        ax.hlines(rows, shown["lower"], shown["upper"], "black", linewidth=1.2)
        notes.append("95% intervals")
    if len(shown) < len(table):
        notes.append(f"the largest {len(shown)} of {len(table)}")
    ax.set_yticks(rows, shown["name"])
    ax.set(xlabel=label, xlim=(0, None), ylim=(len(shown) - 0.4, -0.6))
    ax.set_title("; ".join(filter(None, notes)), fontsize="medium")
    return ax
