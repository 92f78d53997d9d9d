"""Prey density in a half-protected habitat (Khan and Ghaleb 2003): a boundary-value problem on a disc."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecosweep.habitat.disc import Flag
    from ecosweep.habitat.fitting import Fit, fit
    from ecosweep.habitat.solution import Density, solve

__all__ = ["Density", "Fit", "Flag", "fit", "solve"]

# Imported on first use, so that reading a study or a store does not wait for JAX and scipy.
_HOMES = {"Density": "solution", "solve": "solution", "Fit": "fitting", "fit": "fitting", "Flag": "disc"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
