"""The folder in which a figure's studies are run, or found already done."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ecosweep
from ecosweep import registry
from ecosweep.maps.regime_map import RegimeMap

if TYPE_CHECKING:
    import xarray as xr

    from ecosweep.store.problem import Problem


@dataclass(frozen=True)
class Stores:
    folder: Path
    #: For a draft: the most points along an axis of a map.
    points: int | None = None
    workers: int | None = None
    device: str | None = None
    progress: bool = False

    def run(self, name: str, variant: str = "", **changes: Any) -> xr.Dataset:
        """A bundled study as NAME.zarr, or as NAME-VARIANT.zarr with the `changes` of `Study.replace`."""
        problem = registry.load(name)
        study: Problem | ecosweep.Study = problem
        if isinstance(problem, RegimeMap):
            own = problem.study
            study = self._drafted(own.replace(**changes, name=f"{name}-{variant}") if variant else own)
        store = self.folder / f"{study.name}.zarr"
        return ecosweep.run(study, store, workers=self.workers, device=self.device, progress=self.progress)

    def _drafted(self, study: ecosweep.Study) -> ecosweep.Study:
        sweep = study.to_dict().get("sweep", {})
        ranges = [axis for axis in sweep.values() if isinstance(axis, dict)]
        # A single line is cheap, and its figure needs particular points of it.
        if self.points is None or len(ranges) < 2:
            return study
        for axis in ranges:
            axis["points"] = min(axis["points"], self.points)
        return study.replace(sweep=sweep)
