"""The zarr store of a study: its layout, its identity, and reading it as a Dataset."""

from ecosweep.store.dataset import problem_of, study_of

__all__ = ["problem_of", "study_of"]
