"""Ask a store a question. By default: which attractors are there at a point?

ecosweep query map.zarr nu=1.38 C=24.3                  the nearest stored point
ecosweep query map.zarr --areas                         how much of the window each regime takes
ecosweep query map.zarr nu=1.38 --transitions           what changes along C
ecosweep query map.zarr nu=1:2 C=20:40 --transitions    and along a slanted line
ecosweep query map.zarr nu=1.38 C=24.3 --resilience     return times, reactivities and critical shocks
ecosweep query sample.zarr --probabilities              how likely each regime is
ecosweep query sample.zarr --sensitivity cycle          which parameter decides whether there is a cycle
ecosweep query map.zarr --csv map.csv                   every attractor, as a tidy table
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, SupportsFloat

import ecosweep
from ecosweep.cli.assignments import add_assignments, parse_assignments
from ecosweep.files.outputs import replacing
from ecosweep.messages.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ecosweep.messages.keys import Table


STARTS_SHOWN = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    add_assignments(parser, "a swept parameter's value, or point=ROW of a table")
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--areas", action="store_true", help="each regime's points, area and share")
    what.add_argument("--transitions", action="store_true", help="the changes of regime along a line")
    what.add_argument(
        "--resilience",
        action="store_true",
        help="each attractor's return time, reactivity and critical shock",
    )
    what.add_argument(
        "--probabilities", action="store_true", help="each regime's probability, with its interval"
    )
    what.add_argument(
        "--sensitivity", metavar="WHAT", help="each parameter's share of the variance of a kind or a measure"
    )
    what.add_argument("--csv", metavar="FILE", help="write one row for each attractor")
    what.add_argument("--netcdf", metavar="FILE", help="write all variables as NetCDF")
    parser.add_argument("--kind", help="the kind of attractor that a measure for --sensitivity is taken from")
    parser.add_argument("--state", help="the state of a measure for --sensitivity, such as an amplitude")
    parser.add_argument("--json", action="store_true", help="print JSON")


def main(args: argparse.Namespace) -> None:
    values = parse_assignments(args.values, ranges=args.transitions)
    if args.sensitivity is None and (args.kind or args.state):
        raise InputError("--kind and --state go with --sensitivity")
    ds = ecosweep.open(args.store)
    from ecosweep.queries import grid, point

    if args.netcdf is not None:
        (point.select(ds, values) if values else ds).sweep.to_netcdf(args.netcdf)
        return
    if grid.is_habitat(ds):
        _of_habitat(ds, values, args)
    elif args.csv is not None:
        point.select(ds, values).sweep.to_csv(args.csv)
    elif args.transitions:
        _print_table(ds.sweep.transitions(values), args.json, "The regime does not change along this line.")
    elif args.areas:
        _print_areas(point.select(ds, values), args.json)
    elif args.resilience:
        _print_resilience(point.select(ds, values), args.json)
    elif args.probabilities:
        _print_table(point.select(ds, values).sweep.probabilities().reset_index(), args.json, "")
    elif args.sensitivity is not None:
        _print_sensitivity(point.select(ds, values), args)
    else:
        report = _report(ds.sweep.at(values))
        print(json.dumps(report, indent=2) if args.json else _in_words(report, values))


def _of_habitat(ds: xr.Dataset, values: dict[str, float], args: argparse.Namespace) -> None:
    from ecosweep.queries import habitat, overwriting, point

    if (
        args.areas
        or args.transitions
        or args.resilience
        or args.probabilities
        or args.sensitivity is not None
    ):
        raise InputError(
            f"{args.store} holds a habitat, which has no regimes. Ask for a point, or for --csv."
        )
    if args.csv is not None:
        overwriting.check_table(args.csv)
        with replacing(args.csv) as draft:
            habitat.table(point.select(ds, values)).to_csv(draft, index=False)
    else:
        report = habitat.report(ds, values)
        print(json.dumps(report, indent=2) if args.json else habitat.in_words(report))


def _print_areas(ds: xr.Dataset, as_json: bool) -> None:
    from ecosweep.queries import regions

    _print_table(ds.sweep.areas().reset_index(), as_json, "")
    if not as_json and len(repeated := regions.repeated(ds)):
        print("\nOf these, with two attractors or more of one kind:")
        _print_table(repeated.reset_index(), False, "")


def _print_resilience(ds: xr.Dataset, as_json: bool) -> None:
    from ecosweep.queries import export

    table = export.by_attractor(ds, ds.sweep.resilience())
    if as_json:  # JSON has no infinity.
        table["other_basin"] = (table["critical_shock"] < math.inf).where(table["critical_shock"].notna())
    _print_table(
        table, as_json, "No attractor is known here: the result is unresolved, inferred or not computed."
    )


def _print_sensitivity(ds: xr.Dataset, args: argparse.Namespace) -> None:
    from ecosweep.queries import grid

    found = ds.sweep.sensitivity(args.sensitivity, kind=args.kind, state=args.state)
    if not args.json:
        points = f"{found.attrs['points']:,} of {grid.size(ds):,} points"
        print(f"Shares of the variance of {found.attrs['of']}, from {points}:")
    _print_table(found.to_dataframe().reset_index(), args.json, "")


def _print_table(table: pd.DataFrame, as_json: bool, if_empty: str) -> None:
    if as_json:
        print(table.to_json(orient="records", indent=2, double_precision=15))
    else:
        print(table.to_string(index=False, na_rep="-") if len(table) else if_empty)


def _number(value: SupportsFloat) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def _report(point: xr.Dataset) -> dict[str, Any]:
    from ecokernels.codes import EXPLANATIONS
    from ecosweep.queries import grid

    study, integrated = point.sweep.study, bool(grid.integrated(point))
    states = [str(state) for state in point["state"].values]
    attractors = []
    for slot in range(point.sizes["attractor"]):
        one = point.isel(attractor=slot)
        attractors.append(
            {
                "kind": one["kind_name"].item(),
                **{name: _number(one[name]) for name in ("basin_fraction", "period", "exponent")},
                **{
                    name: dict(zip(states, map(_number, one[name].values), strict=True))
                    for name in ("minimum", "mean", "maximum")
                },
                "survives": dict(zip(states, map(bool, one["survives"].values), strict=True)),
                "peaks": dict(zip(states, map(int, one["peaks"].values), strict=True))
                if grid.has(point, "peaks")
                else {},
            }
        )
    finished = int(point["regime"]) != 0
    lost = point.sweep.loss_probability()["fraction"] if _has_populations(study) and integrated else None
    return {
        "point": {name: float(point[name]) for name in grid.swept(point)},
        **({"row": int(point["point"])} if grid.is_table(point) else {}),
        **({"names": names} if (names := _names(point)) else {}),
        "regime": point["regime_name"].item(),
        "inferred": finished and not integrated,
        "n_attractors": int(point["n_attractors"]) if finished else None,
        "starts": study.n_starts,
        "attractors": attractors,
        "final": [
            {"start": int(start), "state": dict(zip(states, map(_number, end), strict=True))}
            for start, end in zip(point["start"].values, point["final"].values, strict=True)
            if any(map(math.isfinite, end))
        ]
        if grid.has(point, "final")
        else [],
        "loss_probability": {} if lost is None else {k: _number(v) for k, v in lost.to_series().items()},
        "reasons": [text for bit, text in EXPLANATIONS.items() if finished and int(point["reason"]) & bit],
        "quantities": {name: _number(point[name]) for name in study.model.quantities},
    }


def _names(point: xr.Dataset) -> dict[str, str]:
    """The text in a table's row, such as a site's name."""
    from ecosweep.registry import row_names

    return {name: str(each.item()) for name, each in row_names(point).items()}


def _has_populations(study: ecosweep.Study) -> bool:
    return any(state.is_population for state in study.model.states.values())


def _in_words(report: Table, asked: dict[str, float]) -> str:
    def listed(values: Mapping[str, float | None], digits: int = 6) -> str:
        return ", ".join(f"{name} = {shown(value, digits)}" for name, value in values.items())

    def shown(value: float | None, digits: int = 6) -> str:
        return "undefined" if value is None else f"{value:.{digits}g}"

    lines = []
    if taken := listed(report["point"], 10):
        asked = {name: asked[name] for name in report["point"] if name in asked}
        exact = listed(asked, 10) == listed({name: report["point"][name] for name in asked}, 10)
        where = f"Row {report['row']}" if "row" in report else "Grid point"
        where += f" ({', '.join(report['names'].values())})" if "names" in report else ""
        lines.append(f"{where}: {taken}" + ("" if exact else f" (the nearest to {listed(asked, 10)})"))
    lines.append(f"Regime: {report['regime']}")
    if report["inferred"]:
        lines.append("The regime was inferred from the neighbours, so this point has no numbers.")
    lines += [f"Unresolved, because {reason}." for reason in report["reasons"]]
    if report["attractors"] and report["n_attractors"] > len(report["attractors"]):
        lines.append(
            f"There are {report['n_attractors']} attractors: raise the study's `attractors` to see all."
        )
    for each in report["attractors"]:
        reached = round(each["basin_fraction"] * report["starts"])
        basin = f"{reached} of {report['starts']} starts" + ("" if reached else " (found by a probe)")
        facts = [f"{name} {shown(each[name])}" for name in ("period", "exponent") if each[name] is not None]
        lines += ["", f"{each['kind']}: {', '.join([basin, *facts])}"]
        for state, mean in each["mean"].items():
            low, high = shown(each["minimum"][state]), shown(each["maximum"][state])
            extent = f"= {low}" if low == high else f"from {low} to {high}, mean {shown(mean)}"
            if each["peaks"].get(state, 0) > 1:
                extent += f", {each['peaks'][state]} peaks"
            lost = not each["survives"][state] and state in report["loss_probability"]
            counts = each["minimum"][state] is None
            lines.append(f"  {state} {'is lost' if lost else 'only counts' if counts else extent}")
    ends: dict[str, list[int]] = {}
    for end in report["final"]:
        ends.setdefault(listed(end["state"]), []).append(end["start"])
    if ends:
        lines += ["", "At rest, on no attractor:"]
        for place, (first, *others) in list(ends.items())[:STARTS_SHOWN]:
            lines.append(f"  start {first}{f' and {len(others):,} more' * bool(others)}: {place}")
        if len(ends) > STARTS_SHOWN:
            lines.append(f"  and {len(ends) - STARTS_SHOWN:,} more places, which --json lists")
    if report["quantities"] and report["n_attractors"] is not None:
        lines += ["", f"Quantities: {listed(report['quantities'])}"]
    return "\n".join(lines)
