"""The path by which pickles of the first release name Study."""

from ecosweep.studies.study import Study

__all__ = ["Study"]
