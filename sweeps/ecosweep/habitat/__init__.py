"""Prey density in a half-protected habitat (Khan and Ghaleb 2003): the public face of `ecosweep.disc`."""

from ecosweep.disc.equation import Flag
from ecosweep.disc.fitting import Fit, fit
from ecosweep.disc.solution import Density, solve

__all__ = ["Density", "Fit", "Flag", "fit", "solve"]
