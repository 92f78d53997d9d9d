"""Validate a model or a study, show its equations as understood, and estimate pairs, time and disk.

The time comes from a sample of the study's own points. That compiles the model, which a run then reuses.
"""

import argparse
import sys
from contextlib import redirect_stderr

from ecosweep.cli.assignments import add_study, study_given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("--quick", action="store_true", help="compile and time nothing")


def main(args: argparse.Namespace) -> None:
    from ecosweep.maps.regime_map import RegimeMap
    from ecosweep.running.cost import estimates
    from ecosweep.studies.declared_totals import notes
    from ecosweep.studies.study import doubts, surprises, survey_of

    # What the readers infer or skip is a note beside a run, but part of the answer here.
    with redirect_stderr(sys.stdout):
        problem = study_given(args)
    if isinstance(problem, RegimeMap):
        print(problem.study.model, problem.study, sep="\n")
        for note in (*surprises(problem.study), *notes(survey_of(problem.study))):
            print(note)
        for doubt in doubts(problem.study):
            print(f"Warning: {doubt}")
    else:
        print(problem)
    print(f"{args.study} is valid. Its cost:", flush=True)
    for label, line in estimates(problem, timed=not args.quick):
        print(f"  {label:<12}{line}", flush=True)
