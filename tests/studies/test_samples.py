"""Sampled parameters, against the closed forms of their distributions."""

import json
import math
import pickle
import re
from collections import Counter
from statistics import NormalDist

import numpy as np
import pytest

import ecosweep
from ecosweep import InputError, Study, registry
from ecosweep.store import identity
from ecosweep.studies import samples
from store.samples import contents, lose
from stored_results import unstarted

LAWS = {
    "nu": {"from": 1, "to": 2},
    "C": {"from": 10, "to": 1000, "scale": "log"},
    "m": {"normal": [1, 0.05]},
    "e": {"lognormal": [-6, 0.5]},
    "r": {"triangular": [3, 4, 7]},
}
SHARES = {
    "nu": lambda x: x - 1,
    "C": lambda x: math.log10(x / 10) / 2,
    "m": NormalDist(1, 0.05).cdf,
    "e": lambda x: NormalDist(-6, 0.5).cdf(math.log(x)),
    "r": lambda x: (x - 3) ** 2 / 4 if x < 4 else 1 - (7 - x) ** 2 / 12,
}


def sampled(laws=LAWS, **keys):
    return Study("koehnke", sample={"count": 1024, "parameters": laws} | keys)


@pytest.mark.parametrize(("method", "gap"), [("sobol", 1 / 1024), ("latin", 1 / 1024), ("random", 0.06)])
def test_each_parameter_follows_its_distribution_alone(method, gap):
    points = sampled(method=method).points
    shares = np.array([[*map(SHARES[id], values)] for id, values in points.items()])
    assert abs(np.sort(shares) - (np.arange(1024) + 0.5) / 1024).max() < gap
    assert abs(np.corrcoef(shares) - np.eye(5)).max() < 0.1


def test_a_sample_travels_as_its_description():
    study = sampled({"nu": LAWS["nu"]}, count=10**6)
    assert len(json.dumps(study.to_dict())) < 2000
    assert np.array_equal(pickle.loads(pickle.dumps(study)).points["nu"], study.points["nu"])
    assert not np.array_equal(sampled(seed=1).points["nu"], sampled().points["nu"])
    stored, other = (identity.attributes(registry.load(sampled(seed=seed))) for seed in (0, 1))
    assert identity.differences(stored, other) == ["sample.seed: 0 in the store, 1 here"]


def test_replace_fixes_a_sampled_parameter_or_sweeps_instead():
    kept = sampled().replace(parameters={"m": 1}).points
    assert list(kept) == ["nu", "C", "e", "r"]
    assert all(np.array_equal(values, sampled().points[id]) for id, values in kept.items())
    assert sampled().replace(sweep={"m": [1, 2]}).dims == ("m",)


def test_a_store_is_refused_where_the_libraries_draw_other_points(tmp_path, monkeypatch):
    unstarted(sampled(count=8), tmp_path / "s.zarr")
    usual = samples._shares
    monkeypatch.setattr(samples, "_shares", lambda *numbers: usual(*numbers)[::-1])
    with pytest.raises(InputError, match=r"other points than its \[sample\] gives here.*scipy"):
        ecosweep.run(sampled(count=8), tmp_path / "s.zarr")


def test_a_sample_runs_as_its_table_does_and_resumes(tmp_path):
    laws = {"nu": LAWS["nu"], "C": {"normal": [25, 4]}}
    study, store = sampled(laws, count=6).replace(chunk=2, starts=4), tmp_path / "s.zarr"
    ds = ecosweep.run(study, store, workers=1)
    table = ecosweep.run(study.replace(points=study.points), workers=1)
    assert ds.regime.equals(table.regime)
    assert registry.study_of(ds) == study
    assert registry.study_of(ds.isel(point=[4])).points["C"].tolist() == [study.points["C"][4]]
    whole = contents(store)
    lose(store, "regime/c.1")
    ecosweep.run(study, store, workers=1)
    assert contents(store)["regime/c.1"] == whole["regime/c.1"]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"count": 10**9}, "sample.count must be a whole number"),
        ({"method": "lhs"}, '"sobol", "latin" or "random"'),
        ({"parameters": {}}, "missing or empty"),
        ({"parameters": {"gama": LAWS["m"]}}, 'Did you mean "gamma"'),
        ({"parameters": {"m": [1, 2]}}, "must be as"),
        ({"parameters": {"m": {"from": 2, "to": 1}}}, "runs from 2 to 1"),
        ({"parameters": {"m": {"normal": [1]}}}, "mean, standard deviation"),
        ({"parameters": {"m": {"normal": [1, 0]}}}, "Make the second positive"),
        ({"parameters": {"m": {"normal": [1, 1], "from": 0}}}, "Keep one"),
        ({"parameters": {"m": {"lognormal": [900, 1]}}}, "Narrow it"),
        ({"parameters": {"m": {"triangular": [1, 3, 2]}}}, "rising order"),
        ({"parameters": {"m": {"triangular": [1, 1, 1]}}}, "rising order"),
    ],
)
def test_a_wrong_sample(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        sampled(**keys)


def test_a_sample_stands_alone():
    with pytest.raises(InputError, match="both sample and sweep"):
        Study("koehnke", sample={"count": 2, "parameters": LAWS}, sweep={"c": [1]})


@pytest.mark.parametrize(
    ("id", "bounds"),
    [
        ("m", {"lower": 1.02}),
        ("m", {"lower": 0.9, "upper": 1}),
        ("e", {"upper": 0.002}),
        ("r", {"lower": 3.5}),
    ],
)
def test_bounds_cut_a_distribution_off(id, bounds):
    study = sampled({id: LAWS[id] | bounds})
    low, high = (SHARES[id](bounds[end]) if end in bounds else i for i, end in enumerate(("lower", "upper")))
    shares = np.sort([(SHARES[id](x) - low) / (high - low) for x in study.points[id]])
    assert shares == pytest.approx((np.arange(1024) + 0.5) / 1024, abs=1 / 1024)
    assert Study.from_dict(study.to_dict()) == study


def test_bounds_that_leave_nothing():
    for law in (
        {"normal": [0, 1], "lower": 1, "upper": 1},
        LAWS["e"] | {"upper": 0},
        LAWS["r"] | {"lower": 7},
    ):
        with pytest.raises(InputError, match="leaves nothing"):
            sampled({"m": law})


def test_a_run_says_when_draws_change_a_sign():
    def warnings(**law):
        return registry.load(sampled({"m": law})).warnings(Counter())

    (warning,) = warnings(normal=[0.4, 0.4])
    assert re.match(r"m changes sign: it is negative in 16[23] of 1,024 draws.*lower = 0", warning)
    assert not warnings(normal=[0.4, 0.4], lower=0) + warnings(normal=[0, 1]) + warnings(normal=[1, 0.01])
