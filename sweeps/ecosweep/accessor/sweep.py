"""`ds.sweep`: the questions that a result answers."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ecosweep.language.expressions import Values
from ecosweep.queries import (
    basins,
    communities,
    export,
    grid,
    measures,
    point,
    regions,
    resilience,
    stability,
    transitions,
    uncertainty,
)
from ecosweep.registry import study_of
from ecosweep.store.dataset import vouched
from ecosweep.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ecosweep.explorer import Page
    from ecosweep.verification import Verification


class Sweep:
    """Queries on a result, or on any part of it taken with `sel` or `isel`. Arrays come back lazy."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._given = ds

    @property
    def _ds(self) -> xr.Dataset:
        return vouched(self._given)

    @property
    def _result(self) -> xr.Dataset:
        ds = grid.result(self._ds)
        grid.study(ds)  # refuses another kind of result
        return ds

    @property
    def study(self) -> Study:
        """The study that made this result, with its model."""
        return study_of(self._ds)

    def at(self, where: Mapping[str, float] | None = None, /, **parameters: float) -> xr.Dataset:
        """The attractors at the nearest stored point, whose coordinates say which point that is.

        Values outside the sweep are refused. A name that Python reserves goes in a dict: `at({"lambda": 2})`.
        """
        return point.at(self._result, {**(where or {}), **parameters})

    def has(self, kinds: str) -> xr.DataArray:
        """Where the regime includes this kind, or all of these: `has("cycle")`, `has("cycle+extinction")`."""
        return regions.has(self._result, kinds)

    def regime_is(self, regime: str) -> xr.DataArray:
        """Where the regime is exactly this, such as "capacity+cycle" or "not computed"."""
        return regions.regime_is(self._result, regime)

    @property
    def regime(self) -> xr.DataArray:
        """Each point's regime in words, such as "cycle+extinction". `==` takes the kinds in any order."""
        return regions.labels(self._result)

    @property
    def bistable(self) -> xr.DataArray:
        """Where there are two attractors or more, of any kinds."""
        return regions.bistable(self._result)

    @property
    def community(self) -> xr.DataArray:
        """Each attractor's surviving populations as text: "N+P", "none", or "" in an unused slot."""
        return communities.community(self._result)

    def areas(self) -> pd.DataFrame:
        """For each regime: its `points`, its `area` in the axes' units, and its `share` of the window."""
        return regions.areas(self._result)

    def basin_fraction(self, kind: str) -> xr.Dataset:
        """The `fraction` of starts that reach a kind, its `standard_error`, and 95% `lower` and `upper`."""
        return basins.basin_fraction(self._result, kind)

    def loss_probability(self, population: str | None = None) -> xr.Dataset:
        """Like `basin_fraction`, for the starts that lose a population; by default, for each population."""
        return basins.loss_probability(self._result, population)

    def measure(self, name: str, *, kind: str | None = None, state: str | None = None) -> xr.DataArray:
        """One number for each point, such as "period", "amplitude" or "recovery_rate".

        It is that of the attractor with the largest basin, among those of `kind` that have the measure.
        """
        return measures.measure(self._result, name, kind, state)

    def resilience(self) -> xr.Dataset:
        """Each attractor's `return_time`, `reactivity` and `critical_shock`, in the model's own units.

        Computed at once. A shock is a search of a second or so, wherever a point has another basin.
        """
        return resilience.resilience(self._result)

    def probabilities(self) -> pd.DataFrame:
        """For each regime of a sample: its `points`, its `probability`, and 95% `lower` and `upper`."""
        return uncertainty.probabilities(self._result)

    def sensitivity(
        self, what: str | xr.DataArray, *, kind: str | None = None, state: str | None = None
    ) -> xr.Dataset:
        """Each parameter's `first_order` share of the variance of `what`, with 95% `lower` and `upper`.

        `what` is a kind, an array over the axes, or a name for `measure`, which takes `kind` and `state`.
        """
        return uncertainty.sensitivity(self._result, what, kind, state)

    def transitions(self, line: Values | None = None, /, **parameters: Any) -> pd.DataFrame:
        """The changes of regime, or of the number of attractors, along a line.

        Fix all axes but one, `transitions(nu=1.38)`, or give both ends, `transitions(nu=(1, 2), C=(20, 40))`.
        """
        return transitions.transitions(self._result, {**(line or {}), **parameters})

    def equilibria(self) -> xr.Dataset:
        """Every point's equilibria, stable or not: `value`, `eigenvalues`, `stable`. Computed at once."""
        return stability.equilibria(self._result)

    def curves(self) -> pd.DataFrame:
        """Bifurcation curves and points, seeded from the map: `curve`, `type`, and a column for each axis."""
        from ecosweep.bifurcations import find_curves

        return find_curves(self._result)

    def verify(self, sample: int = 200, *, seed: int = 0) -> "Verification":
        """Follow `sample` pairs with plain diffrax: how many `agree`, `disagree` or are `inconclusive`."""
        from ecosweep.verification import verify

        return verify(self._result, sample, seed)

    def table(self) -> pd.DataFrame:
        """A tidy table in memory: one row for each attractor, and one for a point without any."""
        return export.table(self._result)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table()` piece by piece, so that it need not fit in memory."""
        export.to_csv(self._result, path)

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF-4 file chunk by chunk. Opened with xarray, it answers these queries too."""
        export.to_netcdf(self._ds, path)

    def plot(self, **options: Any) -> "Figure | Axes":
        """The Figure that `ecosweep plot` draws by default. `ecosweep.plots` has the single plots."""
        from ecosweep.plots import overview

        return overview(self._ds, **options)

    def explore(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Page":
        """The HTML page of `ecosweep explore`, also written to any `path`. Options: at, x, y and curves."""
        from ecosweep.explorer import explore

        return explore(self._ds, path, **options)
