"""Reading maps and pulses, and their trajectories."""

import re
import tomllib

import numpy as np
import pytest

from ecosweep import InputError, Model, Study
from ecosweep.formats.toml import toml_text
from ecosweep.language.algebra import ONE
from ecosweep.language.expressions import evaluate
from ecosweep.structure.jumps import log_jump
from ecosweep.studies.study import doubts, survey_of

FLOW = '[parameters]\nh = 0.5\n[states.N]\nrate = "N*(1 - N)"\nstarts = [0, 1]\n'
MAP = 'time = "discrete"\n' + FLOW.replace("rate", "next")
PULSED = "forcing_period = 1\n" + FLOW + "[[pulses]]\n"
HARVEST = 'at = 0.5\nset = { N = "N*(1 - h)" }\n'


def a_map(states, **keys):
    return Model(states, starts=dict.fromkeys(states, (0.1, 1)), time="discrete", **keys)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (FLOW.replace("rate", "next"), 'states.N.next is for a map. Add time = "discrete"'),
        ('time = "discrete"\n' + FLOW, "states.N.rate is for a differential equation"),
        (MAP.replace("discrete", "discreet"), 'Did you mean "discrete"'),
        (FLOW.replace("h =", 'time = "discrete"\nh ='), "time is inside a table"),
        (MAP.replace("1 - N", "t"), "states.N.next depends on the time t"),
        ("forcing_period = 2.5\n" + MAP, "counts a map's steps"),
        ("forcing_period = 2\n" + MAP.replace("1 - N", "mod(t, 3)"), "is not a period of states.N.next"),
        (MAP + "[[pulses]]\n" + HARVEST, 'pulses cannot be had where time is "discrete"'),
        (FLOW + "[[pulses]]\n" + HARVEST, "pulses need a forcing_period"),
        (PULSED.replace("[[pulses]]", "[pulses]") + HARVEST, "double brackets"),
        (PULSED + "at = 0.5", "pulses[0].set is missing"),
        (PULSED + "at = 0.5\nset = {}", "pulses[0].set is empty"),
        (PULSED + HARVEST.replace("0.5", "1.5"), "pulses[0].at comes to 1.5"),
        (PULSED + HARVEST.replace("0.5", '"N"'), 'pulses[0].at depends on the state "N"'),
        (PULSED + HARVEST.replace("N =", "h ="), "pulses[0].set.h is no state"),
        (PULSED + HARVEST.replace("- h", "- t"), "pulses[0].set.N depends on the time t"),
        (PULSED + HARVEST.replace("- h", "- H"), 'uses "H", which is not defined'),
        (PULSED + "[[pulses]]\n".join([HARVEST] * 65), "the limit is 64"),
        (PULSED + HARVEST.replace("h", "(" * 200 + "h" + ")" * 200), "limit"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_input(write, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        Study(Model.load(write("m.toml", text)))


def test_each_form_has_an_identity_of_its_own(write):
    texts = (FLOW, 'time = "continuous"\n' + FLOW, MAP, "forcing_period = 1\n" + FLOW, PULSED + HARVEST)
    flow, same, *others = models = [Model.load(write("m.toml", text)) for text in texts]
    assert flow == same
    assert flow.to_dict().keys().isdisjoint(["time", "pulses"])
    assert len({flow, *others}) == 4
    for model in models:
        assert Model.from_dict(tomllib.loads(toml_text(model.to_dict()))) == model
    assert "next N = N*(1 - N)" in repr(others[0])
    assert "at t = 0.5: N becomes N*(1 - h)" in repr(others[2])
    assert "N(t + 1)" in others[0]._repr_latex_()
    assert "leftarrow" in others[2]._repr_latex_()


@pytest.mark.parametrize(("name", "what"), [("ricker", "is a map"), ("harvest", "has pulses")])
def test_what_needs_a_flow_is_refused(name, what):
    with pytest.raises(InputError, match=what):
        Model.load(name).equilibria()
    with pytest.raises(InputError, match=f"{what}, so time cannot run backwards"):
        Model.load(name).trajectory([0.5], -3)


def test_a_step_below_zero_is_pointed_out():
    (doubt,) = doubts(Study(a_map({"N": "N - 0.5"})))
    assert "states.N.next is negative at some starts" in doubt


@pytest.mark.parametrize(
    ("text", "logarithm"),
    [
        ("N*exp(-5000*P)", -5800),
        ("(m + N)*P", -800),
        ("max(0, N + N*P)", -800 + np.log(2)),
        ("min(P, m + 2*N)", -800 + np.log(2)),
        ("P*(1 - exp(-3*N))", -800 + np.log(3)),
        ("N^2/(P + N)", -1600),
    ],
)
def test_a_step_keeps_its_digits_at_any_depth(text, logarithm):
    model = a_map({"N": text, "P": "P"}, parameters={"m": 0})
    after = evaluate(log_jump(model, model.pulses[0], ONE), {"N": -800.0, "P": 0.0, "m": 0.0})
    assert after == pytest.approx([logarithm, 0])


def test_a_total_must_survive_the_jumps():
    def totals(**new):
        keys = {"starts": dict.fromkeys("SR", (0, 1)), "forcing_period": 1, "pulses": [{"at": 1, "set": new}]}
        return survey_of(Study(Model({"S": "R - S", "R": "S - R"}, **keys))).totals

    assert len(totals(S="S/2", R="R + S/2")) == 1
    assert not totals(S="S/2")
    assert survey_of(Study(a_map({"N": "N*exp(1 - N)", "C": "C + N"}))).counters == ["C"]


def test_a_maps_trajectory():
    model = a_map({"J": "(2 + cos(pi*t))*A", "A": "J/(1 + J)"}, forcing_period=2)
    expected = [np.array([0, 0.5])]
    for t in range(6):
        J, A = expected[-1]
        expected.append(np.array([(2 + (-1) ** t) * A, J / (1 + J)]))
    np.testing.assert_allclose(model.trajectory([0, 0.5], 6), expected, rtol=1e-12)
    np.testing.assert_allclose(model.trajectory(expected[1], [1, 2, 5])[1:], np.array(expected)[[2, 5]])
    with pytest.raises(InputError, match="counts its steps"):
        model.trajectory([0, 0.5], 2.5)


def test_indexed_pulses_act_in_order_on_the_values_before_them():
    model = Model(
        {"N[i]": {"over": {"i": "patch"}, "rate": "-N[i]", "starts": [0, 1]}},
        indices={"patch": 2},
        parameters={"h": [0.5, 0.75]},
        forcing_period=1,
        pulses=[
            {"at": 1, "set": {"N_1": "N_2", "N_2": "N_1"}},
            {"at": 0, "set": {"N[i]": "N[i]*(1 - h[i])"}},
        ],
    )
    assert Model.from_dict(model.to_dict()) == model
    t = np.array([0, 0.5, 1.5])
    expected = np.array([[1, 1], [1 / 2, 1 / 4], [1 / 8, 1 / 8]]) * np.exp(-t)[:, None]
    np.testing.assert_allclose(model.trajectory([1, 1], t), expected, rtol=1e-8)
    steps = model.trajectory([1, 1], 1.5)
    np.testing.assert_allclose(steps.sel(time=1)[:2] * np.e, [[1 / 2, 1 / 4], [1 / 4, 1 / 2]], rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("x(t+1)=r*x*(1-x)\npar r=3.7\ninit x=.3", ["population"]),
        ("x'=1-a*x^2+y\ny'=.3*x\npar a=.2\n@ METH=Discrete", ["real", "real"]),
        ("n(t+1)=n*exp(2+cos(pi*t)-n-p)\np'=n*(1-exp(-p))\ninit n=1,p=.5", ["population"] * 2),
    ],
)
def test_xppauts_maps(write, xppaut, text, kinds):
    path = write("m.ode", f"{text}\n@ total=8\ndone\n")
    theirs, model = xppaut(path), Model.load(path)
    assert [state.kind for state in model.states.values()] == kinds
    np.testing.assert_allclose(model.trajectory(theirs[0], 8), theirs, rtol=1e-5)
