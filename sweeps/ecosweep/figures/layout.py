"""What the papers' figures have in common."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ecosweep import plots

#: A journal's full page width, in inches.
WIDTH = 7.2
WORDS = {"capacity": "prey only", "coexistence": "coexistence"}


def single_map(ds: xr.Dataset, *, xlabel: str, ylabel: str, **options: Any) -> Figure:
    figure, ax = plt.subplots(figsize=(WIDTH, 4.2), layout="constrained")
    plots.region_map(ds, ax=ax, words=WORDS, **options).set(xlabel=xlabel, ylabel=ylabel)
    return figure


def frame(ax: Axes, xlim: Iterable[float], ylim: Iterable[float]) -> None:
    """Outline the window of a close-up."""
    (left, right), (bottom, top) = xlim, ylim
    size = right - left, top - bottom
    ax.add_artist(Rectangle((left, bottom), *size, fill=False, edgecolor="0.25", linewidth=0.5, zorder=6))


def stacked(height: float, ratio: float) -> tuple[Figure, SubFigure, SubFigure]:
    """A page with an upper and a lower part, each with its own margins and legend."""
    figure = plt.figure(figsize=(WIDTH, height), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(ratio, 1), squeeze=False).flat
    return figure, above, below
