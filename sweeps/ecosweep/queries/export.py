"""A result as a tidy table, a CSV file or a NetCDF file."""

import json
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecokernels.codes import Reason
from ecosweep.files.outputs import replacing
from ecosweep.messages.errors import InputError
from ecosweep.queries import communities, grid, overwriting, regions

_REASONS = np.array(
    ["+".join(str(each.name).lower() for each in Reason(bits)) for bits in range(2 * max(Reason))], object
)
# A spreadsheet runs a cell that begins with one of these, unless it is a plain number.
_FORMULA = re.compile(r"(?!-?[0-9.]+\Z)(\s*[-=+@＝＋－＠]|[\t\r])")


def table(ds: xr.Dataset) -> pd.DataFrame:
    return pd.concat([_rows(block) for block in _blocks(ds)], ignore_index=True)


def by_attractor(ds: xr.Dataset, answers: xr.Dataset) -> pd.DataFrame:
    """Some answers over the axes and `attractor`, with a row for each attractor that exists."""
    used = grid.used(ds).transpose(*grid.axes(ds), "attractor").compute()
    places = [*_coordinates(ds), "attractor", "kind"]
    columns = grid.beside(
        {name: ds[name].variable.set_dims(used.sizes).values[used.values] for name in places},
        ((str(name), array.values[used.values]) for name, array in answers.items()),
    )
    return pd.DataFrame(columns | {"kind": regions.LABELS[columns["kind"]]})


def to_csv(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    overwriting.check_table(path)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for i, block in enumerate(_blocks(ds)):
            _as_text(_rows(block)).to_csv(file, header=i == 0, index=False)


def _as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""

    def quoted(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    texts = {
        name: rows[name].map(quoted)
        for name in rows
        if rows[name].dtype.kind not in "biuf" and name not in ("regime", "reason", "kind")
    }
    return rows.assign(**texts).rename(columns=quoted)


def to_netcdf(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    overwriting.check_netcdf(path)
    ds = ds.drop_encoding()
    ds.attrs = _flat(ds.attrs)
    for variable in ds.variables.values():
        variable.attrs = _flat(variable.attrs)
    if "regime" in ds and "flag_masks" in ds["regime"].attrs:
        # CF wants the masks in the variable's own type.
        ds["regime"].attrs["flag_masks"] = np.asarray(ds["regime"].attrs["flag_masks"], ds["regime"].dtype)
    encoding = {name: {"zlib": True, "complevel": 1} for name, values in ds.items() if values.size > 1}
    with replacing(path) as draft:
        # HDF5 takes one writer at a time, so further threads would only pile up chunks that wait for it.
        ds.to_netcdf(draft, engine="h5netcdf", encoding=encoding, compute=False).compute(scheduler="sync")


def _flat(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """NetCDF has no nested or boolean attributes; those become JSON text."""

    def fits(value: Any) -> bool:
        return np.asarray(value).dtype.kind in "iuf" or isinstance(value, str)

    return {key: value if fits(value) else json.dumps(value) for key, value in attrs.items()}


def _blocks(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    if grid.size(ds) == 0:
        raise InputError("the selection holds no points")
    whole = [dim for dim in ("attractor", "state") if dim in ds.coords and dim not in ds.dims]
    return grid.blocks(ds.drop_dims("start", errors="ignore").expand_dims(whole))


def _coordinates(ds: xr.Dataset) -> list[str]:
    """What places a point: its row, any text along `point` such as a site's name, and the parameters."""
    swept = grid.swept(ds)
    texts = [str(name) for name, each in ds.coords.items() if each.dims == ("point",) and name not in swept]
    return [name for name in dict.fromkeys(["point", *texts, *swept]) if name in ds.coords]


def _rows(block: xr.Dataset) -> pd.DataFrame:
    """One row for each attractor, and one for a point that has none."""
    block = block.compute()
    sizes = {axis: block.sizes[axis] for axis in grid.axes(block)}
    slots = block.sizes.get("attractor", 0)

    def by_point(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims(sizes).values.reshape(-1)

    def by_slot(array: xr.DataArray) -> np.ndarray:
        values = array.variable.set_dims({**sizes, "attractor": slots}).values
        values = values.reshape(grid.size(block), slots)
        return values if slots else np.zeros((len(values), 1), values.dtype)

    integrated = by_point(grid.integrated(block))
    used = (by_slot(block["kind"]) != 0) & integrated[:, None]
    shown = used.copy()
    shown[:, 0] |= ~used.any(axis=1)
    points, slot = np.nonzero(shown)
    empty = ~used[points, slot]

    def of_attractors(values: np.ndarray, dtype: str) -> pd.Series:
        return pd.Series(values[points, slot], dtype=dtype).mask(empty)

    columns: dict[str, Any] = {name: by_point(block[name])[points] for name in _coordinates(block)}
    codes = by_point(block["regime"])[points]
    # As objects, which pandas would otherwise turn into plain text.
    columns["regime"] = pd.Series(regions.LABELS[codes], dtype=object)
    counts = pd.Series(by_point(block["n_attractors"])[points], dtype="Int64")
    columns["n_attractors"] = counts.mask(codes == 0)
    for name, array in block.items():
        if name not in columns and set(array.dims) <= set(sizes):
            columns[str(name)] = by_point(array)[points]
    if "reason" in columns:
        columns["reason"] = _REASONS[columns["reason"]]
    columns["attractor"] = of_attractors(by_slot(block["attractor"]), "Int64")
    columns["kind"] = of_attractors(regions.LABELS[by_slot(block["kind"])], "object")
    for name in ("basin_fraction", "period", "exponent"):
        columns[name] = of_attractors(by_slot(block[name]), "float64")
    derived = []
    for state in block["state"].values:
        for name in ("minimum", "mean", "maximum", "survives"):
            values, dtype = (
                by_slot(block[name].sel(state=state)),
                "boolean" if name == "survives" else "float64",
            )
            derived.append((f"{state}_{name}", of_attractors(values, dtype)))
    # The survivors among some of the states would pass for the whole community.
    whole = "state" not in sizes and block.sizes["state"] == len(grid.study(block).model.states)
    if whole and communities.populations(block):
        derived.append(("community", of_attractors(by_slot(communities.community(block)), "object")))
    return pd.DataFrame(grid.beside(columns, derived))
