"""One number for each point: a period, an amplitude, a recovery rate, a quantity."""

from collections.abc import Iterator

import xarray as xr

from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.queries import attractors, basins, communities, grid, resilience
from ecosweep.queries.attractors import MOVING, Attractor
from ecosweep.queries.motion import motions
from ecosweep.running.stages import stage

EXTENTS = ("amplitude", "minimum", "mean", "maximum")
OF_A_STATE = (*EXTENTS, "cv", "peaks")
#: These need the model as well as the store, and are computed at once.
FROM_THE_MODEL = ("cv", "reactivity", "critical_shock")
MEASURES = (
    *("period", "recovery_rate", "exponent", *EXTENTS, "basin_fraction", "loss_probability"),
    *("richness", "peaks", "return_time", *FROM_THE_MODEL),
)


def measure(ds: xr.Dataset, name: str, kind: str | None, state: str | None) -> xr.DataArray:
    """An array over the axes, with a `long_name`; NaN where there is no such attractor."""
    quantities = list(grid.study(ds).model.quantities)
    if name in quantities:
        return ds[name].where(grid.integrated(ds) | ds[name].notnull()).rename(name)
    name = grid.choose(str(name).replace("-", "_"), [*MEASURES, *quantities], "a measure or a quantity")
    words, units = "coefficient of variation" if name == "cv" else name.replace("_", " "), ""
    if name == "basin_fraction":
        if kind is None:
            raise InputError('a basin fraction needs a kind of attractor, such as "cycle"')
        values, words = basins.basin_fraction(ds, kind)["fraction"], f"{words} of {kind}"
    elif name == "loss_probability":
        if state is None:
            raise InputError("a loss probability needs a state: the population that may be lost")
        values = basins.loss_probability(ds, state)["fraction"]
        words = f"probability that {grid.label(ds, state)[0] or state} is lost"
    else:
        if name in OF_A_STATE:
            states = ds["state"].values.reshape(-1)
            state = grid.choose(state or states[0], states, "a state") if "state" in ds.dims else states[0]
            title, unit = grid.label(ds, state)
            words, units = f"{words} of {title or state}", unit * (name in EXTENTS)
        values = _of_attractors(ds, name, kind, state)
        words += f" ({kind})" if kind else ""
    attrs = {"long_name": words} | ({"units": units} if units else {})
    return values.rename(name).drop_attrs(deep=False).assign_attrs(attrs)


def _of_attractors(ds: xr.Dataset, name: str, kind: str | None, state: str | None) -> xr.DataArray:
    """Of the attractors that have the measure, take the one with the largest basin."""
    eligible = grid.used(ds) if kind is None else grid.used(ds) & ((ds["kind"] & vocabulary.code(kind)) != 0)
    if name == "richness":
        return communities.richness(ds, eligible)
    if name in FROM_THE_MODEL:
        attractors.require_whole(ds, name)
        if name == "cv":
            # The mean of a state that changes sign is no measure of its size.
            own = ds.sel(state=state)
            signed = (own["minimum"] * own["maximum"] >= 0) & (abs(own["mean"]) > 0)
            values = _variation(ds, _main(ds, eligible & signed.drop_vars("state")), str(state))
        elif name == "reactivity":
            values = resilience.reactivity(ds, _main(ds, eligible & (ds["kind"] & MOVING == 0)))
        else:
            values = resilience.critical_shock(ds, _main(ds, eligible))
        return values.sum("attractor", min_count=1)

    if name == "peaks" and not grid.has(ds, name):
        raise InputError(
            'this result has no "peaks", as in the first release. Run its study into a new store.'
        )
    if name in OF_A_STATE and "state" in ds.dims:
        ds = ds.sel(state=state)
    if name == "peaks":
        values = ds[name].astype(float).where(ds["period"].notnull())
    elif name == "amplitude":
        values = ds["maximum"] - ds["minimum"]
        values = values.where(values > 0) if kind is None else values
    elif name == "return_time":
        values = resilience.return_time(ds)
    else:
        values = -ds["exponent"] if name == "recovery_rate" else ds[name]
    eligible = eligible & values.notnull()
    if "attractor" not in ds.dims:
        return values.where(eligible)
    return values.where(_main(ds, eligible)).sum("attractor", min_count=1)


def _main(ds: xr.Dataset, eligible: xr.DataArray) -> xr.DataArray:
    basin = ds["basin_fraction"].where(eligible, -1)
    largest = eligible & (basin == basin.max("attractor"))
    return largest & (largest.cumsum("attractor") == 1)


def _variation(ds: xr.Dataset, wanted: xr.DataArray, state: str) -> xr.DataArray:
    """The standard deviation over time as a share of the mean."""
    column = list(ds["state"].values).index(state)
    moves = ds["kind"] & MOVING != 0

    def followed(found: Iterator[Attractor]) -> Iterator[tuple[Attractor, float]]:
        for attractor, motion in motions(found):
            if motion is not None:
                mean, deviation = motion.moments
                yield attractor, deviation[column] / abs(mean[column])

    with stage("following the attractors"):
        found = attractors.computed(ds, wanted & moves, followed)
    return found.where(~(wanted & ~moves).transpose(*found.dims).values, 0.0)
