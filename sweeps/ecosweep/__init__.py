"""Regime maps of small ODE models."""

import importlib
from typing import TYPE_CHECKING, Any

from ecosweep import accessor
from ecosweep.messages.errors import EcosweepError, InputError

if TYPE_CHECKING:
    from ecosweep import habitat, plots
    from ecosweep.running.run import run
    from ecosweep.slurm.job import Job
    from ecosweep.slurm.status import status
    from ecosweep.slurm.submit import submit
    from ecosweep.store.dataset import open
    from ecosweep.studies.model import Model
    from ecosweep.studies.study import Study

__all__ = [
    "EcosweepError",
    "InputError",
    "Job",
    "Model",
    "Study",
    "habitat",
    "open",
    "plots",
    "run",
    "status",
    "submit",
]

# Each name is imported on first use, so that the command line starts at once.
_HOMES = {
    "Job": "slurm.job",
    "Model": "studies.model",
    "Study": "studies.study",
    "open": "store.dataset",
    "run": "running.run",
    "status": "slurm.status",
    "submit": "slurm.submit",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"ecosweep.{_HOMES[name]}"), name)
    if name in ("habitat", "plots"):
        return importlib.import_module(f"ecosweep.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("ecosweep")
    raise AttributeError(f"module 'ecosweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


accessor.register()
