"""Draw a figure from a store. Without --type, the one that suits its number of axes.

ecosweep plot map.zarr --out map.png
ecosweep plot map.zarr --value period --out period.png
ecosweep plot map.zarr --type community --out survivors.png
ecosweep plot map.zarr nu=1.38 --type diagram --state V --out branches.pdf
ecosweep plot map.zarr nu=1.38 C=24.3 --type phase --out phase.svg
"""

import argparse
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import ecosweep
from ecosweep.cli.assignments import add_assignments, parse_assignments
from ecosweep.messages.errors import InputError

#: For each type: its function in `ecosweep.plots`, and the options that it takes.
TYPES = {
    "auto": ("overview", ["curves"]),
    "regions": ("region_map", ["x", "y", "curves"]),
    "heat": ("heat_map", ["value", "kind", "state", "x", "y", "log"]),
    "community": ("community_map", ["x", "y"]),
    "diagram": ("diagram", ["state", "curves"]),
    "orbit": ("orbit_diagram", ["state"]),
    "phase": ("phase_plane", ["x", "y", "xlim", "ylim", "starts", "t"]),
    "basins": ("basins", ["x", "y", "xlim", "ylim", "resolution"]),
    "series": ("time_series", ["state", "starts", "t", "log"]),
    "probabilities": ("probabilities", []),
    "sensitivity": ("sensitivity", ["value", "kind", "state"]),
}
FLAGS = {"starts": "--start", "t": "--time", "curves": "--no-curves"}
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
MOST_DPI = 1200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE")
    add_assignments(parser, "fix a swept parameter at the nearest stored value, or point=ROW of a table")
    add(
        "--out",
        required=True,
        metavar="FILE",
        help=f"its ending sets the format: {', '.join(FORMATS[:4])}, ...",
    )
    add("--type", choices=TYPES, help="which plot")
    add(
        "--value",
        help="of a heat map or a sensitivity: period, amplitude, cv, richness, a quantity, ...",
    )
    add("--kind", help="the kind of attractor that --value is taken from")
    add("--state", help="the state of an amplitude, a diagram or a time series")
    add("--x", metavar="NAME", help="the parameter or state across")
    add("--y", metavar="NAME", help="the parameter or state up")
    add("--xlim", nargs=2, type=finite, metavar=("FROM", "TO"), help="of a phase plane or basins")
    add("--ylim", nargs=2, type=finite, metavar=("FROM", "TO"))
    add("--start", dest="starts", action="append", metavar="U=30,V=0.1", help="a trajectory; may be repeated")
    add("--time", dest="t", type=finite, metavar="T", help="how long trajectories run")
    add("--resolution", type=int, metavar="N", help="starts along each side of the basins (default: 128)")
    add("--log", action=argparse.BooleanOptionalAction, help="a logarithmic scale of values")
    add("--no-curves", dest="curves", action="store_const", const=False, help="skip the bifurcation curves")
    add("--dpi", type=int, default=200, help="dots per inch (default: 200)")


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def main(args: argparse.Namespace) -> None:
    out, at = Path(args.out), parse_assignments(args.values)
    type_ = args.type or ("heat" if args.value else "regions" if args.x or args.y else "auto")
    options = _options(args, type_)
    if out.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--out {out} must end in one of: {', '.join(f'.{ending}' for ending in FORMATS)}")
    if not 10 <= args.dpi <= MOST_DPI:
        raise InputError(f"--dpi must be from 10 to {MOST_DPI}, not {args.dpi}")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out} must be a file in a folder that exists")
    ds = ecosweep.open(args.store)

    import matplotlib

    matplotlib.use("Agg")
    from ecosweep import plots
    from ecosweep.plots.saving import save
    from ecosweep.queries import grid

    draw = getattr(plots, TYPES[type_][0])
    if grid.is_habitat(ds):
        from ecosweep.plots.habitat import overview as draw

        options.pop("curves", None)
        if type_ not in ("auto", "heat") or options.keys() & {"kind", "state"}:
            raise InputError(
                f"{args.store} holds a habitat, whose plots take only --value, --x, --y and --log"
            )
    elif (
        options.get("curves", "curves" in TYPES[type_][1])
        and not grid.is_table(ds)
        and set(grid.axes(ds)) - at.keys()
    ):
        print("Finding the bifurcation curves; --no-curves skips this.", file=sys.stderr)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"ecosweep: {message}", file=sys.stderr)
        save(draw(ds, at=at, **options).figure, out, dpi=args.dpi)
    print(f"Wrote {out}")


def _options(args: argparse.Namespace, type_: str) -> dict[str, Any]:
    """The plot's keywords. An option that the plot would ignore is refused."""
    given = {name: getattr(args, name) for _, names in TYPES.values() for name in names}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options:
        if name not in TYPES[type_][1]:
            takers = " or ".join(other for other, (_, names) in TYPES.items() if name in names)
            raise InputError(f"{FLAGS.get(name, f'--{name}')} goes with --type {takers}")
    if "starts" in options:
        options["starts"] = [parse_assignments(start.split(",")) for start in options["starts"]]
    if type_ == "series" and "state" in options:
        options["states"] = options.pop("state")
    return options
