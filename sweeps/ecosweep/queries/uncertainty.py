"""Uncertain parameters: how likely each regime is, and which parameter matters most.

A table's rows are taken as a random sample. A grid is no sample: it weighs its cells, and has no intervals.
"""

import numpy as np
import pandas as pd
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid, measures, regions
from ecosweep.queries.basins import Z_95, wilson

#: With fewer rows, an interval would span nearly all shares.
FEWEST_ROWS = 32
#: Of a kind or any other response with two values: the fewest rows with the rarer one.
FEWEST_RARE = 10
#: An interval's upper end allows for a curve of so many pieces, even where the rows do not show it.
FEWEST_PIECES = 8
#: The finest fit has this many rows in each of its pieces.
ROWS_IN_A_PIECE = 8
#: A fit is charged this many rows for each coefficient. At 1, chance would often favour too fine a fit.
PENALTY = 2
_UNRESOLVED = Kind.UNRESOLVED.value


def probabilities(ds: xr.Dataset) -> pd.DataFrame:
    table = regions.areas(ds).rename(columns={"share": "probability"}).drop(columns="area")
    if vocabulary.NOT_COMPUTED in table.index:
        table = table.drop(vocabulary.NOT_COMPUTED)
        if table.empty or not _is_sample(ds):
            raise _unfinished("a probability")
    if not _is_sample(ds):
        return table.assign(lower=np.nan, upper=np.nan)
    points, codes = table["points"].to_numpy(), np.array([vocabulary.code(each) for each in table.index])
    # An unresolved point may have any regime that includes what was found there.
    might_be = (codes & _UNRESOLVED != 0) & (codes & ~_UNRESOLVED & ~codes[:, None] == 0)
    unknown = np.where(codes & _UNRESOLVED, 0, might_be @ points)
    n = points.sum()
    return table.assign(
        probability=points / n, lower=wilson(points / n, n, -1), upper=wilson((points + unknown) / n, n, +1)
    )


def sensitivity(ds: xr.Dataset, what: str | xr.DataArray, kind: str | None, state: str | None) -> xr.Dataset:
    """Sobol's first-order indices, Var(E[what | parameter]) / Var(what), from the points that there are.

    SciPy's and SALib's Sobol estimators need a design of their own, which a store does not have.
    """
    axes = grid.axes(ds)
    names = [name for name in grid.swept(ds) if name in ds.coords and np.unique(ds[name]).size > 1]
    if not names:
        raise InputError("sensitivity needs a parameter that varies, and this is a single point")
    finished = (ds["regime"] != 0).values
    if not finished.any() or not (_is_sample(ds) or finished.all()):
        raise _unfinished("sensitivity")
    array = _response(ds, what, kind, state)
    words = str(array.attrs.get("long_name") or array.name or "the value")
    y = array.broadcast_like(ds["regime"]).transpose(*axes).values.astype(float)
    known = np.isfinite(y) & finished
    if "computed" in ds and not known[~ds["computed"].values.astype(bool)].any() and not ds["computed"].all():
        raise InputError(
            f"a refined map has {words} mostly near borders, which is no fair sample. Run it without refine."
        )
    if not known.any() or np.ptp(y[known]) <= 1e-12 * np.abs(y[known]).max():
        raise InputError(
            f"{words} {'does not vary' if known.any() else 'has no value'} here, so it has no sensitivity"
        )
    y = np.where(known, (y - y[known].mean()) / y[known].std(), 0.0)
    if not _is_sample(ds):
        shares = [(_on_a_grid(ds, y, known, axes.index(name)), np.nan, np.nan) for name in names]
    elif known.sum() < FEWEST_ROWS:
        raise InputError(
            f"sensitivity needs a table of {FEWEST_ROWS} rows or more with a value, not {known.sum()}"
        )
    elif len(counts := np.unique_counts(y[known]).counts) == 2 and counts.min() < FEWEST_RARE:
        raise InputError(
            f"sensitivity needs {FEWEST_RARE} rows or more with the rarer outcome, and {words} has "
            f"{counts.min()} of {counts.sum():,}. "
            f"Draw about {2 * FEWEST_RARE * counts.sum() // counts.min():,}."
        )
    else:
        shares = [_of_a_sample(ds[name].values[known], y[known]) for name in names]
    columns = dict(zip(("first_order", "lower", "upper"), np.clip(shares, 0, 1).T, strict=True))
    return xr.Dataset(
        {name: ("parameter", column) for name, column in columns.items()},
        {"parameter": np.array(names, object)},
        {"of": words, "points": int(known.sum())},
    )


