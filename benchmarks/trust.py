"""Classify generated models, and check every start against plain integration, as `ecosweep verify` does.

python benchmarks/trust.py                            the seeds 0 to 299
python benchmarks/trust.py --seeds 0:900 --family games
python benchmarks/trust.py --seeds 17 --write models  that model's files, to run by themselves

It ends with 1 if any start disagrees.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict

import ecosweep
from ecosweep.verification.report import findings, place
from trust_models import FAMILIES, FORMS, family_of, generate, write

COLUMNS = ("models", "checked", "agree", "disagree", "inconclusive", "unresolved", "settled")
HEADS = (*(column.capitalize() for column in COLUMNS[:-1]), "Unresolved, but settles")


def check(seed):
    """Every pair of one model, with what is found of it."""
    study = generate(seed)
    return list(findings(ecosweep.run(study, workers=1, progress=False), study.size * study.n_starts))


def seeds(text):
    first, _, end = text.partition(":")
    return range(int(first), int(end or int(first) + 1))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=seeds, default="0:300", metavar="FIRST[:END]", help="END is left out")
    parser.add_argument("--family", choices=FAMILIES, help="only those of the seeds that give this family")
    parser.add_argument("--write", metavar="FOLDER", help="write the models' files, and check nothing")
    parser.add_argument("--verbose", action="store_true", help="show each model, and all that does not agree")
    args = parser.parse_args()
    chosen = [seed for seed in args.seeds if args.family in (None, family_of(seed))]
    if args.write:
        print(*(write(seed, args.write) for seed in chosen), sep="\n")
        return 0

    counts = defaultdict(Counter)
    # Form by form, so that each is loaded once.
    for seed in sorted(chosen, key=lambda seed: seed % len(FORMS)):
        began, found = time.process_time(), check(seed)
        name = f"seed {seed} ({family_of(seed)})"
        verdicts = Counter(finding.verdict for _, finding in found)
        counts[family_of(seed)].update(verdicts, models=1, checked=len(found), unresolved=verdicts["settled"])
        if args.verbose:
            print(f"{name}: {dict(verdicts)}, {time.process_time() - began:.1f} s")
        for verdict in ("disagree", "settled", *(("inconclusive", "unresolved") if args.verbose else ())):
            if examples := [(pair, finding) for pair, finding in found if finding.verdict == verdict]:
                pair, finding = examples[0]
                print(f"{name}: {len(examples)} {verdict}. {place(pair)}: {finding.why}")
        sys.stdout.flush()

    counts["all"] = sum(counts.values(), Counter())
    print(f"\n| Family | {' | '.join(HEADS)} |\n|---|{'--:|' * len(HEADS)}")
    for family, count in counts.items():
        print(f"| {family} | {' | '.join(f'{count[column]:,}' for column in COLUMNS)} |")
    print(f"\n{time.process_time():.0f} s of processor time.")
    return 1 if counts["all"]["disagree"] else 0


if __name__ == "__main__":
    sys.exit(main())
