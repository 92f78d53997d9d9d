"""Compute what is missing of a study as a SLURM job array. Nothing stays running on the login node."""

import argparse
import shlex

import ecosweep
from ecosweep.cli.assignments import add_study, study_given
from ecosweep.running.devices import CHOICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument(
        "--out", required=True, metavar="STORE", help="a path or URL that the nodes can write"
    )
    parser.add_argument("--profile", metavar="FILE", help="a site profile, or cpu or gpu for the examples")
    parser.add_argument(
        "--tasks", type=int, metavar="N", help="the most tasks (default: the profile's, or 16)"
    )
    parser.add_argument(
        "--device", choices=CHOICES, help="default: the study's choice, or gpu if the profile has one"
    )
    parser.add_argument("--wait", action="store_true", help="wait, and fail if the store is then incomplete")
    parser.add_argument("--dry-run", action="store_true", help="print the script, and change nothing")


def main(args: argparse.Namespace) -> None:
    job = ecosweep.submit(
        study_given(args),
        args.out,
        profile=args.profile,
        tasks=args.tasks,
        device=args.device,
        dry_run=args.dry_run,
    )
    if args.dry_run:
        print(job.script, end="")
        return
    if job.id is None:
        print(f"{job.store} is complete. Nothing was submitted.")
        return
    store = shlex.quote(args.out)
    follow = f"`ecosweep status {store}` shows its progress, and `ecosweep cancel {store}` stops it."
    news = (
        f"Submitted job {job.id}."
        if job.script
        else f"Job {job.id} is in SLURM's queue already, so nothing was submitted."
    )
    print(news, follow, sep="\n", flush=True)
    if args.wait:
        try:
            print(job.wait())
        except KeyboardInterrupt as stop:
            stop.add_note(f"Job {job.id} goes on. {follow}")
            raise
