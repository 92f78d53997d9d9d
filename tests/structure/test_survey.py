"""What is read off the rates, before anything is compiled."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import kstest

from ecosweep import InputError, Model, Study, engine
from ecosweep.language.expressions import evaluate
from ecosweep.structure.seasons import seasons
from ecosweep.studies.declared_totals import choices
from ecosweep.studies.study import survey_of

SIRS = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
GAME = {"wx": "a*y - b*z", "wy": "a*z - b*x", "wz": "a*x - b*y", "m": "x*wx + y*wy + z*wz"}


def study(rates, *, sweep=None, starts=16, box=(0, 1), **keys):
    parameters = {"a": 0.7, "b": 0.5, "g": 0.2, "w": 0.03, "N": 1}
    return Study(
        Model(rates, parameters=parameters, starts=dict.fromkeys(rates, box), **keys),
        sweep=sweep,
        starts=starts,
    )


def drawn(study):
    return engine.starts(study, study.values_at(np.arange(study.size)))


def members(totals):
    return sorted("".join(total.weights) for total in totals)


@pytest.mark.parametrize("box", [(0, 1e-6), (0, 1), (0, 1e6)])
@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        (SIRS, ["SIR"]),
        (
            {"E": "(a + g)*C - b*E*S", "S": "a*C - b*E*S", "C": "b*E*S - (a + g)*C", "P": "g*C - w*P*0"},
            ["EC", "SCP"],
        ),
        ({"x": "a - x*y", "y": "a - x*y"}, ["xy"]),
        ({"x": "min(a, y) - exp(x)", "y": "exp(x) - min(a, y)"}, ["xy"]),
        ({"x": "x*(a - b*y)", "y": "y*(b*x - g)"}, []),
    ],
)
def test_linear_totals(rates, expected, box):
    assert members(survey_of(study(rates, box=box)).undeclared) == expected


@pytest.mark.parametrize("leak", ["1e-9*R", "R*heav(S - 1e9)", "max(0, R - 1e5)", "R*(mod(t, 1) < 1e-7)"])
def test_a_small_or_hidden_leak_is_no_total(leak):
    forcing = {"forcing_period": 1} if "t, 1" in leak else {}
    assert not survey_of(study(SIRS | {"R": f"g*I - w*R - {leak}"}, **forcing)).totals


def test_weights_follow_a_swept_yield():
    swept = study({"x": "g*y/a - b*x*y", "y": "a*b*x*y - g*y"}, sweep={"a": [0.1, 0.4, 2]})
    x, y = drawn(swept).transpose(2, 0, 1)
    a = swept.axes["a"][:, None]
    np.testing.assert_allclose(x + y / a, np.broadcast_to(0.5 + 0.5 / a, x.shape))


def test_sampled_starts_are_put_on_the_centres_total_and_the_line_shown_is_valid():
    plain = study(SIRS)
    np.testing.assert_allclose(drawn(plain).sum(axis=2), 1.5)
    assert next(choices(survey_of(plain))).endswith('[totals]\n  "S + I + R" = 1.5')
    np.testing.assert_allclose(drawn(study(SIRS, totals={"S + I + R": 1.5})), drawn(plain))


def test_starts_are_even_on_a_simplex_and_reach_a_total_beyond_the_box():
    starts = drawn(study(SIRS, totals={"S + I + R": "N"}, sweep={"N": [1, 1000]}, starts=1024))
    np.testing.assert_allclose(starts.sum(axis=2).T, [[1, 1000]] * 1024)
    assert starts.min() > 0
    for share in starts[0].T:
        assert kstest(share, "beta", (1, 2)).statistic < 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"totals": {"S + I": 1}}, r'totals."S \+ I" is not kept by the rates'),
        ({"totals": {"S*I": 1}}, "is not linear"),
        ({"totals": {"S + I + Q": 1}}, 'uses "Q", which is not defined'),
        ({"totals": {"S + I + R": "S"}}, "may use only parameters"),
        ({"totals": {"S + I + R": -1}}, "cannot be negative"),
        ({"totals": {"S + I + R": 1, "2*S + 2*I + 2*R": 3}}, "follows from the other totals"),
        (
            {"totals": {"S + I + R": 1}, "starts": [[1, 0, 0], [0.5, 0.1, 0]]},
            r"list\[1\] has S \+ I \+ R = 0.6",
        ),
        ({"kinds": {"S": "fraction"}, "box": (0, 2)}, "A fraction lies between 0 and 1"),
        ({"kinds": {"S": "fraction"}, "starts": [[2, 0, 0]]}, "not between 0 and 1"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        study(SIRS, **keys)


def test_a_total_need_be_kept_only_once_it_holds():
    births = SIRS | {"S": "a*N + w*R - b*S*I - a*S", "I": "b*S*I - (g + a)*I", "R": "g*I - (w + a)*R"}
    model = study(births, totals={"S + I + R": "N"}).model
    assert Model.from_dict(model.to_dict()) == model and "S + I + R = N" in repr(model)
    assert not survey_of(study(births)).totals
    with pytest.raises(InputError, match="not kept"):
        study(births, totals={"S + I + R": "2*N"})


def test_frequencies_fill_their_simplex_unless_one_is_left_implicit():
    whole = study({id: f"{id}*(w{id} - m)" for id in "xyz"}, definitions=GAME)
    np.testing.assert_allclose(drawn(whole).sum(axis=2), 1)
    part = study({id: f"{id}*(w{id} - m)" for id in "xy"}, definitions=GAME | {"z": "1 - x - y"}, starts=256)
    assert drawn(part).sum(axis=2).max() < 1 and drawn(part).mean() == pytest.approx(1 / 3, abs=0.01)


def test_an_orbit_keeps_to_a_simplex_that_repels():
    model = study(
        {"H": "H*(H*(-1.5) + 2*D - 2 - m)", "D": "D*(D - 2 - m)"},
        definitions={"m": "H*(H*(-1.5) + 2*D - 2) + D*(D - 2)"},
    ).model
    np.testing.assert_allclose(model.trajectory([0.1, 0.9], 500)[-1], [0.4, 0.6])


@pytest.mark.parametrize(
    "rate", ["x*(1 - x)*(a - x)", "(x - x^2)*a", "x*(a - a*x^3)", "-a*x*log(x)", "sin(pi*x)*x"]
)
def test_a_fraction_keeps_its_digits_beside_one(rate):
    survey = survey_of(study({"x": rate}, kinds={"x": "fraction"}))
    rest, own = survey.extended([], counters=False).states["rest of x"].rate, survey.model.states["x"].rate
    slope = -evaluate([own], {"a": 0.7, "x": 1 - 1e-7})[0] / 1e-7
    assert evaluate([rest], {"a": 0.7, "x": 1.0, "rest of x": 1e-80})[0] / 1e-80 == pytest.approx(
        slope, rel=1e-5
    )
    values = {"a": 0.7, "x": 0.4, "rest of x": 0.6}
    assert evaluate([rest], values)[0] == pytest.approx(-evaluate([own], values)[0])


@pytest.mark.parametrize(
    ("rates", "counters"),
    [
        (SIRS | {"C": "b*S*I", "T": "1", "U": "T*I"}, ["C", "T", "U"]),
        ({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, []),
        ({"I": "b*I*(1 - I) - g*I", "C": "b*I*(1 - I)", "D": "g*I"}, ["C", "D"]),
        ({"x": "v", "v": "a"}, []),
    ],
)
def test_counters(rates, counters):
    assert survey_of(study(rates)).counters == counters


@pytest.mark.parametrize(
    ("season", "centre", "width"),
    [
        ("(mod(t, 1) < 1e-6)", 5e-7, 1e-6),
        ("heav(mod(t, 1) - 0.3)*heav(0.30001 - mod(t, 1))", 0.300005, 1e-5),
        ("(abs(t - floor(t) - 0.7) < 1e-5)", 0.7, 2e-5),
        ("heav(sin(2*pi*t) - 1 + 1e-9)", 0.25, 1e-5),
        ("exp(1e8*(cos(2*pi*(t - 0.1)) - 1))", 0.1, 1e-5),
        ("1/(1 + (1e5*sin(pi*(t - 0.9)))^2)", 0.9, 1e-5),
        ("(tanh(1e6*(mod(t, 1) - 0.2)) - tanh(1e6*(mod(t, 1) - 0.20001)))", 0.200005, 1e-5),
        ("max(0, 1 - 1e5*abs(mod(t + 0.4, 1) - 0.5))", 0.1, 1e-5),
        ("heav(x - 1e9)*(mod(t, 1) > 0.99999)", 0.999995, 1e-5),
    ],
)
def test_a_step_ends_within_every_season(season, centre, width):
    forced = study({"x": f"x*(1 + 0.5*sin(2*pi*t) - x) - x*{season}"}, forcing_period=1)
    found = seasons(forced.model, forced.box, forced.parameters)
    assert found.felt.all() and np.nanmin(abs(found.landmarks - centre)) < 0.4 * width


def test_a_smooth_or_absent_forcing_needs_no_landmark():
    forced = study({"x": "x*(1 + a*sin(2*pi*t) - x)"}, forcing_period=1, sweep={"a": [0, 1]})
    found = seasons(forced.model, forced.box, forced.values_at([0, 1]))
    assert found.felt.tolist() == [False, True] and not found.landmarks.size


def test_a_trajectory_feels_every_season():
    model = study({"x": "-x*1e3*heav(mod(t, 1) - 0.3)*heav(0.3001 - mod(t, 1))"}, forcing_period=1).model
    assert model.trajectory([1], 20)[-1, 0] == pytest.approx(np.exp(-2), rel=1e-5)


def test_fractions_run_backwards():
    model = study(
        {"x": "x*(1 - x)*(y - 0.4)", "y": "y*(1 - y)*(x - 0.5)"}, kinds=dict.fromkeys("xy", "fraction")
    ).model
    start = [0.49999, 0.40001]
    plain = solve_ivp(
        lambda t, u: u * (1 - u) * (u[::-1] - [0.4, 0.5]), (0, -45), start, "DOP853", rtol=1e-13, atol=1e-15
    )
    np.testing.assert_allclose(model.trajectory(start, -45)[-1], plain.y[:, -1], rtol=1e-4)


def test_equilibria_leave_a_counter_out():
    found = study({"I": "b*I*(1 - I) - g*I", "C": "b*I*(1 - I)"}).model.equilibria()
    np.testing.assert_allclose(found.value, [[0, np.nan], [0.6, np.nan]])
    np.testing.assert_allclose(found.eigenvalues, [[0.3], [-0.3]])
