"""Plots of a result. Each works from the store alone, draws on `ax` or a new figure, and returns the Axes."""

from ecosweep.plots.diagrams import diagram
from ecosweep.plots.heat import heat_map
from ecosweep.plots.panels import overview
from ecosweep.plots.phase import phase_plane
from ecosweep.plots.regions import region_map
from ecosweep.plots.series import time_series
from ecosweep.plots.starts import basins

__all__ = ["basins", "diagram", "heat_map", "overview", "phase_plane", "region_map", "time_series"]
