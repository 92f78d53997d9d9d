"""Run a model at a few points, and read the result."""

import numpy as np

import ecosweep
from ecokernels.codes import Kind


def at(model, starts=16, **parameters):
    return ecosweep.run(ecosweep.Study(model, parameters=parameters, starts=starts))


def along(model, starts=16, **columns):
    """At the points of a table; a number stands for a constant column."""
    table = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    return ecosweep.run(ecosweep.Study(model, points=table, starts=starts))


def bits(words):
    return sum(Kind[word.upper()] for word in words.split("+"))


def only(ds, kind):
    """The one attractor of this kind at a single point."""
    (slot,) = np.flatnonzero(ds.kind.values == kind)
    return ds.isel(attractor=slot)


def within_sampling_error(found, expected, starts):
    expected = np.array(expected)
    return (abs(found - expected) <= 3 * np.sqrt(expected * (1 - expected) / starts)).all()
