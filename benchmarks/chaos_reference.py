"""Write hastings-powell.csv: the regimes that the benchmark's starts reach, found without ecosweep.

heyoka follows each start and a tangent vector for a long time. The growth of the tangent is the largest
Lyapunov exponent: negative at rest, zero on a cycle, positive in chaos. A point is left out unless every
start gives a clear exponent, and the same kind, in both halves of its run.
"""

import argparse
from collections import Counter

import heyoka
import numpy as np

from cases import CASES, STARTS
from ecokernels.codes import Kind

CASE = CASES["hastings-powell"]
POINTS = 64
TRANSIENT, HALF, LONG_TRANSIENT = 50_000.0, 50_000.0, 300_000.0
# On a cycle the tangent's length varies by a bounded factor, under e^10, which over HALF is this exponent.
NEUTRAL = 2e-4
CLEAR = 5 * NEUTRAL


def integrator() -> "heyoka.taylor_adaptive_batch_dbl":
    """The states, a tangent that keeps its length, and the logarithm of the growth that it is spared."""
    y, tangent = heyoka.make_vars(*CASE.box), heyoka.make_vars(*(f"d{name}" for name in CASE.box))
    rates = CASE.equations(heyoka.exp)(y, [heyoka.par[0]])
    pushed = [sum(heyoka.diff(rate, v) * d for v, d in zip(y, tangent, strict=True)) for rate in rates]
    growth = sum(a * d for a, d in zip(pushed, tangent, strict=True)) / sum(d * d for d in tangent)
    system = [
        *zip(y, rates, strict=True),
        *((d, a - growth * d) for a, d in zip(pushed, tangent, strict=True)),
        (heyoka.expression("growth"), growth),
    ]
    return heyoka.taylor_adaptive_batch(system, np.ones((len(system), STARTS)), tol=1e-11)


def growths(
    taylor: "heyoka.taylor_adaptive_batch_dbl", y: np.ndarray, p: np.ndarray, *spans: float
) -> np.ndarray:
    """The e-foldings of each start's tangent, in one span of time after another."""
    taylor.set_time(0.0)
    taylor.state[:] = 1.0
    taylor.state[:3], taylor.pars[:] = y, p
    gathered = []
    for span in spans:
        taylor.state[-1] = 0.0
        taylor.propagate_for(span, max_delta_t=20.0)
        gathered.append(taylor.state[-1].copy())
    return np.array(gathered)


def regime(taylor: "heyoka.taylor_adaptive_batch_dbl", b1: float) -> str | None:
    late = growths(taylor, *CASE.pairs({"b1": np.array([b1])}), TRANSIENT, HALF, HALF)[1:] / HALF
    all_survive = (taylor.state[:3] > -50).all()
    kinds = np.select(
        [late < -CLEAR, abs(late) < NEUTRAL, late > CLEAR], ["coexistence", "cycle", "chaos"], ""
    )
    return "+".join(np.unique(kinds)) if all_survive and (kinds == kinds[0]).all() and all(kinds[0]) else None


def regimes(values: np.ndarray) -> list[str | None]:
    taylor = integrator()
    return [regime(taylor, b1) for b1 in values]


def our_regimes(values: np.ndarray) -> np.ndarray:
    import ecosweep

    return ecosweep.run(CASE.study(points={"b1": values}), progress=False)["regime"].values


def false_chaos(values: np.ndarray) -> None:
    """Follow one start for longer at each point that has chaos alone. Narrow windows need many points."""
    found, taylor, false = our_regimes(values), integrator(), 0
    chaotic = values[found == Kind.CHAOS]
    for first in range(0, len(chaotic), STARTS):
        b1 = chaotic[first : first + STARTS]
        y, p = CASE.pairs({"b1": b1[:1]})[0], np.resize(b1, STARTS)
        for value, early, late in zip(b1, *growths(taylor, y, p, LONG_TRANSIENT, 2 * HALF), strict=False):
            if late < NEUTRAL * HALF:
                false += 1
                print(f"b1 = {value}: the growth ends after {early:.0f} e-foldings")
    unresolved = np.count_nonzero(found & Kind.UNRESOLVED)
    print(f"{len(chaotic)} points have chaos alone, and at {false} it ends. {unresolved} list unresolved.")


def compare(values: np.ndarray) -> None:
    found = our_regimes(values)
    labels = ["+".join(sorted(kind.name.lower() for kind in Kind if bits & kind)) for bits in found]
    rows = list(zip(values, labels, regimes(values), strict=True))
    for b1, label, known in rows:
        if known and label != known:
            print(f"b1 = {b1}: ecosweep says {label}, and heyoka {known}")
    print("\n| ecosweep | heyoka | Points |\n|---|---|---|")
    for (label, known), count in Counter(row[1:] for row in rows).most_common():
        print(f"| {label} | {known or 'not clear'} | {count} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compare", type=int, metavar="N", help="write nothing, and check N of our labels")
    parser.add_argument("--windows", type=int, metavar="N", help="or seek false chaos among N of our labels")
    args, (low, high) = parser.parse_args(), CASE.window["b1"]
    if args.compare:
        return compare(np.linspace(low, high, args.compare))
    if args.windows:
        return false_chaos(np.linspace(low, high, args.windows))
    values = low + (high - low) * (np.arange(POINTS) + 0.5) / POINTS
    rows = [f"{b1},{kinds}\n" for b1, kinds in zip(values, regimes(values), strict=True) if kinds]
    CASE.known.write_text("".join(["b1,regime\n", *rows]))
    print(f"Wrote {len(rows)} of {POINTS} points to {CASE.known}")


if __name__ == "__main__":
    main()
