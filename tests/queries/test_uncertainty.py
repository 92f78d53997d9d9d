"""Probabilities of regimes and sensitivities, on results that are filled in by hand."""

import json

import numpy as np
import pytest
from scipy.stats import binom, binomtest, norm, qmc, zscore

from ecokernels.codes import Kind
from ecosweep import InputError, Model, Study, plots
from ecosweep.cli import main
from ecosweep.queries import uncertainty
from stored_results import blank, format_1, result

MODEL = Model({"N": "N*(a + b + c - N)"}, parameters=dict.fromkeys("abc", 1), starts={"N": (0.1, 1)})
#: Ishigami and Homma's function has these first-order indices on the cube from -pi to pi.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
ISHIGAMI = PARTS / (PARTS.sum() + 0.08 * np.pi**8 / 225)


def ishigami(ds):
    return np.sin(ds["a"]) * (1 + 0.1 * ds["c"] ** 4) + 7 * np.sin(ds["b"]) ** 2


def finished(**points):
    ds = blank(Study(MODEL, starts=1, attractors=1, **points))
    ds["regime"][:] = Kind.CAPACITY.value
    return ds


def sample(shares):
    return finished(points=dict(zip("abc", np.pi * (2 * shares.T - 1), strict=True)))


def covers(found, exact):
    return ((found["lower"] <= exact) & (exact <= found["upper"])).values


def test_ishigami_on_a_sobol_sample():
    ds = sample(qmc.Sobol(3, rng=0).random(4096))
    found = ds.sweep.sensitivity(ishigami(ds))
    assert list(found["parameter"].values) == ["a", "b", "c"]
    assert found["first_order"].values == pytest.approx(ISHIGAMI, abs=0.01)
    assert covers(found, ISHIGAMI).all() and (found["upper"] - found["lower"] < 0.07).all()


#: Responses to shares from 0 to 1, with their indices.
CLOSED_FORMS = {
    "ishigami": (lambda u: ishigami(dict(zip("abc", np.pi * (2 * u.T - 1), strict=True))), ISHIGAMI),
    "lognormal": (lambda u: np.exp(norm.ppf(u) @ [1, 0.5, 0]), np.expm1([1, 0.25, 0]) / np.expm1(1.25)),
    "heavier": (lambda u: np.exp(norm.ppf(u).sum(axis=1)), np.expm1([1, 1, 1]) / np.expm1(3)),
    "linear": (lambda u: u @ [3, 2, 1], np.array([9, 4, 1]) / 14),
    "rare": (lambda u: (u[:, :2] < 0.4).all(axis=1), np.array([2, 2, 0]) / 7),
}


@pytest.mark.parametrize("rows", [32, 64, 256, 1024])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_intervals_cover_as_often_as_they_claim(name, rows):
    (response, exact), random, hits = CLOSED_FORMS[name], np.random.default_rng(0), []
    while len(hits) < 150:
        y = response(shares := random.random((rows, 3))).astype(float)
        if name != "rare" or y.sum() >= uncertainty.FEWEST_RARE:
            _, lower, upper = np.transpose([uncertainty._of_a_sample(x, zscore(y)) for x in shares.T])
            hits.append((lower <= exact) & (exact <= upper))
    # Of intervals that hold 95% of the time, fewer would cover in one run of 300.
    assert (np.sum(hits, axis=0) >= binom.ppf(1 / 300, len(hits), 0.95)).all()


def test_a_regime_that_is_too_rare_is_refused():
    ds = sample(np.random.default_rng(0).random((64, 3)))
    ds["regime"][:3] = Kind.CYCLE.value
    for kind in ("cycle", "capacity"):
        with pytest.raises(InputError, match=r"rarer outcome, and presence of .* has 3 of 64"):
            ds.sweep.sensitivity(kind)


def test_ishigami_on_an_uneven_grid():
    even, uneven = np.linspace(-np.pi, np.pi, 33), np.pi * np.sin(np.linspace(-1, 1, 65) * np.pi / 2)
    ds = finished(sweep={"a": uneven, "b": even, "c": uneven})
    found = ds.sweep.sensitivity(ishigami(ds))
    assert found["first_order"].values == pytest.approx(ISHIGAMI, abs=0.003)
    assert found["lower"].isnull().all()
    assert list(ds.isel(c=0).sweep.sensitivity(ishigami(ds.isel(c=0)))["parameter"].values) == ["a", "b"]


def test_a_kind_that_needs_two_thresholds(capsys, monkeypatch):
    ds = sample(np.random.default_rng(1).random((4096, 3)))
    ds["regime"][(ds["a"] > 0) & (ds["b"] > 0.6 * np.pi)] = Kind.CYCLE.value
    # With shares p and q beyond the thresholds, the first index is q (1 - p) / (1 - p q).
    exact = np.array([0.2 * 0.5, 0.5 * 0.8, 0]) / 0.9
    found = ds.sweep.sensitivity("cycle")
    assert covers(found, exact).all() and found["first_order"].values == pytest.approx(exact, abs=0.03)

    ax = plots.sensitivity(ds, "cycle")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$b$", "$a$", "$c$"]
    assert [bar.get_width() for bar in ax.patches] == list(found["first_order"].values[[1, 0, 2]])
    monkeypatch.setattr("ecosweep.open", lambda _: ds)
    assert main(["query", "sample", "--sensitivity", "cycle", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[1]["upper"] == pytest.approx(float(found["upper"][1]))

    ds["regime"][:100], ds["regime"][100:300] = 0, Kind.UNRESOLVED.value
    assert ds.sweep.sensitivity("cycle").attrs["points"] == 4096 - 300


def test_a_column_with_few_values_is_not_split_by_the_order_of_the_rows():
    ds = finished(points={"a": np.repeat([1, 2], 500), "b": np.arange(1000) % 500})
    assert ds.sweep.sensitivity(ds["b"])["first_order"].values == pytest.approx([0, 1], abs=1e-6)


def test_probabilities_leave_out_what_is_missing_and_allow_for_what_is_unresolved():
    ds = finished(points={"a": np.arange(120)})
    ds["regime"][:60] = np.repeat([0, Kind.CYCLE, Kind.CYCLE | Kind.UNRESOLVED], [20, 30, 10])
    table = ds.sweep.probabilities()
    assert table["probability"].to_dict() == {"capacity": 0.6, "cycle": 0.3, "cycle+unresolved": 0.1}

    def wilson(hits):
        return binomtest(hits, 100).proportion_ci(method="wilson")

    assert list(table.loc["capacity", ["lower", "upper"]]) == pytest.approx(list(wilson(60)))
    assert list(table.loc["cycle", ["lower", "upper"]]) == pytest.approx([wilson(30).low, wilson(40).high])
    assert [bar.get_width() for bar in plots.probabilities(ds).patches] == [0.6, 0.3, 0.1]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: result("point").sweep.sensitivity("cycle"), "a single point"),
        (lambda: result("table").sweep.sensitivity("cycle"), "32 rows or more"),
        (lambda: result("map").sweep.sensitivity("chaos"), "does not vary"),
        (lambda: result("map").sweep.sensitivity("cycles"), 'Did you mean "cycle"'),
        (lambda: result("map").sweep.sensitivity("cycle", state="U"), "go with a measure"),
        (lambda: result("map").sweep.sensitivity(result("map")["period"]), "select on attractor"),
        (lambda: result("refined").sweep.sensitivity("recovery_rate"), "without refine"),
        (lambda: result("partial").sweep.sensitivity("cycle"), "Finish the run"),
        (lambda: format_1().sweep.probabilities(), "Finish the run"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
