"""Totals, fractions and growth without bound, from the file to the answer."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import lambertw

import ecosweep
from ecokernels.codes import Kind, Outcome
from ecosweep import Model, Study
from ecosweep.cli import main
from engine.verdicts import along, bits


def binding(**keys):
    rates = {"A": "off*C - on*A*B", "B": "off*C - on*A*B", "C": "on*A*B - off*C"}
    return Model(
        rates,
        parameters={"on": 30, "off": 0.1, "A0": 1, "B0": 1.5},
        starts=dict.fromkeys("ABC", (0, 1)),
        **keys,
    )


def test_overlapping_totals_are_swept_through_their_parameters():
    model, B0 = binding(totals={"A + C": "A0", "B + C": "B0"}), np.array([0.01, 1, 50])
    ds = along(model, B0=B0)
    half = (1 + B0 + 0.1 / 30) / 2
    bound = half - np.sqrt(half**2 - B0)
    assert (ds.n_attractors == 1).all() and (ds.outcome == 0).all()
    np.testing.assert_allclose(ds["mean"][:, 0].T, [1 - bound, B0 - bound, bound], rtol=1e-7)
    # The one eigenvalue within the totals.
    rate = -30 * (1 + B0 - 2 * bound) - 0.1
    np.testing.assert_allclose(ds.exponent[:, 0], rate, rtol=1e-6)
    found = ds.sweep.equilibria()
    np.testing.assert_allclose(found.eigenvalues.real, rate[:, None, None], rtol=1e-6)
    assert found.stable.all() and ds.sweep.verify(sample=6).agree == 6


def test_the_final_size_of_an_epidemic(tmp_path, capsys):
    rates = {"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}
    model = Model(
        rates, parameters={"b": 0.5, "g": 0.2}, starts={"S": (0.5, 1), "I": (0.001, 0.1), "R": (0, 1)}
    )
    starts = np.array([[0.99, 0.01, 0], [0.5, 0.1, 0.1]])
    ds = ecosweep.run(Study(model, starts=starts), tmp_path / "sir.zarr")
    S, I, _ = starts.T  # noqa: E741
    left = -lambertw(-2.5 * S * np.exp(-2.5 * (S + I))).real / 2.5
    assert (ds.outcome == Outcome.NEUTRAL).all()
    np.testing.assert_allclose(ds.final.T, [left, 0 * left, starts.sum(axis=1) - left], rtol=1e-5)
    assert main(["query", str(tmp_path / "sir.zarr"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["final"][1]["state"]["S"] == pytest.approx(left[1], rel=1e-5)
    assert main(["query", str(tmp_path / "sir.zarr")]) == 0
    assert f"start 0: S = {left[0]:.4f}"[:-1] in capsys.readouterr().out


def test_a_fraction_is_lost_or_fixed():
    # Written as textbooks do, with no factor 1 - x.
    model = Model({"x": "x*(x - (x*x + (1 - x)*a))"}, parameters={"a": 0.25}, kinds={"x": "fraction"})
    ds = ecosweep.run(Study(model, starts=64))
    assert ds.regime == bits("capacity+extinction")
    np.testing.assert_allclose(ds.basin_fraction[:2], [0.75, 0.25])
    np.testing.assert_allclose(ds["mean"][:2, 0], [1, 0])
    np.testing.assert_allclose(ds.exponent[:2], [-0.75, -0.25])


def test_a_spiral_diverges_only_if_nothing_far_out_stops_it():
    model = Model(
        {"x": "g*x - y", "y": "g*y + x"},
        definitions={"r": "sqrt(x^2 + y^2)", "g": "e + q/r - c*r"},
        parameters={"e": 0, "q": 0, "c": 0},
        starts={"x": (-1, 1), "y": (-1, 1)},
        kinds={"x": "real", "y": "real"},
    )
    ds = along(model, 4, e=[1e-3, 0, 1e-3], q=[0, 0.01, 0], c=[0, 0, 1e-6])
    assert ds.regime.values.tolist() == [Kind.DIVERGENT, Kind.DIVERGENT, Kind.CYCLE]
    assert ds.maximum[2, 0, 0] == pytest.approx(1e3, rel=1e-3)


def test_a_start_on_a_removable_singularity_takes_the_limit():
    keys = {"starts": {"V": (-2, 2)}, "kinds": {"V": "real"}}
    model = Model({"V": "V/(1 - exp(-V)) - 2*V + 1"}, **keys)
    ds = ecosweep.run(Study(model, starts=[0, 1]))
    assert ds.outcome.values.tolist() == [0, 0]
    assert model.trajectory([0], [0, 1e-4]).values[1, 0] == pytest.approx(2e-4, rel=1e-3)


def test_a_parameter_may_be_called_final():
    model = Model({"u": "final - u^2"}, parameters={"final": 1}, starts={"u": (-2, 2)}, kinds={"u": "real"})
    ds = ecosweep.run(Study(model, sweep={"final": [1, 4]}, starts=[1.5]))
    np.testing.assert_allclose(ds["mean"][:, 0, 0], np.sqrt(ds.final))
    assert ds.sweep.verify().agree == 2


@pytest.mark.parametrize(("case", "threshold"), [("counter", 0.2), ("closed-sirs", 0.201)])
def test_curves_find_the_epidemic_threshold(case, threshold):
    study = Study.load(Path(__file__).parents[1] / "data" / "cases" / case / "study.toml")
    curves = ecosweep.run(study.replace(sweep={"beta": np.linspace(0.11, 0.5, 6)})).sweep.curves()
    assert curves["type"].tolist() == ["transcritical"]
    assert curves["beta"].item() == pytest.approx(threshold, rel=1e-6)


def test_populations_that_fade_at_exactly_one_rate():
    # Without the disease, the infected fade at mu + gamma - beta, and the recovered at mu.
    model = ecosweep.Model(
        {"S": "mu*(S + I + R) - beta*S*I - mu*S", "I": "beta*S*I - (beta + mu)*I", "R": "beta*I - mu*R"},
        parameters={"beta": 0.1, "mu": 0.01},
        totals={"S + I + R": 1},
        starts=dict.fromkeys("SIR", (0.01, 1)),
    )
    ds = ecosweep.run(ecosweep.Study(model, sweep={"beta": np.arange(1, 11) / 10, "mu": [0.01, 0.02, 0.1]}))
    assert (ds.regime == Kind.CAPACITY).all() and np.allclose(ds.exponent[..., 0], -ds.mu)
