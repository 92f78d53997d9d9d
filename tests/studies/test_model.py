import json
import pickle

import numpy as np
import pytest

from ecosweep import InputError, Model, Study, registry
from ecosweep.formats import bundled


def test_definitions_come_in_any_order(rates):
    model = Model(
        {"x": "f - x"}, parameters={"k": "2*pi"}, definitions={"f": "g^2", "g": "k*x"}, starts={"x": (0, "k")}
    )
    assert rates(model, x=0.5) == pytest.approx(np.pi**2 - 0.5)


def test_strings_give_the_model_of_the_file():
    model = Model(
        {"N": "r*N*(1-N/K)-f*P", "P": {"rate": "e*f*P - (m*P)", "starts": (0.01, 5)}},
        parameters={"r": 0.8, "K": 15, "a": 2.5, "e": 0.5, "m": 0.4},
        definitions={"f": "a*N/(1+N)"},
        quantities={"N_star": "m/(e*a - m)"},
        starts={"N": (0.01, "K")},
        name="rosenzweig-macarthur",
        description="Rosenzweig-MacArthur",
    )
    assert model == Model.load("rosenzweig-macarthur")


@pytest.mark.parametrize("name", bundled.models())
def test_a_model_survives_json_and_pickle(name):
    model = Model.load(name)
    for copy in (Model.from_dict(json.loads(json.dumps(model.to_dict()))), pickle.loads(pickle.dumps(model))):
        assert copy == model
        assert copy.states == model.states


@pytest.mark.parametrize("name", bundled.studies())
def test_bundled_studies_load(name):
    problem = registry.load(name)
    assert problem.name == name
    assert problem.to_dict()["description"]


U, V, X, Y, Z, T = 30.0, 0.1, 0.8, 0.2, 8.0, 0.7
G = U / (1 + (U / 24.3) ** 1.38)
F = 118.7 * 600.7 * G / (118.7 * G + 600.7)


@pytest.mark.parametrize(
    ("name", "state", "expected"),
    [
        ("koehnke", {"U": U, "V": V}, [4.05 * U - 0.054 * U**2 - F * V, 0.0023 * F * V - V]),
        ("pendulum", {"x": X, "v": Y}, [Y, -0.1 * Y + 0.5 - np.sin(X)]),
        ("duffing", {"x": X, "v": Y, "t": T}, [Y, -0.08 * Y - X**3 + 0.2 * np.cos(T)]),
        (
            "pp2",
            {"u": X, "v": Y, "p": 0.6},
            [3 * X * (1 - X) - X * Y - 0.6 * (1 - np.exp(-5 * X)), 3 * X * Y - Y],
        ),
        (
            "hastings-powell",
            {"x": X, "y": Y, "z": Z},
            [
                X * (1 - X) - 5 * X * Y / (1 + 3 * X),
                5 * X * Y / (1 + 3 * X) - 0.1 * Y * Z / (1 + 2 * Y) - 0.4 * Y,
                0.1 * Y * Z / (1 + 2 * Y) - 0.01 * Z,
            ],
        ),
    ],
)
def test_bundled_rates_are_the_published_ones(name, state, expected, rates):
    assert rates(Model.load(name), **state) == pytest.approx(expected)


def test_repr_shows_the_equations():
    text = repr(Model.load("duffing"))
    for part in (
        "v' = -delta*v - k3*x^3 + A*cos(t)",
        "period 2*pi",
        "delta = 0.08",
        "x: real, starts in [-1, 1]",
    ):
        assert part in text


def test_nothing_changes_in_place():
    model = Model.load("koehnke")
    with pytest.raises(TypeError, match="replace"):
        model.parameters["r"] = 1
    with pytest.raises(AttributeError, match="replace"):
        Study(model).n_starts = 4


@pytest.mark.parametrize(("given", "way"), [("koehnke", "load"), (lambda x: x, "from_function")])
def test_the_constructor_points_to_the_other_ways_in(given, way):
    with pytest.raises(InputError, match=f"Model.{way}"):
        Model(given)


@pytest.mark.parametrize("past", ["delay(N, tau)", "lagvalue(tau)", "N(t - tau)"])
def test_a_delay_is_refused_as_such(past):
    with pytest.raises(InputError, match="delays are not supported"):
        Model({"N": f"N*(1 - {past})"}, parameters={"tau": 1}, starts={"N": (0.1, 1)})
