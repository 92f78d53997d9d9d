"""What `ecosweep query` says of a habitat study's result."""

import math
from collections.abc import Mapping
from typing import Any, SupportsFloat

import numpy as np
import pandas as pd
import xarray as xr

from ecosweep.disc.equation import FAULTS, Flag, words
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Table
from ecosweep.queries import grid, point

#: The variables that hold one number for each point.
NUMBERS = ("edge", "centre", "residual")


def report(ds: xr.Dataset, values: Mapping[str, float]) -> dict[str, Any]:
    """The nearest stored point, safe for JSON. `r` and `theta` among the values pick the nearest places."""
    places = {name: value for name, value in values.items() if name in ("r", "theta")}
    ds = point.select(ds, {name: value for name, value in values.items() if name not in places})
    if missing := [axis for axis in grid.axes(ds) if ds.sizes[axis] > 1]:
        example = " ".join(f"{axis}={float(ds[axis][0]):g}" for axis in missing)
        raise InputError(f"no value for {', '.join(missing)}: give every axis, such as {example}")
    ds = ds.squeeze(grid.axes(ds)).compute()
    for name, value in places.items():
        stored = ds[name].values
        if not stored.min() - point.SAME_VALUE <= value <= stored.max() + point.SAME_VALUE:
            raise InputError(
                f"{name} = {value:g} is outside the stored places, {stored.min():g} to {stored.max():.10g}"
            )
        ds = ds.isel({name: [np.argmin(abs(stored - value))]})
    flag = int(ds["flag"])
    return {
        "point": {name: float(value) for name, value in grid.parameters(ds).items()},
        "flag": words(flag),
        "faults": [fault for bit, fault in FAULTS.items() if flag & bit],
        **{name: _number(ds[name]) for name in NUMBERS},
        "r": ds["r"].values.tolist(),
        "theta": ds["theta"].values.tolist(),
        "density": [[_number(u) for u in profile] for profile in ds["density"].values],
    }


def _number(value: SupportsFloat) -> float | None:
    return float(value) if math.isfinite(value) else None


def in_words(report: Table) -> str:
    lines = [
        "Nearest stored point: "
        + ", ".join(f"{name} = {value:.10g}" for name, value in report["point"].items())
    ]
    lines += [f"Flag: {report['flag']}", *(f"  {fault}" for fault in report["faults"])]
    if report["centre"] is None:
        return "\n".join(lines)
    lines += [
        f"Density at the middle of the attacked arc: {report['edge']:.8f}",
        f"Density at the centre: {report['centre']:.8f}",
        f"Residual: {report['residual']:.2g}",
    ]
    profiles = pd.DataFrame(np.transpose(report["density"]), columns=[f"r = {r:g}" for r in report["r"]])
    profiles.insert(0, "theta", report["theta"])
    rows = np.unique(np.linspace(0, len(profiles) - 1, 5).round().astype(int))
    return "\n".join([*lines, "", profiles.iloc[rows].to_string(index=False, float_format="{:.8f}".format)])


def table(ds: xr.Dataset) -> pd.DataFrame:
    """One row for each point, without the profiles."""
    flags = np.array([words(bits) for bits in range(2 * max(Flag))])
    numbers = {name: np.ravel(ds[name].values) for name in NUMBERS}
    return pd.DataFrame({**grid.parameters(ds), "flag": flags[np.ravel(ds["flag"].values)], **numbers})
