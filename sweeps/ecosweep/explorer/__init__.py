"""The explorer: a result as one HTML file. Python packs the data, and the script in `web/` shows it."""

from ecosweep.explorer.page import Page, explore

__all__ = ["Page", "explore"]
