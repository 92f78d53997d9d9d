"""Period doubling and tori, and the orbit diagram. SciPy fills the results in, so no kernel is compiled."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bifurcations.textbook import types
from ecokernels.codes import Kind
from ecosweep import Model, Study, plots
from ecosweep.bifurcations.census import Lattice
from ecosweep.bifurcations.cycles import CycleCurves
from ecosweep.bifurcations.floquet import Family
from ecosweep.bifurcations.window import window_of
from engine import zoo
from stored_results import blank

#: Values of c, and the turns in a period there.
TURNS = {2.5: 1, 3.5: 2}


@functools.cache
def rossler():
    """A result of two points, and the maxima of x at each."""
    study = Study(zoo.rossler(), parameters={"a": 0.2, "b": 0.2}, sweep={"c": [*TURNS, 4]}, starts=1)
    ds, maxima = blank(study), []

    def peak(_, state):
        return -state[1] - state[2]

    peak.direction = -1
    for i, (c, turns) in enumerate(TURNS.items()):

        def rates(_, state, c=c):
            x, y, z = state
            return [-y - z, x + 0.2 * y, 0.2 + z * (x - c)]

        orbit = solve_ivp(
            rates, (0, 250), [1, 1, 0.1], "DOP853", events=peak, dense_output=True, rtol=1e-8, atol=1e-8
        )
        begin, end = orbit.t_events[0][[-1 - turns, -1]]
        path = orbit.sol(np.linspace(begin, end, 2000, endpoint=False))
        slot = {"kind": Kind.CYCLE.value, "period": end - begin, "survives": True}
        for name, value in (
            slot | {"minimum": path.min(1), "mean": path.mean(1), "maximum": path.max(1)}
        ).items():
            ds[name][i, 0] = value
        ds["regime"][i], ds["n_attractors"][i], ds["outcome"][i] = Kind.CYCLE.value, 1, 0
        maxima += [(c, x) for x in sorted(orbit.y_events[0][-turns:, 0])]
    return ds, maxima


def test_rosslers_first_doubling():
    curves = rossler()[0].sweep.curves()
    assert types(curves) == ["period-doubling"]
    assert curves["c"][0] == pytest.approx(2.832, abs=5e-4)


def test_the_orbit_diagram_has_every_maximum_once():
    ds, maxima = rossler()
    ax = plots.orbit_diagram(ds)
    (dots,) = ax.lines
    np.testing.assert_allclose(sorted(map(tuple, dots.get_xydata())), maxima, rtol=1e-4)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["cycle", "not computed"]


def test_a_torus_curve_that_is_known_exactly():
    # Forced along w, which is sin(t) on the cycle. (u, v) turns, and grows at the mean rate a + b^2/2 - 1.
    growth = "(a - 1 + (b*w)^2 - u^2 - v^2)"
    real = {"u": f"{growth}*u - 0.3*v", "v": f"{growth}*v + 0.3*u", "w": "cos(t) + sin(t) - w"}
    states = {name: {"rate": rate, "starts": [-1, 1], "kind": "real"} for name, rate in real.items()}
    forced = Model(states, parameters={"a": 0, "b": 0}, forcing_period="2*pi")
    ds = blank(Study(forced, sweep={"a": [0.3, 1.2], "b": [0.1, 0.7]}))
    cycles = CycleCurves(Lattice(ds, window_of(ds)), np.inf)
    family = Family(cycles.flow, cycles.window, cycles.budget, np.ones(3, bool), 1, 0)
    cycles.cascade(family, np.array([0, 0, 0, 0.3, 0.5]), np.array([1, 0.5]))
    (curve,) = cycles.curves
    found = cycles.window.values(curve.points)
    assert curve.type == "torus" and np.ptp(found["b"]) == pytest.approx(0.6)
    assert found["a"] == pytest.approx(1 - found["b"] ** 2 / 2, abs=1e-6)
