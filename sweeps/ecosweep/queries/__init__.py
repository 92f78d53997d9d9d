"""Questions put to a result. `ecosweep.accessor` offers them as `ds.sweep`."""
