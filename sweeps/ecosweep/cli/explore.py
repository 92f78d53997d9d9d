"""Write one HTML file that shows a store's map, and the attractors and orbits at any point. It works offline.

ecosweep explore map.zarr --out map.html
ecosweep explore cube.zarr m=1 --x C --y nu --no-curves --out slice.html
"""

import argparse
import sys
import warnings
from pathlib import Path

import ecosweep
from ecosweep.cli.assignments import add_assignments, parse_assignments
from ecosweep.messages.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE")
    add_assignments(parser, "fix a swept parameter at the nearest stored value, or point=ROW of a table")
    add("--out", required=True, metavar="FILE.html")
    add("--x", metavar="NAME", help="the parameter across")
    add("--y", metavar="NAME", help="the parameter up; any others get sliders")
    add("--no-curves", dest="curves", action="store_false", help="skip the bifurcation curves")


def main(args: argparse.Namespace) -> None:
    out, at = Path(args.out), parse_assignments(args.values)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out} must end in .html")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out} must be a file in a folder that exists")
    ds = ecosweep.open(args.store)

    from ecosweep.explorer import explore
    from ecosweep.queries import grid

    if grid.is_habitat(ds):
        raise InputError(f"{args.store} holds a habitat, which has no orbits to explore. Use ecosweep plot.")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"ecosweep: {message}", file=sys.stderr)
        page = explore(ds, out, at=at, x=args.x, y=args.y, curves=args.curves)
    print(f"Wrote {out} ({len(page.encode()) / 1e6:.1f} MB)")
