"""Bifurcation curves and points, found from a map with no starting point."""

from ecosweep.bifurcations.search import find_curves

__all__ = ["find_curves"]
