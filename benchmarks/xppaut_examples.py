"""Read the examples of Debian's xppaut package, and compare each orbit with that of `xppaut -silent`.

    apt-get install xppaut
    python benchmarks/xppaut_examples.py [FILE.ode ...]

Both sides start from the file's initial values. XPPAUT uses its CVODE, and our equations SciPy's LSODA, with
tight tolerances. The comparison ends at t = 5, or sooner if the file does: chaos would part any two orbits.
"""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from ecosweep import InputError, Model
from ecosweep.language.expressions import evaluate

END, ROWS = 5.0, 100
# Of each state's largest value. XPPAUT stores its output in single precision.
AGREEMENT = 1e-5


def examples() -> list[Path]:
    files = subprocess.run(["dpkg", "-L", "xppaut"], capture_output=True, text=True, check=True).stdout
    return [Path(line) for line in files.splitlines() if line.endswith(".ode")]


def xppaut(path: Path, end: float, start: dict[str, float], method: str) -> np.ndarray:
    """Rows of the time and the states."""
    text = re.split(r"(?im)^d(?:one)?\s*$", path.read_text("latin-1"))[0]
    # The options are ours to set; and with named sets, XPPAUT would run those instead.
    lines = re.sub(r"(?m)^(@|only |set )(.*\\\n)*.*", "", text).splitlines()
    lines += [f"init {id}={value!r}" for id, value in start.items()]
    lines += [f"@ meth={method},tol=1e-11,atol=1e-12,total={end},dt={end / ROWS},bound=1e30", "done", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.ode").write_text("\n".join(lines), "latin-1")
        command = ["xppaut", "-silent", "a.ode"]
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
        return np.loadtxt(Path(folder, "output.dat"), ndmin=2)


def difference(path: Path, model: Model, nudge: float) -> float:
    """The largest, over times and states, as a share of the state's largest value."""
    evidence, rates = model._ode.evidence, [state.rate for state in model.states.values()]
    end = min(END, evidence.duration)
    start = {id: x + nudge * (i + 1) / len(rates) for i, (id, x) in enumerate(evidence.initial.items())}
    rows, method = (int(end), "discrete") if model.discrete else (ROWS, "cvode")
    theirs = xppaut(path, end, start if nudge else {}, method)[: rows + 1, 1 : 1 + len(rates)]

    def field(t: float, x: np.ndarray) -> list[float]:
        return evaluate(rates, {**model.parameters, **dict(zip(model.states, x, strict=True)), "t": t})

    times = np.linspace(0, end, ROWS + 1)
    if model.discrete:
        ours = model.trajectory(start, rows).values
    else:
        ours = solve_ivp(field, (0, end), list(start.values()), "LSODA", times, rtol=1e-10, atol=1e-12).y.T
    if not len(ours) == len(theirs) == rows + 1:
        return np.inf
    return float(np.max(abs(ours - theirs) / np.maximum(abs(theirs).max(axis=0), 1e-6)))


def main() -> int:
    counts, worst = Counter(), 0.0
    for path in [Path(argument) for argument in sys.argv[1:]] or examples():
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                model = Model.load(path)
        except InputError as error:
            cause = re.search(r"line \d+ (?:has )?(.*?)(?: \(|, which|\. )", str(error))
            verdict, detail = f"refused: {cause[1] if cause else error}", ""
        else:
            # Many files start at rest, where any equations would agree. So a second start lies beside it.
            gap = max(difference(path, model, nudge) for nudge in (0.0, 0.01))
            worst = max(worst, gap)
            verdict, detail = "agrees" if gap < AGREEMENT else "DIFFERS", f"{gap:.1e}"
        counts[verdict] += 1
        print(f"{path.name:<20}{verdict} {detail}", flush=True)
    print(f"\n{counts.total()} files; the largest difference is {worst:.1e}")
    for verdict, count in counts.most_common():
        print(f"{count:4}  {verdict}")
    return int("DIFFERS" in counts)


if __name__ == "__main__":
    sys.exit(main())
