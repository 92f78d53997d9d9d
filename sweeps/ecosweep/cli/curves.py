"""Find the bifurcation curves and points of a map, with no starting point.

ecosweep curves map.zarr --out curves.csv             columns: curve, type, then one for each axis
ecosweep curves map.zarr nu=1.38 --out points.csv     fix an axis at its nearest stored value
ecosweep curves map.zarr                              only print a summary
"""

from __future__ import annotations

import argparse
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

import ecosweep
from ecosweep.cli.assignments import add_assignments, parse_assignments
from ecosweep.files.outputs import replacing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    add_assignments(parser, "a swept parameter to hold fixed; one or two must be left")
    parser.add_argument("--out", metavar="FILE.csv", help='the table of all points, or "-" to print it')


def main(args: argparse.Namespace) -> None:
    values = parse_assignments(args.values)
    ds = ecosweep.open(args.store)
    from ecosweep.queries import grid, overwriting, point

    grid.axes(ds)
    ds = point.select(ds, values)
    for name in values.keys() & ds.coords.keys():
        print(f"{name} is held at the grid's {float(ds[name]):.10g}.", file=sys.stderr)
    if args.out == "-":
        _find(ds).to_csv(sys.stdout, index=False)
        return
    # A path that cannot be written is refused before the search.
    if args.out is not None:
        overwriting.check_curves(args.out)
    with nullcontext() if args.out is None else replacing(args.out) as draft:
        curves = _find(ds)
        if draft is not None:
            curves.to_csv(draft, index=False)
    print(_summary(curves))


def _find(ds: xr.Dataset) -> pd.DataFrame:
    from ecosweep.bifurcations.window import window_of

    window_of(ds)  # a refusal comes first
    print("Following the equilibria, then bisecting the map's other borders.", file=sys.stderr)
    return ds.sweep.curves()


def _summary(curves: pd.DataFrame) -> str:
    def place(row: pd.Series) -> str:
        return ", ".join(f"{axis} = {value:.8g}" for axis, value in row.iloc[2:].items())

    lines = []
    for number, rows in curves.groupby(curves.iloc[:, 0]):
        first, last = rows.iloc[0], rows.iloc[-1]
        where = f"at {place(first)}" if len(rows) == 1 else f"from {place(first)} to {place(last)}"
        lines.append(f"{number:>3}  {first.iloc[1]:<15}  {where}")
    return "\n".join(lines) or "No bifurcation was found in this window."
