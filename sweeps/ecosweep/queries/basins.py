"""Shares of the sampled starts, with their sampling errors."""

from typing import TypeVar

import numpy as np
import xarray as xr

from ecokernels.codes import Kind, Outcome
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid

#: The normal quantile of a two-sided 95% interval.
Z_95 = 1.959963984540054

Shares = TypeVar("Shares", np.ndarray, xr.DataArray)


def basin_fraction(ds: xr.Dataset, kind: str) -> xr.Dataset:
    bits = vocabulary.code(kind)
    if bits.bit_count() != 1:
        raise InputError(f'a basin fraction belongs to one kind, such as "cycle", not to "{kind}"')
    _require_whole(ds)
    if bits == Kind.DIVERGENT:
        return _estimate(ds, (ds["outcome"] == Outcome.DIVERGENT.value).mean("start"), unknown_share(ds))
    if bits == Kind.UNRESOLVED:
        undecided = (ds["outcome"] < 0) & ~ds["outcome"].isin([Outcome.DIVERGENT, Outcome.NO_SLOT])
        return _estimate(ds, undecided.mean("start"), 0)
    return _estimate(
        ds, ds["basin_fraction"].where(ds["kind"] == bits, 0).sum("attractor"), unknown_share(ds)
    )


def loss_probability(ds: xr.Dataset, population: str | None) -> xr.Dataset:
    _require_whole(ds)
    states = grid.study(ds).model.states
    kept = np.atleast_1d(ds["state"].values)
    populations = [name for name in kept if states[name].is_population]
    if not populations:
        raise InputError("no state here is a population, so none can be lost")
    survives = ds["survives"] if "state" in ds.dims else ds["survives"].expand_dims("state")
    if population is None:
        survives = survives.sel(state=populations)
    else:
        survives = survives.sel(state=grid.choose(population, populations, "a population"))
    lost = ds["basin_fraction"].where((ds["kind"] != 0) & ~survives.astype(bool), 0).sum("attractor")
    return _estimate(ds, lost, unknown_share(ds))


def _require_whole(ds: xr.Dataset) -> None:
    if "attractor" not in ds.dims or ds.sizes.get("start") != grid.study(ds).n_starts:
        raise InputError('a share needs all attractors and starts: do not select on "attractor" or "start"')


def unknown_share(ds: xr.Dataset) -> xr.DataArray:
    """The share of starts whose fate the store does not hold."""
    return ((ds["outcome"] < 0) & (ds["outcome"] != Outcome.DIVERGENT.value)).mean("start")


def wilson(p: Shares, n: float, sign: int) -> Shares:
    """One end of the 95% interval of a share of n."""
    spread = Z_95 * (p * (1 - p) / n + (Z_95 / (2 * n)) ** 2) ** 0.5
    return ((p + Z_95**2 / (2 * n) + sign * spread) / (1 + Z_95**2 / n)).clip(0, 1)


def _estimate(ds: xr.Dataset, share: xr.DataArray, unknown: xr.DataArray | float) -> xr.Dataset:
    """A share with its binomial error, and Wilson's interval, which unlike that error is honest at 0 and 1.

    The upper end counts every start of unknown fate as a hit. Listed starts are no sample, and have no error.
    """
    study = grid.study(ds)
    n = study.n_starts if study.start_list is None else np.nan
    share = share.clip(0, 1).where(grid.integrated(ds))

    parts = {
        "fraction": share,
        "standard_error": (share * (1 - share) / n) ** 0.5,
        "lower": wilson(share, n, -1),
        "upper": wilson((share + unknown).clip(0, 1), n, +1),
    }
    return grid.answers({name: part.drop_attrs(deep=False) for name, part in parts.items()})
