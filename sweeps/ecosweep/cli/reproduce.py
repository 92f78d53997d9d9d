"""Compute the papers' studies into NAME.zarr, and draw NAME.png from what is stored.

Without a name, all figures are made. A store that is already there is resumed, not computed again.
"""

import argparse
import textwrap

from ecosweep.figures import FIGURES, choose, reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="a figure, or a paper such as blyuss")
    parser.add_argument("--out", default="results", metavar="DIR", help="the folder (default: results)")
    parser.epilog = textwrap.fill(f"figures: {', '.join(FIGURES)}", 100, break_on_hyphens=False)


def main(args: argparse.Namespace) -> None:
    names = choose(args.names)
    import matplotlib

    matplotlib.use("Agg")
    for name in names:
        for path in reproduce(name, args.out):
            print(f"Wrote {path}\n", flush=True)
