"""Compute the papers' studies into NAME.zarr, and draw NAME.png from what is stored.

Without a name, all figures are made. A store that is already there is resumed, not computed again.
"""

import argparse
import textwrap
from pathlib import Path

from ecosweep.figures import FIGURES, choose, reproduce
from ecosweep.figures.stores import Stores
from ecosweep.messages.errors import InputError
from ecosweep.running.devices import CHOICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="a figure, or a paper such as blyuss")
    add("--out", default="results", metavar="DIR", help="the folder (default: results)")
    add("--format", choices=("png", "pdf", "svg"), default="png", help="of the pictures (default: png)")
    add("--points", type=int, metavar="N", help="a quick draft, with at most N points along a map's axes")
    add("--workers", type=int, metavar="N", help="threads (default: one for each core or GPU)")
    add("--device", choices=CHOICES, help="default: auto")
    parser.epilog = textwrap.fill(f"figures: {', '.join(FIGURES)}", 100, break_on_hyphens=False)


def main(args: argparse.Namespace) -> None:
    names, folder = choose(args.names), Path(args.out).expanduser()
    if args.points is not None and args.points < 2:
        raise InputError(f"--points must be at least 2, not {args.points}")
    if "://" in args.out or any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"--out {args.out} must be a local folder")
    import matplotlib

    matplotlib.use("Agg")
    stores = Stores(folder, args.points, args.workers, args.device, progress=True)
    for name in names:
        for path in reproduce(name, stores, args.format):
            print(f"Wrote {path}\n", flush=True)
