"""The habitat's single plots, under their public path."""

from ecosweep.plots.habitat import disc, flagged_map, name_profile_axes, overview

__all__ = ["disc", "flagged_map", "name_profile_axes", "overview"]