def _is_sample(ds: xr.Dataset) -> bool:
    return "point" in ds.dims


def _unfinished(what: str) -> InputError:
    return InputError(
        f"{what} would be biased by the points not computed. Finish the run, or select a finished part."
    )


def _response(ds: xr.Dataset, what: str | xr.DataArray, kind: str | None, state: str | None) -> xr.DataArray:
    if isinstance(what, xr.DataArray):
        return grid.for_each_point(ds, what)
    if not isinstance(what, str):
        raise InputError(
            f"sensitivity is that of a kind, a measure or a DataArray, not of {type(what).__name__}"
        )
    known = [*grid.study(ds).model.quantities, *measures.MEASURES]
    if what in known or what.replace("-", "_") in known:
        return measures.measure(ds, what, kind, state)
    if "+" not in what:
        grid.choose(what.strip().lower(), [*vocabulary.KINDS, *known], "a kind, a measure or a quantity")
    if kind or state:
        raise InputError(f'kind and state go with a measure, and "{what}" is a kind')
    has = regions.has(ds, what)
    decided = has | (ds["regime"] & _UNRESOLVED == 0) | (vocabulary.code(what) == _UNRESOLVED)
    return has.where(decided).assign_attrs(long_name=f"presence of {what}")


def _on_a_grid(ds: xr.Dataset, y: np.ndarray, known: np.ndarray, axis: int) -> float:
    weights = known.astype(float)
    for i, name in enumerate(grid.axes(ds)):
        if ds.sizes[name] > 1:
            weights *= np.expand_dims(regions.widths(ds, name)[1], [j for j in range(y.ndim) if j != i])
    y = y - np.average(y, weights=weights)
    others = tuple(j for j in range(y.ndim) if j != axis)
    sums, totals = (weights * y).sum(others), weights.sum(others)
    return float((sums[totals > 0] ** 2 / totals[totals > 0]).sum() / (weights * y**2).sum())


def _of_a_sample(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The adjusted R² of straight pieces in the rank of x, and its interval. `y` has mean 0 and variance 1.

    The number of pieces is chosen by generalised cross-validation, so that both a curve and a threshold fit.
    """
    n = len(y)
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    # Equal values share a rank, and so a piece.
    rank = (np.cumsum(counts) - (counts + 1) / 2)[which]
    levels = [2**power for power in range(int(np.log2(n / ROWS_IN_A_PIECE)) + 2)]
    fits = [(float(np.mean(misfit**2)), used) for misfit, used in (_fit(rank, y, each) for each in levels)]
    best = int(np.argmin([left / (1 - PENALTY * used / n) ** 2 for left, used in fits[:-1]]))
    residuals, used = _fit(rank, y, levels[best])
    left = residuals**2 * n / (n - used)
    # What the fit has missed is allowed for by a finer one, with nothing taken off for chance.
    least = _fit(rank, y, max(levels[best + 1], FEWEST_PIECES))[0] ** 2

    def margin(squares: np.ndarray) -> float:
        """By the delta method, for the ratio of two variances."""
        return Z_95 * float(np.std(squares - squares.mean() * y**2)) / n**0.5

    # That method knows only the rows that were drawn. One more like the largest would take this share.
    unseen = float(np.mean(y**4)) / n
    upper = max(1 - each.mean() + margin(each) for each in (left, least))
    return 1 - left.mean(), 1 - left.mean() - margin(left) - unseen, upper + unseen


def _fit(rank: np.ndarray, y: np.ndarray, pieces: int) -> tuple[np.ndarray, int]:
    """The residuals, and the number of coefficients."""
    piece = (rank * pieces / len(y)).astype(int)
    rows = np.bincount(piece)
    x, y = (each - (np.bincount(piece, each) / np.maximum(rows, 1))[piece] for each in (rank, y))
    spread = np.bincount(piece, x * x)
    slope = np.bincount(piece, x * y) / np.where(spread > 0, spread, np.inf)
    return y - slope[piece] * x, int(np.count_nonzero(rows) + np.count_nonzero(spread))
