"""Cancel a store's SLURM job. Finished chunks are kept, and submitting again goes on from them."""

import argparse

from ecosweep.running import records
from ecosweep.store.location import Location


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")


def main(args: argparse.Namespace) -> None:
    from ecosweep.slurm.submission import Submission
    from ecosweep.store.root import finished_root

    location = Location.of(args.store)
    finished_root(location)
    submission = Submission.read(location)
    if submission and submission.cancel(location):
        print(f"Cancelled job {submission.id}. Finished chunks are kept; submit the study again to go on.")
        return
    print(f"{location} has no job in SLURM's queue.")
    for record in records.read(location):
        if record.state == "running" and record.task is None:
            print(f"It is being written by {record.who}. Ctrl-C or TERM stops that.")
