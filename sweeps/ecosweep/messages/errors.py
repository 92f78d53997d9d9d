"""Errors that are meant to be read by the user, without a traceback."""


class EcosweepError(Exception):
    """Something went wrong that is not the input's fault. The command line exits with 1."""


class InputError(EcosweepError, ValueError):
    """Bad input. The message names the file, the key and the remedy. The command line exits with 2."""
