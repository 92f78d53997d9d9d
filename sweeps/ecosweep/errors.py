"""The path by which pickles of the first release name EcosweepError and InputError."""

from ecosweep.messages.errors import EcosweepError, InputError

__all__ = ["EcosweepError", "InputError"]
