"""Show what is done, running and failed in a store, and the time left."""

import argparse
import json
from dataclasses import asdict

import ecosweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(args: argparse.Namespace) -> None:
    status = ecosweep.status(args.store)
    print(json.dumps(asdict(status), indent=2) if args.json else status)
