"""Foraging facilitation, against roots and orbits from scipy."""

import numpy as np
import pytest

import ecosweep
from ecosweep import Study
from paper_oracles import coarse, is_stable, orbit, period, roots


def model(K, encounter):
    def rates(N, P):
        f = encounter(P) * N / (1 + 0.25 * encounter(P) * N)
        return np.array([3 * N * (1 - N / K) - f * P, f * P - 2 * P])

    return rates


def power(w, b=0.5):
    return lambda P: (b + P) ** w


def bounded(largest):
    return lambda P: 1 + (largest - 1) * P / (2 + P)


def stable_coexistence(K, encounter):
    """The predators replace themselves where f = 2, and so where the encounter rate times N is 4."""
    rates = model(K, encounter)
    found = roots(lambda P: rates(4 / encounter(P), P)[0], np.geomspace(1e-9, 20, 4000))
    return [state for P in found if is_stable(rates, state := np.array([4 / encounter(P), P]))]


@pytest.mark.parametrize(("name", "encounter"), [("pribylova", power), ("pribylova-bounded", bounded)])
def test_the_maps_have_the_stable_rest_states(name, encounter):
    ds = coarse(name, 20)
    assert {"capacity+coexistence", "capacity+cycle"} <= set(ds.sweep.areas().index)
    assert not ds.sweep.has("unresolved").any()
    capacity, coexistence = ds.sweep.has("capacity").values, ds.sweep.has("coexistence").values
    across, up = (ds[axis].values for axis in ds["regime"].dims)
    for i, j in np.ndindex(capacity.shape):
        assert capacity[i, j] == (encounter(up[j])(0) * across[i] < 4)
        assert coexistence[i, j] == bool(stable_coexistence(across[i], encounter(up[j])))


def test_the_map_has_every_bifurcation_that_the_paper_names():
    curves = coarse("pribylova", 20).sweep.curves()
    assert {"fold", "hopf", "transcritical", "homoclinic", "bogdanov-takens"} <= set(curves["type"])
    (takens,) = curves.query("type == 'bogdanov-takens'")[["K", "w"]].to_numpy()
    assert takens == pytest.approx([2.82058336, 2.04731859], rel=1e-6)


@pytest.fixture(scope="module")
def enrichment():
    return ecosweep.run("pribylova-enrichment")


def test_the_paradox_of_enrichment(enrichment):
    found = enrichment.sweep.transitions(w=0)
    assert list(found["regime_after"]) == ["coexistence", "cycle"]
    assert (found["K_before"] < [4, 12]).all() and (found["K_after"] > [4, 12]).all()
    richest = enrichment.sweep.at(w=0, K=16)["period"].item()
    assert richest == pytest.approx(period(model(16, power(0)), (5, 5), 300, level=4), rel=1e-3)


def test_enrichment_loses_the_predators_at_the_homoclinic_orbit(enrichment):
    loss = enrichment.sweep.transitions(w=1).query("regime_before == 'capacity+cycle'").iloc[0]
    assert loss["regime_after"] == "capacity"
    before, after = (orbit(model(loss[side], power(1)), (2, 1.6), 300) for side in ("K_before", "K_after"))
    assert np.exp(before.y[1]).min() > 0.1 and np.exp(after.y[1, -1]) < 1e-20


@pytest.mark.parametrize("w", [-0.25, -0.5, -0.9])
def test_hassell_varley_predators_always_invade(w):
    # The encounter rate is infinite at P = 0, so the prey alone are never stable, however poor the habitat.
    ds = ecosweep.run(Study("pribylova", parameters={"b": 0, "w": w}, sweep={"K": [1, 3, 8]}))
    assert (ds.sweep.regime == "coexistence").all()
    for K in ds["K"].values:
        np.testing.assert_allclose(ds.sweep.at(K=K)["mean"], stable_coexistence(K, power(w, b=0)), rtol=1e-5)
