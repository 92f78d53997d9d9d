"""Compute a study into a zarr store. If the store exists, compute only what is missing."""

import argparse
import sys
from contextlib import ExitStack

from ecosweep.cli.assignments import add_study, study_given
from ecosweep.running.devices import CHOICES
from ecosweep.store.location import Location


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("--out", required=True, metavar="STORE", help="a path or an fsspec URL")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="default: one for each core or GPU")
    where.add_argument("--scheduler", metavar="ADDRESS", help="compute on this dask cluster")
    parser.add_argument("--device", choices=CHOICES, help="default: the study's choice, or auto")
    parser.add_argument("--quiet", action="store_true", help="show no progress and no summary")


def main(args: argparse.Namespace) -> None:
    problem, location = study_given(args), Location.of(args.out)

    from ecosweep.running.run import choose_executor
    from ecosweep.running.sweep import complete

    with ExitStack() as stack:
        client = None
        if args.scheduler is not None:
            from ecosweep.running.cluster import connect

            client = stack.enter_context(connect(args.scheduler))
        executor = choose_executor(problem, args.workers, args.device, client)
        report = complete(problem, location, executor, progress=not args.quiet)
    if not args.quiet:
        print(report.summary())
    for warning in report.warnings():
        print(f"ecosweep: warning: {warning}", file=sys.stderr)
