"""The community map: who survives where."""

from collections import Counter

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.plots import cells, doubt, style, view
from ecosweep.plots.cells import Area
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.drawing import plot
from ecosweep.plots.survivors import Survivors
from ecosweep.queries import communities, grid

#: Paul Tol's muted colours, and three of his light ones. More could not be told apart, so the rest share one.
COLOURS = (
    *("#88ccee", "#ddcc77", "#44aa99", "#cc6677", "#332288", "#117733"),
    *("#aa4499", "#999933", "#882255", "#ee8866", "#ffaabb", "#bbcc33"),
)
OTHERS = "#dddddd"
#: A legend's line is broken after this many characters.
LINE = 44


@plot
def community_map(
    ds: xr.Dataset,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    x: str | None = None,
    y: str | None = None,
    curves: Curves = False,
    legend: bool = True,
) -> Axes:
    """Colour each point by the populations that survive. The commonest communities are named."""
    whole = view.narrowed(ds, at)
    grid.study(whole)  # refuses another kind of result
    communities.survivors(whole)  # and one without populations
    if not Survivors.are_known(whole):
        raise InputError(
            "a community map needs every state and attractor of a result. Select on its axes only."
        )
    ds, x, y = view.plane(whole, x, y)
    ds = ds.transpose(*(["point"] if grid.is_table(ds) else filter(None, (y, x))), ...)
    regime = ds["regime"].values.astype(int)
    survivors = Survivors(ds, regime)

    keys = np.c_[survivors.index.ravel(), regime.ravel()]
    rows, which = communities.distinct(keys)
    fates = [_fate(survivors, *row) for row in rows]
    counts: Counter[Area] = Counter()
    for fate, count in zip(fates, np.bincount(which), strict=True):
        counts[fate] += count
    ranked = [fate for fate, _ in counts.most_common()]
    plain = [fate for fate in ranked if not fate.colour]
    shown = {fate: fate._replace(colour=colour) for fate, colour in zip(plain, COLOURS, strict=False)}
    if len(plain) > len(COLOURS):
        rest = plain[len(COLOURS) - 1 :]
        shown |= dict.fromkeys(rest, Area(f"{len(rest):,} others", OTHERS))
    shown |= {fate: fate for fate in ranked if fate.colour}
    areas = list(dict.fromkeys(shown.values()))
    index = np.array([areas.index(shown[fate]) for fate in fates])[which].reshape(regime.shape)

    ax = style.map_axes(ax, ds, x, y)
    cells.paint(ax, ds, x, y, index, areas)
    doubt.mark(ax, ds, x, y, doubt.unresolved(ds).values & (regime != Kind.UNRESOLVED), doubt.LABEL)
    if not grid.is_table(ds):
        draw_curves(ax, curves_of(whole, curves), x, y)
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def _fate(survivors: Survivors, row: int, regime: int) -> Area:
    """With a colour only if it has the same one in every map."""
    if regime == 0:
        return Area(vocabulary.NOT_COMPUTED, "white", missing=True)
    if row < 0:
        return Area("not integrated", "white", missing=True)
    kept = survivors.communities(row)
    if not kept:
        code = regime & ~Kind.UNRESOLVED.value or regime
        return Area(style.words(code), style.colour(code))
    words = [_listed(survivors, names) for names in kept] + ["divergent"] * bool(regime & Kind.DIVERGENT)
    label = ("\nor " if sum(map(len, kept)) > 4 else " or ").join(words)
    return Area(label, style.colour(Kind.EXTINCTION) * (label == communities.NONE), several=len(words) > 1)


def _listed(survivors: Survivors, names: list[str]) -> str:
    """The survivors; or, where that would be long, those that are lost."""
    lost = [name for name in survivors.names if name not in names]
    but = len(" + ".join(names)) > LINE and len(lost) < len(names)
    text, length = "", 0
    for i, name in enumerate(lost if but else names):
        more = len(grid.label(survivors.ds, name)[0] or name) + 3
        gap = "\n" if (length + more) // LINE > length // LINE else " "
        text += f"{',' if but else ' +'}{gap}" * bool(i) + style.named(survivors.ds, name)
        length += more
    return (f"all but {text}" if lost else "all") if but else text or communities.NONE
