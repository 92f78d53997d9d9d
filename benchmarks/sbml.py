"""The SBML reader against the SBML Test Suite's trajectories, and against libroadrunner on BioModels.

    pip install libroadrunner
    python benchmarks/sbml.py FOLDER

FOLDER is searched, with its .tar.xz archives. A file beside an NNNNN-settings.txt is a Test Suite case, and
any other .xml or .sbml file is taken to be from BioModels. It ends with 1 if any result is wrong.
"""

import argparse
import contextlib
import io
import re
import sys
import tarfile
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import ecosweep
from ecosweep import InputError, Model, Study, cli
from ecosweep.formats.sbml.document import read_document
from ecosweep.formats.sbml.network import Network
from ecosweep.formats.sbml.screening import screened
from ecosweep.formats.sbml.system import System
from ecosweep.language.expressions import evaluate, name
from ecosweep.language.scope import RESERVED
from ecosweep.messages.keys import Key

#: What we do not set out to run, by the words of our refusal, and how a file shows that it has it.
FEATURES = {
    "an event": r"<event\b",
    "an algebraic rule": r"<algebraicRule\b",
    "a fast reaction": r'fast="true"',
    "a delay": r"symbols/delay",
    "non-periodic time": r"symbols/time",
}
# Of a state's largest value: two trajectories, and two attractors.
SAME_PATH, SAME_END = 1e-4, 0.02
# libroadrunner gets ten times longer, this often, to come to where we say that a start ends.
LONGER, ROWS = 7, 20_000


def ours(id: str) -> str:
    return id + "_" * (id in RESERVED)


def orbit(model: Model, times: np.ndarray, scipy: bool) -> np.ndarray:
    """By (time, state), from the file's initial values."""
    if not scipy:
        return model.trajectory({}, times).values
    rates = [state.rate for state in model.states.values()]
    start = np.array(evaluate([state.initial for state in model.states.values()], model.parameters), float)

    def field(t: float, x: np.ndarray) -> list[float]:
        return evaluate(rates, {**model.parameters, **dict(zip(model.states, x, strict=True)), "t": t})

    floor = 1e-14 * min(abs(start[start != 0]), default=1.0)
    path = solve_ivp(field, times[[0, -1]], start, "LSODA", times, rtol=1e-10, atol=floor).y.T
    # LSODA may step a population below zero, where a power of it is undefined.
    return path if len(path) == len(times) and np.isfinite(path).all() else orbit(model, times, scipy=False)


def test_case(path: Path, model: Model, args: argparse.Namespace) -> tuple[str, str]:
    """Every published column is compared, within the case's own tolerances."""
    number = path.name.partition("-")[0]
    lines = (
        line.partition(":") for line in path.with_name(f"{number}-settings.txt").read_text().splitlines()
    )
    settings = {key: [item.strip() for item in text.split(",") if item.strip()] for key, _, text in lines}
    published = pd.read_csv(path.with_name(f"{number}-results.csv"), skipinitialspace=True).astype(float)
    times = published.iloc[:, 0].to_numpy()
    states = (
        orbit(model, np.append(0.0, times), args.scipy)[1:] if times[0] else orbit(model, times, args.scipy)
    )
    values = {**model.parameters, **dict(zip(model.states, states.T, strict=True)), "t": times}
    xml, _, marks = screened(path)
    document = read_document(xml, Key(str(path)))
    # A model keeps no name for a reaction that no formula names.
    system = System(network := Network(document.getModel(), str(path), marks))

    def value(id: str) -> np.ndarray:
        is_named = ours(id) in model._scope.declared
        expression = name(ours(id)) if is_named else network.reactions[ours(id)]
        return evaluate([model._scope.resolve(expression, Key(str(path)))], values)[0]

    for id, wanted in zip(settings["variables"], published.to_numpy().T[1:], strict=True):
        found = value(id)
        if (species := document.getModel().getSpecies(id)) is not None:
            point = (
                document.getModel().getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble()
            )
            is_amount = species.getHasOnlySubstanceUnits() or point == 0
            if is_amount != (id in settings["amount"]):
                found = found * value(species.getCompartment()) ** (-1.0 if is_amount else 1.0)
        tolerances = (float(settings[key][0]) for key in ("relative", "absolute"))
        if not np.allclose(found, wanted, *tolerances, equal_nan=True):
            return "DIFFERS", f"{id}, by up to {np.max(abs(found - wanted)):.3g}"
    return "matches" if system.rates else "matches, and has no state", ""


