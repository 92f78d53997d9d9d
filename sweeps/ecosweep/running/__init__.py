"""Running a study into a store: on local threads, on a dask cluster, or as one task of many."""
