"""`ecosweep.run`."""

from __future__ import annotations

import numbers
import os
import uuid
import warnings
from typing import TYPE_CHECKING

from ecosweep import registry
from ecosweep.messages.errors import InputError
from ecosweep.running import devices, display
from ecosweep.running.local import Local
from ecosweep.running.sweep import complete
from ecosweep.store.dataset import read
from ecosweep.store.location import Location

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from ecosweep.running.executor import Executor
    from ecosweep.store.problem import Problem
    from ecosweep.studies.study import Study

# Far above any machine's cores. Each worker holds a chunk in memory, so a slip of the finger would be costly.
MOST_WORKERS = 4096


def run(
    study: str | os.PathLike[str] | Study | Problem,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    device: str | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute a study, or what is still missing of it, and return the result.

    Parameters
    ----------
    study
        A study file, the name of a bundled study, or a `Study`.
    out
        The store: a path or an fsspec URL. The Dataset is then lazy. Without one, it is held in memory.
    workers
        How many cores or GPUs to compute on. By default, all.
    device
        "auto", "cpu" or "gpu". By default, the study's choice.
    client
        A `dask.distributed.Client`, whose cluster does the work instead.
    progress
        Whether to show a progress bar and a closing summary. By default, in a terminal or a notebook.
    """
    problem = registry.load(study)
    location = Location.of(f"memory://ecosweep-{uuid.uuid4().hex}" if out is None else out)
    executor = choose_executor(problem, workers, device, client)
    shown = display.is_watched() if progress is None else progress

    try:
        report = complete(problem, location, executor, progress=shown)
        if shown:
            print(report.summary(), flush=True)
        for warning in report.warnings():
            warnings.warn(warning, stacklevel=2)
        return read(location, lazy=out is not None)
    finally:
        if out is None:
            location.remove_folder()


def choose_executor(
    problem: Problem, workers: int | None, device: str | None, client: Client | None = None
) -> Executor:
    choice = devices.check_choice(problem.device if device is None else device)
    if workers is not None:
        if (
            isinstance(workers, bool)
            or not isinstance(workers, numbers.Integral)
            or not 1 <= workers <= MOST_WORKERS
        ):
            raise InputError(f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}")
        if client is not None:
            raise InputError(
                "workers counts local cores, and a dask cluster has its own. Leave one of them out."
            )
    if client is None:
        return Local(choice, workers)
    from ecosweep.running.cluster import Cluster

    return Cluster(client, choice)
