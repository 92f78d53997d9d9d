"""The folder in which a figure's studies are run, or found already done."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ecosweep
from ecosweep import registry

if TYPE_CHECKING:
    import xarray as xr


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
        study: Any = registry.load(name)
        if study.kind == "ode":
            study = study.study.replace(**changes, name=f"{name}-{variant}") if variant else study.study
            study = self._drafted(study)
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
