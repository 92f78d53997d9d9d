"""One number for each point: a period, an amplitude, a recovery rate, a quantity."""

import xarray as xr

from ecosweep.maps import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.queries import basins, grid

OF_A_STATE = ("amplitude", "minimum", "mean", "maximum")
MEASURES = ("period", "recovery_rate", "exponent", *OF_A_STATE, "basin_fraction", "loss_probability")


def measure(ds: xr.Dataset, name: str, kind: str | None, state: str | None) -> xr.DataArray:
    """A lazy array over the axes, with a `long_name`; NaN where there is no such attractor."""
    quantities = list(grid.study(ds).model.quantities)
    if name in quantities:
        return ds[name].where(grid.integrated(ds) | ds[name].notnull()).rename(name)
    name = grid.choose(str(name).replace("-", "_"), [*MEASURES, *quantities], "a measure or a quantity")
    words = name.replace("_", " ")
    if name == "basin_fraction":
        if kind is None:
            raise InputError('a basin fraction needs a kind of attractor, such as "cycle"')
        values, words = basins.basin_fraction(ds, kind)["fraction"], f"{words} of {kind}"
    elif name == "loss_probability":
        if state is None:
            raise InputError("a loss probability needs a state: the population that may be lost")
        values, words = basins.loss_probability(ds, state)["fraction"], f"probability that {state} is lost"
    else:
        if name in OF_A_STATE:
            if "state" in ds.dims:
                states = ds["state"].values
                ds = ds.sel(state=grid.choose(state or states[0], states, "a state"))
            words += f" of {ds['state'].item()}"
        values = _of_main_attractor(ds, name, kind)
        words += f" ({kind})" if kind else ""
    return values.rename(name).drop_attrs(deep=False).assign_attrs(long_name=words)


def _of_main_attractor(ds: xr.Dataset, name: str, kind: str | None) -> xr.DataArray:
    """Of the attractors that have the measure, take the one with the largest basin."""
    if name == "amplitude":
        values = ds["maximum"] - ds["minimum"]
        values = values.where(values > 0) if kind is None else values
    else:
        values = -ds["exponent"] if name == "recovery_rate" else ds[name]
    eligible = ds["kind"] != 0 if kind is None else (ds["kind"] & vocabulary.code(kind)) != 0
    eligible = eligible & values.notnull() & grid.integrated(ds)
    if "attractor" not in ds.dims:
        return values.where(eligible)
    basin = ds["basin_fraction"].where(eligible, -1)
    largest = eligible & (basin == basin.max("attractor"))
    return values.where(largest & (largest.cumsum("attractor") == 1)).sum("attractor", min_count=1)