def roadrunner_orbit(path: Path, model: Model, times: np.ndarray) -> np.ndarray:
    """By (time, state), from its own reading of the file. NaN where it fails."""
    import roadrunner

    roadrunner.Logger.disableLogging()
    runner = roadrunner.RoadRunner(screened(path).xml)
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    ids = [id[:-1] if id[:-1] in RESERVED and id.endswith("_") else id for id in model.states]
    columns = [f"[{id}]" if id in species and not runner.getHasOnlySubstanceUnits(id) else id for id in ids]
    solver = runner.integrator
    solver.relative_tolerance, solver.maximum_num_steps = 1e-10, 200_000
    # The first follows deep troughs, if it can be kept.
    for solver.absolute_tolerance in (1e-30, 1e-14):
        runner.resetAll()
        with contextlib.suppress(RuntimeError):
            return np.array(runner.simulate(times=times.tolist(), selections=columns))
    return np.full((len(times), len(ids)), np.nan)


def trajectories(path: Path, model: Model, args: argparse.Namespace) -> tuple[str, str]:
    """`check` must pass, and the file's own orbit must agree for twenty of its slowest time scales."""
    if cli.main(["check", str(path), "--quick"]):
        return "FAILS check", ""
    end = model._ode.evidence.duration
    populations = [state.is_population for state in model.states.values()]
    # Shortened if the orbit blows up, or turns so often that only the phase would be compared, or if
    # a population comes back from below libroadrunner's tolerance, where all that it has is noise.
    for _ in range(8):
        times = np.union1d(np.linspace(0, end, 401), end * np.geomspace(1e-6, 1e-3, 50))
        theirs = roadrunner_orbit(path, model, times)
        peak = np.maximum.accumulate(theirs)
        lost = np.maximum.accumulate(theirs < np.minimum(1e-30, 1e-14 * peak))
        astray = (lost & (abs(theirs) > SAME_PATH * peak) & (peak > 0))[:, populations].any()
        slopes = np.diff(theirs, axis=0)
        slopes = np.where(abs(slopes) > SAME_PATH * abs(theirs).max(axis=0), slopes, 0)
        turns = (slopes[1:] * slopes[:-1] < 0).sum(axis=0).max()
        if np.isfinite(theirs).all() and abs(theirs).max() < 1e30 and turns < 40 and not astray:
            break
        end /= 10
    else:
        return "checks, but libroadrunner fails", ""
    size = np.maximum(abs(theirs).max(axis=0), 1e-12)
    gap = np.max(abs(orbit(model, times, args.scipy) - theirs) / size)
    return "checks, and agrees" if gap < SAME_PATH else "DIFFERS", f"{gap:.1e} up to t = {end:g}"


def ends(path: Path, model: Model, args: argparse.Namespace) -> tuple[str, str]:
    """The file must run as it is, and its own start must end where libroadrunner's does."""
    regime = ecosweep.run(Study(model), workers=1, progress=False).sweep.regime.item()
    ds = ecosweep.run(Study(model, starts=[{}]), workers=1, progress=False)
    slot, final = int(ds.outcome[0]), ds.final[0].values
    outcomes = dict(zip(ds.outcome.flag_values, ds.outcome.flag_meanings.split(), strict=True))
    period, what = np.nan, outcomes.get(slot, "")
    if slot >= 0:
        attractor = ds.isel(attractor=slot)
        low, high, period = attractor.minimum.values, attractor.maximum.values, float(attractor.period)
        what = dict(zip(ds.kind.flag_masks, ds.kind.flag_meanings.split(), strict=True))[int(attractor.kind)]
    elif np.isfinite(final).any():
        low = high = final
    elif what != "divergent":
        return "runs, with no verdict on its start", f"{regime}; {what}"
    detail, end, settled = f"{regime}; its start: {what}", model._ode.evidence.duration, False
    end = np.fmax(end, 20 * period)
    first = abs(np.array(list(model._ode.evidence.initial.values())))
    before = None
    for _ in range(LONGER):
        window = np.fmin(end / 2, 2 * period)
        times = np.append(
            np.linspace(0, end - window, ROWS, endpoint=False), np.linspace(end - window, end, ROWS)
        )
        whole = roadrunner_orbit(path, model, times)
        if what == "divergent" and not abs(whole).max() < 1e12 * max(first.max(), 1):
            return "runs, and agrees", detail
        if not np.isfinite(whole).all():
            break
        extents = np.array([whole[ROWS:].min(axis=0), whole[ROWS:].max(axis=0)])
        # A state that is lost is judged against its own peak. One that only counts is NaN in the store.
        room = SAME_END * abs(extents).max(axis=0) + 1e-6 * abs(whole).max(axis=0) + 1e-300
        if what != "divergent":
            room *= 5 if what in ("chaos", "torus") else 1
            if not (abs(extents - [low, high]) > room).any():
                return "runs, and agrees", detail
        counted = np.isnan(low) if what != "divergent" else False
        settled = before is not None and bool(((abs(extents - before) <= room) | counted).all())
        before, end = extents, end * 10
    if not settled:
        return "runs, but libroadrunner does not settle", detail
    return "DIFFERS", f"{detail}; libroadrunner ends between {before[0]} and {before[1]}"


