"""What the papers' figures have in common."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from ecosweep import plots

#: A journal's full page width, in inches.
WIDTH = 7.2
WORDS = {"capacity": "prey only", "coexistence": "coexistence"}


def single_map(
    ds: xr.Dataset, *, xlabel: str, ylabel: str, numbers: Mapping[str, str] | None = None
) -> Figure:
    figure, ax = plt.subplots(figsize=(WIDTH, 4.2), layout="constrained")
    plots.region_map(ds, ax=ax, words=WORDS, numbers=numbers).set(xlabel=xlabel, ylabel=ylabel)
    return figure
