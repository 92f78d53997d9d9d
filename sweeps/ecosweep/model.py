"""The path by which pickles of the first release name Model."""

from ecosweep.studies.model import Model

__all__ = ["Model"]
