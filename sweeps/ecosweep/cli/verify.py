"""Follow a sample of a store's pairs with plain diffrax, and compare where they end with what is stored.

Half of the sample lies beside borders. It ends with 1 if any pair disagrees.
"""

import argparse
import json
from dataclasses import asdict

import ecosweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")
    parser.add_argument("--sample", type=int, default=200, metavar="N", help="pairs to follow (200)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="another seed draws other pairs")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(args: argparse.Namespace) -> int:
    found = ecosweep.open(args.store).sweep.verify(args.sample, seed=args.seed)
    print(json.dumps(asdict(found), indent=2) if args.json else found)
    return 1 if found.disagree else 0