def tally(title: str, paths: list[Path], judge: Callable, args: argparse.Namespace) -> bool:
    """Prints each file that is of interest, then the counts. Returns whether all is right."""
    counts, excused = Counter(), 0
    for path in paths:
        text, detail = path.read_text("utf-8", "replace"), ""
        try:
            with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
                try:
                    model = Model.load(path)
                except InputError as error:
                    named = [x for x, sign in FEATURES.items() if x in str(error) and re.search(sign, text)]
                    verdict = f"refused for {named[0]}" if named else "refused for another reason"
                    detail, excused = (
                        "" if named else str(error).removeprefix(str(path)),
                        excused + bool(named),
                    )
                else:
                    verdict, detail = judge(path, model, args)
        except Exception as error:
            verdict, detail = "FAILS", f"{type(error).__name__}: {error}"
        counts[verdict] += 1
        if detail or args.verbose or verdict[0].isupper():
            print(f"{path.stem:<20}{verdict}  {detail}", flush=True)
    if paths:
        accepted = sum(n for verdict, n in counts.items() if not verdict.startswith(("refused", "FAILS")))
        rest = len(paths) - excused
        print(f"\n{title}: {len(paths)} files, {rest} without a feature that we refuse by name.")
        print(f"Accepted: {accepted} of {rest} ({accepted / max(rest, 1):.1%}). Wrong: {counts['DIFFERS']}.")
        print(*(f"{count:5}  {verdict}" for verdict, count in counts.most_common()), "", sep="\n", flush=True)
    return not any(verdict[0].isupper() for verdict in counts)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parts = ("suite", "trajectories", "ends")
    parser.add_argument(
        "--parts", nargs="+", choices=parts, default=parts, help="ends compiles two sweeps a file"
    )
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="files with one of these in their names")
    parser.add_argument(
        "--scipy", action="store_true", help="try LSODA before Model.trajectory, which compiles"
    )
    parser.add_argument("--verbose", action="store_true", help="print every file")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as unpacked:
        for archive in args.folder.glob("*.tar.xz"):
            with tarfile.open(archive) as packed:
                packed.extractall(unpacked, filter="data")
        found = (path for top in (args.folder, Path(unpacked)) for path in top.rglob("*"))
        paths = sorted((path for path in found if path.suffix in (".xml", ".sbml")), key=lambda x: x.name)
        paths = [path for path in paths if any(text in path.name for text in args.only or [""])]
        if not paths:
            parser.error(f"{args.folder} has no such SBML file")
        others = [path for path in paths if not any(path.parent.glob("*-settings.txt"))]
        # A case's folder may also hold its external models, and the case itself in several levels.
        cases = {x.parent: x for x in paths if x not in others and re.fullmatch(r"\d+-sbml-l[23]v\d", x.stem)}
        work = {
            "suite": ("Test Suite", list(cases.values()), test_case),
            "trajectories": ("BioModels, trajectories", others, trajectories),
            "ends": ("BioModels, ends", others, ends),
        }
        right = [tally(*work[part], args) for part in args.parts]
    return int(not all(right))


if __name__ == "__main__":
    sys.exit(main())
