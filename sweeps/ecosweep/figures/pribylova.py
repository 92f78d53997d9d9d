"""Přibylová and Peniašková (2017): foraging facilitation."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ecosweep import plots
from ecosweep.figures import layout
from ecosweep.figures.stores import Stores
from ecosweep.plots import style

LABELS = {
    "K": "carrying capacity $K$",
    "w": "exponent of the encounter rate $w$",
    "lambda_max": r"largest encounter rate $λ_\mathrm{max}$",
    "N": "prey $N$",
    "P": "predators $P$",
}


def regions(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    across, up = (LABELS[str(axis)] for axis in ds["regime"].dims)
    return layout.single_map(ds, xlabel=across, ylabel=up)


def enrichment(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, axes = plt.subplots(2, 2, figsize=(layout.WIDTH, 5.4), sharex="col", layout="constrained")
    cases = (
        ("no facilitation, $w$ = 0", ds.sel(w=0)),
        ("facilitation, $w$ = 1", ds.sel(w=1, K=slice(3, 9))),
    )
    for column, (title, line) in zip(axes.T, cases, strict=True):
        curves = line.sweep.curves()
        for ax, state in zip(column, ("N", "P"), strict=True):
            plots.diagram(line, state, ax=ax, curves=curves, legend=False).set(title="", ylabel=LABELS[state])
        column[0].set(title=title, xlabel="")
        column[1].set(xlabel=LABELS["K"])
    style.shared_legend(figure, axes.flat, loc="outside lower center", ncols=4)
    style.letters(axes)
    return figure
