"""Maps and pulses, from the model to the answers. All have one layout, so that they share the directors."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from ecokernels.codes import Kind
from ecosweep import Model, engine, plots
from ecosweep.queries.flow import Flow
from engine.verdicts import along, at, only

# Ricker's, after May and Oster (1976), and the logistic map's.
RICKER_DOUBLINGS = [2, 2.526467, 2.656352]
LOGISTIC_DOUBLINGS = [3, 1 + 6**0.5, 3.544090]
# The logistic map where d is 0, and the delayed one where it is 1.
LOGISTIC = Model(
    {"x": "r*x*(1 - (1 - d)*x - d*y)", "y": "x"},
    parameters={"r": 2, "d": 0},
    starts=dict.fromkeys("xy", (0.2, 0.5)),
    time="discrete",
)


def beside(points):
    return np.add.outer(points, [-1e-3, 1e-3]).ravel()


def first(ds):
    assert (ds.n_attractors == 1).all()
    return ds.isel(attractor=0)


def test_doublings():
    for ds in (along("ricker", r=beside(RICKER_DOUBLINGS)), along(LOGISTIC, r=beside(LOGISTIC_DOUBLINGS))):
        np.testing.assert_array_equal(first(ds).period, [np.nan, 2, 2, 4, 4, 8])
        assert first(ds).peaks[:, 0].values.tolist() == [0, 1, 1, 2, 2, 4]
        assert (ds.regime[1:] == Kind.CYCLE).all()


def test_half_of_a_doubled_cycle_is_no_cycle():
    """Here its two loops all but meet, by the hump."""
    r = np.array([3.582826177573989, 3.6418507711546475, 3.7133805752396833])
    orbit = [np.full(3, 0.5)]
    for _ in range(20_000):
        orbit.append(r * orbit[-1] * (1 - orbit[-1]))
    periods = 1 + (abs(np.array(orbit[-2::-1]) - orbit[-1]) < 1e-11).argmax(axis=0)
    np.testing.assert_array_equal(first(along(LOGISTIC, r=r)).period, periods)


def test_the_logistic_map_in_closed_form():
    ds = first(along(LOGISTIC, r=[0.5, 2.5, 3.2, 3.6, 4, 4.2])).sel(state="x")
    kinds = [Kind.EXTINCTION, Kind.COEXISTENCE, Kind.CYCLE, Kind.CHAOS, Kind.CHAOS, Kind.EXTINCTION]
    assert ds.regime.values.tolist() == kinds
    two = (4.2 + np.array([-1, 1]) * (4.2 * 0.2) ** 0.5) / 6.4
    assert ds.exponent[:3].values == pytest.approx(np.log([0.5, 0.5, abs(4 + 6.4 - 3.2**2) ** 0.5]), rel=1e-4)
    assert ds.exponent[4] == pytest.approx(np.log(2), rel=0.01)
    # Chaos spans the first two images of the hump, and nothing of a start's way there.
    assert ds.minimum[:4].values == pytest.approx([0, 0.6, two[0], 3.6 * 0.9 * 0.1], rel=1e-3)
    assert ds.maximum[:4].values == pytest.approx([0, 0.6, two[1], 0.9], rel=1e-3)


def test_an_invariant_circle_is_a_torus():
    ds = along(LOGISTIC, r=[1.99, 2.01, 2.1, 2.19], d=1)
    # Probes from beyond the box overshoot, and must not add an extinction that no nearby orbit reaches.
    assert ds.regime.values.tolist() == [Kind.COEXISTENCE, Kind.TORUS, Kind.TORUS, Kind.CYCLE]
    assert first(ds).period[3] == 7
    assert ds.sweep.verify(sample=8).agree == 8


def test_henons_exponent():
    model = Model(
        {"x": "1 - 1.4*x^2 + y", "y": "0.3*x"},
        starts={"x": (-1.5, 1.5), "y": (-1, 1)},
        kinds=dict.fromkeys("xy", "real"),
        time="discrete",
    )
    ds = at(model)
    assert ds.regime == Kind.CHAOS | Kind.DIVERGENT
    assert only(ds, Kind.CHAOS).exponent == pytest.approx(0.419, abs=0.01)


def test_a_growing_oscillation_is_no_attractor():
    model = Model(
        {"H": "R*H*exp(-P)", "P": "H*(1 - exp(-P))"},
        parameters={"R": 2},
        starts=dict.fromkeys("HP", (0.1, 3)),
        time="discrete",
    )
    ds = along(model, R=[0.8, 1.1, 2, 5])
    assert ds.n_attractors.values.tolist() == [1, 0, 0, 0]
    assert ds.regime[0] == Kind.EXTINCTION
    assert (ds.regime[1:] & Kind.DIVERGENT.value).all()


def test_an_allee_threshold_parts_the_basins():
    model = Model({"N": "r*N^2/(1 + N^2)"}, parameters={"r": 2.5}, starts={"N": (0, 2)}, time="discrete")
    ds, starts = at(model), engine.starts(ecosweep.Study(model, starts=16), {"r": np.array([2.5])})
    assert ds.regime == Kind.CAPACITY | Kind.EXTINCTION
    assert only(ds, Kind.CAPACITY)["mean"] == pytest.approx(2)
    np.testing.assert_array_equal(ds.kind.values[ds.outcome] == Kind.CAPACITY, starts.ravel() > 0.5)


@pytest.fixture(scope="module")
def ricker():
    return ecosweep.run(ecosweep.Study("ricker", sweep={"r": [1.5, 1.9, 2.2, 2.4, 2.6]}, starts=16))


def test_a_maps_curves(ricker):
    curves = ricker.sweep.curves()
    assert curves["type"].tolist() == ["period-doubling"] * 2
    assert curves["r"].values == pytest.approx(RICKER_DOUBLINGS[:2], abs=1e-6)


def test_a_maps_orbit_diagram_has_every_value(ricker):
    dots = np.vstack([line.get_xydata() for line in plots.orbit_diagram(ricker).lines])
    values = np.unique(dots[dots[:, 0] == 2.6, 1].round(6))
    assert len(values) == 4
    assert np.sort(values * np.exp(2.6 * (1 - values))) == pytest.approx(values, rel=1e-4)


def test_a_maps_resilience(ricker):
    found = ricker.sel(r=1.5).sweep.resilience().isel(attractor=0)
    assert [found.return_time, found.reactivity] == pytest.approx([1 / np.log(2), -np.log(2)])


def test_verify_finds_a_wrong_period(ricker):
    assert ricker.sweep.verify(sample=10).agree == 10
    cycles = ricker.sel(r=[2.2, 2.6])
    assert cycles.assign(period=2 * cycles.period).sweep.verify(sample=2).disagree == 2


def test_a_harvested_stock_in_closed_form():
    r, T = np.array([1, 1, 1, 0.2, 0.2, 3]), np.array([1, 1, 1, 4, 4, 1])
    h = np.array([0.3, 0.63, 0.635, 0.5, 0.6, 1])
    ds, growth = first(along("harvest", r=r, h=h, T=T)).sel(state="N"), (1 - h) * np.exp(r * T)
    np.testing.assert_array_equal(ds.regime, np.where(growth > 1, Kind.CYCLE, Kind.EXTINCTION))
    np.testing.assert_array_equal(ds.peaks, growth > 1)
    low = np.maximum(growth - 1, 0) / np.expm1(r * T)
    assert ds.minimum.values == pytest.approx(low, rel=1e-4)
    assert (ds.maximum * (1 - h)).values == pytest.approx(low, rel=1e-4)
    assert ds.exponent[:-1].values == pytest.approx(-abs(np.log(growth[:-1])) / T[:-1], rel=1e-3)


def test_pulsed_vaccination():
    model = Model(
        {"S": "mu*(1 - S) - beta*S*I", "I": "beta*S*I - 4*I"},
        parameters={"mu": 0.5, "beta": 10, "p": 0.3},
        starts=dict.fromkeys("SI", (0.01, 1)),
        forcing_period=1,
        pulses=[{"at": 0, "set": {"S": "S*(1 - p)"}}],
    )
    p = np.array([0.3, 0.53, 0.56, 1])
    ds = along(model, p=p)
    # The disease invades if the mean of S without it exceeds 4/beta.
    spared = 1 - p * np.expm1(0.5) / (0.5 * (np.expm1(0.5) + p))
    assert first(ds).survives.sel(state="I").values.tolist() == [True, True, False, False]
    np.testing.assert_array_equal(first(ds).survives.sel(state="I"), spared > 0.4)
    assert first(ds)["mean"].sel(state="S").values == pytest.approx(np.minimum(spared, 0.4), rel=1e-4)

    def rates(_, x):
        return [0.5 * (1 - x[0]) - 10 * x[0] * x[1], 10 * x[0] * x[1] - 4 * x[1]]

    year = np.array([[0.5], [0.1]])
    for _ in range(60):
        start = year[:, -1] * [0.7, 1]
        year = solve_ivp(rates, (0, 1), start, "DOP853", np.linspace(0, 1, 400), rtol=1e-10, atol=1e-13).y
    assert first(ds).minimum[0].values == pytest.approx(year.min(axis=1), rel=1e-4)
    assert first(ds).maximum[0].values == pytest.approx(year.max(axis=1), rel=1e-4)
    assert ds.isel(point=[0, 3]).sweep.verify(sample=4).agree == 4


def test_a_shot_goes_through_the_pulses():
    """Curves of pulsed cycles rest on it. In two seasons the cycle closes, and contracts twice."""
    study, growth = ecosweep.Study("harvest"), np.e / 2
    flow, values = Flow(study), {id: np.array([x]) for id, x in study.parameters.items()}
    start = -np.log1p((np.expm1(1) / (growth - 1) - 1) * np.exp(-0.5))
    end, monodromy, *_ = flow.shot(np.array([2.0]), np.array([[start]]), flow.setting(values, np.ones(1)))
    assert [end.item(), monodromy.item()] == pytest.approx([start, growth**-2], rel=1e-6)
