"""ecosweep and its rivals behind one interface. Each is made, warmed up and timed in a process of its own."""

import importlib
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cases import STARTS, Case
from rivals import Rival

OTHER = "other"
#: For each name on the command line: its row's label, and its function in `rivals`.
TOOLS = {
    "ecosweep": ("ecosweep, whole path", None),
    "diffrax": ("`vmap(diffeqsolve)`", "fixed_time.with_diffrax"),
    "diffrax-tuned": ("`vmap(diffeqsolve)`, tuned", "fixed_time.with_tuned_diffrax"),
    "heyoka": ("heyoka", "fixed_time.with_heyoka"),
    "numba": ("numba", "early_exit.with_numba"),
    "c": ("bare step in C", "bare_step.with_c"),
    OTHER: ("ecosweep, the other version", None),
}
# The fewest pairs that a rival gets in one call: enough to hide the cost of the call.
STRETCH = 256


@dataclass(frozen=True)
class Plan:
    case: Case
    side: int
    device: str
    cpu_time: bool
    #: A rival's round lasts at least so many seconds and stretches, since some parts of a map cost more.
    seconds: float = 1.0
    stretches: int = 4
    tune: bool = True
    #: The stride through the known points.
    every: int = 1

    def clock(self) -> float:
        return time.process_time() if self.cpu_time else time.perf_counter()


class WholePath:
    """`ecosweep.run`, from the Study to a finished store on disk."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.setting, began = plan, "defaults", plan.clock()
        from ecosweep import engine

        self._run(4)
        self.start_up = plan.clock() - began
        corner = {name: np.array(ends[:1], float) for name, ends in plan.case.window.items()}
        study = plan.case.study()
        np.testing.assert_allclose(engine.starts(study, study.parameters | corner)[0], plan.case.starts())

    def _run(self, side: int) -> tuple[int, float]:
        import ecosweep

        with tempfile.TemporaryDirectory() as folder:
            began = self.plan.clock()
            study = self.plan.case.study(sweep=self.plan.case.sweep(side), device=self.plan.device)
            ecosweep.run(study, Path(folder, "map.zarr"), progress=False)
            return study.size * STARTS, self.plan.clock() - began

    def round(self) -> tuple[int, float]:
        """The pairs done, and the seconds that they took."""
        from ecosweep import engine

        compiled = engine.compile_seconds()
        timed = self._run(self.plan.side)
        # A kernel that only some points need may have been prepared just now. That is start-up: go again.
        if (late := engine.compile_seconds() - compiled) > 0.02 * timed[1]:
            self.start_up += late
            return self._run(self.plan.side)
        return timed

    def regimes(self, points: dict[str, np.ndarray]) -> np.ndarray:
        import ecosweep

        study = self.plan.case.study(points=points, device=self.plan.device)
        return ecosweep.run(study, progress=False)["regime"].values


class Sampled:
    """A rival in its fastest set-up, on a sample of the same grid. It writes no store."""

    def __init__(self, plan: Plan, source: str) -> None:
        self.plan, (module, function) = plan, source.split(".")
        began = plan.clock()
        set_ups = getattr(importlib.import_module(f"rivals.{module}"), function)(plan.case, plan.device)
        rivals = [next(set_ups)]
        sample = next(plan.case.stretches(plan.side, max(rivals[0].batch, STARTS)))
        first = self._seconds(rivals[0], sample)
        # Less the work that the first call did besides compiling.
        self.start_up = plan.clock() - began - min(first, self._seconds(rivals[0], sample))
        rivals += list(set_ups) if plan.tune else []
        self.rival = self._fastest(rivals) if rivals[1:] else rivals[0]
        self.setting = self.rival.setting
        self.stretches = plan.case.stretches(plan.side, max(self.rival.batch, STRETCH))

    def _seconds(self, rival: Rival, sample: tuple[np.ndarray, np.ndarray]) -> float:
        began = self.plan.clock()
        rival.integrate(*sample)
        return self.plan.clock() - began

    def _fastest(self, rivals: list[Rival]) -> Rival:
        """They take turns on the same stretches, after a first that compiles them."""
        stretches = self.plan.case.stretches(self.plan.side, max(STRETCH, *(rival.batch for rival in rivals)))
        turns = (np.array([self._seconds(rival, sample) for rival in rivals]) for sample in stretches)
        seconds = 0 * next(turns)
        while seconds.sum() < self.plan.seconds:
            seconds += next(turns)
        return rivals[seconds.argmin()]

    def round(self) -> tuple[int, float]:
        timed: list[tuple[int, float]] = []
        while len(timed) < self.plan.stretches or sum(seconds for _, seconds in timed) < self.plan.seconds:
            sample = next(self.stretches)
            timed.append((sample[0].shape[1], self._seconds(self.rival, sample)))
        return tuple(np.sum(timed, axis=0))

    def regimes(self, points: dict[str, np.ndarray]) -> np.ndarray | None:
        if self.rival.judge is None:
            return None
        y, p = self.plan.case.pairs(points)
        count = y.shape[1]
        y, p = (np.pad(array, ((0, 0), (0, -count % self.rival.batch)), "edge") for array in (y, p))
        kinds = self.rival.judge(self.rival.integrate(y, p), p)[..., :count]
        return np.bitwise_or.reduce(kinds.reshape(-1, count // STARTS, STARTS), axis=-1)


def contender(tool: str, plan: Plan) -> WholePath | Sampled:
    source = TOOLS[tool][1]
    return WholePath(plan) if source is None else Sampled(plan, source)
