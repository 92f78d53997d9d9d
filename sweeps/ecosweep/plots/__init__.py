"""Plots of a result. Each works from the store alone, draws on `ax` or a new figure, and returns the Axes."""

from ecosweep.plots.bars import probabilities, sensitivity
from ecosweep.plots.communities import community_map
from ecosweep.plots.diagrams import diagram
from ecosweep.plots.heat import heat_map
from ecosweep.plots.maxima import orbit_diagram
from ecosweep.plots.panels import overview
from ecosweep.plots.phase import phase_plane
from ecosweep.plots.regions import region_map
from ecosweep.plots.series import time_series
from ecosweep.plots.starts import basins

__all__ = [
    "basins",
    "community_map",
    "diagram",
    "heat_map",
    "orbit_diagram",
    "overview",
    "phase_plane",
    "probabilities",
    "region_map",
    "sensitivity",
    "time_series",
]
