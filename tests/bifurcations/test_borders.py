"""Where bisection looks and what it spends, against a classifier whose answers are known in closed form."""

import numpy as np
import pytest
import xarray as xr

from ecokernels.codes import Kind
from ecosweep import Study
from ecosweep.bifurcations import borders
from ecosweep.bifurcations.census import Lattice
from ecosweep.bifurcations.window import Axis, Window


@pytest.fixture
def bisected(monkeypatch):
    """The borders on a line of 21 points whose kind is `rule(K)`, and the number of points classified."""

    def bisected(rule, thorough=True):
        def verdicts(K):
            kind = np.array([int(rule(each)) for each in K])
            survives = np.ones((len(K), 1, 2), bool)
            return {"regime": kind, "n_attractors": kind * 0 + 1, "kind": kind[:, None], "survives": survives}

        asked = []
        monkeypatch.setattr(
            "ecosweep.engine.classify", lambda _, at: asked.extend(at["K"]) or verdicts(at["K"])
        )
        K = np.arange(1.0, 22)
        found = verdicts(K) | {"mean": np.ones((len(K), 1, 2))}
        dims = ("K", "attractor", "state")
        ds = xr.Dataset({key: (dims[: value.ndim], value) for key, value in found.items()}, {"K": K})
        axis = Axis("K", 1, 21, log=False)
        lattice = Lattice(ds, Window(Study("rosenzweig-macarthur", sweep={"K": K}), (axis,), {}))
        curves = borders.join(lattice, borders.bisect(lattice, lattice.brackets(), thorough), [])
        return [axis.value(curve.points[0, 0]) for curve in curves], len(asked)

    return bisected


def test_a_border_is_found_past_an_unresolved_grid_point(bisected):
    def rule(K):
        return Kind.UNRESOLVED if abs(K * 2 - round(K * 2)) < 1e-9 and 9 < K < 11 else 1 + (K > 9.87)

    assert bisected(rule)[0] == pytest.approx([9.87], abs=1e-4)


def test_chaos_is_bisected_only_when_asked(bisected):
    def rule(K):
        return Kind.CHAOS if K > 9.87 else Kind.CYCLE

    assert bisected(rule, thorough=False) == (pytest.approx([9.5]), 0)
    assert bisected(rule) == (pytest.approx([9.875]), 2)


def test_a_map_with_chaos_bounds_its_bisection(bisected):
    def rule(K):
        return Kind.CHAOS if K > 18.5 else Kind.CYCLE if np.sin(2.3 * K) > 0 else Kind.CAPACITY

    found, cost = bisected(rule)
    assert len(found) > 10 and cost <= borders.LEAST_WITH_CHAOS + borders.LEAST_IN_CHAOS
    assert bisected(rule, thorough=False)[1] == 0
