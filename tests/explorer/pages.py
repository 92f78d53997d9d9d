"""Looking into a page, and pages of results that no kernel need compute."""

import json
import re

from ecokernels.codes import Kind, Outcome, Reason
from stored_results import result


def data_of(page):
    return json.loads(re.search(r'id="data" type="application/json">(.*?)</script>', page)[1])


def doubtful():
    """The cube, with one point partly unresolved, one wholly, and one not computed."""
    ds = result("cube").compute()
    partly, wholly, missing = ({"nu": 1, "C": C, "m": 1.1} for C in (30, 20, 15))
    ds["regime"].loc[missing] = 0
    ds["regime"].loc[partly] |= Kind.UNRESOLVED.value
    ds["outcome"].loc[partly | {"start": 0}] = Outcome.UNDECIDED
    ds["reason"].loc[partly] = Reason.UNDECIDED
    blank = {"regime": Kind.UNRESOLVED, "reason": Reason.NEUTRAL, "outcome": Outcome.NEUTRAL}
    for name, value in (blank | {"kind": 0, "n_attractors": 0}).items():
        ds[name].loc[wholly] = int(value)
    return ds
