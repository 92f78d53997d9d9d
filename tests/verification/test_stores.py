"""A right store passes, and an altered one fails."""

import json

import numpy as np
import pytest

import ecosweep
from ecokernels.codes import Kind, Outcome
from ecosweep.cli import main
from ecosweep.verification import sampling
from store.samples import study

BISTABLE = study(sweep={"nu": [1.38], "C": [24.3]}, starts=16)


@pytest.fixture(scope="module")
def ds(plain_store):
    return ecosweep.open(plain_store).load()


@pytest.fixture(scope="module")
def bistable():
    """A point whose starts reach both a rest state and a cycle."""
    return ecosweep.run(BISTABLE, workers=1).squeeze(["nu", "C"])


def test_a_map_agrees(plain_store, capsys):
    assert main(["verify", str(plain_store), "--sample", "40", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["checked"], found["agree"], found["disagreements"]) == (40, 40, [])


ALTERATIONS = {
    "minimum": lambda ds: ds.minimum * 0.95,
    "mean": lambda ds: ds["mean"] * 1.02,
    "maximum": lambda ds: ds.maximum * 1.02,
    "period": lambda ds: ds.period * 1.01,
    "survives": lambda ds: ~ds.survives,
    "regime": lambda ds: ds.regime | Kind.CHAOS,
    "kind": lambda ds: ds.kind.copy(data=np.r_[ds.kind.values[1::-1], ds.kind.values[2:]]),
    "basin_fraction": lambda ds: ds.basin_fraction * 0.9,
    "n_attractors": lambda ds: ds.n_attractors + 1,
}


@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_altered_value_fails(bistable, name):
    assert bistable.sweep.verify().agree == 16
    assert bistable.assign({name: ALTERATIONS[name](bistable)}).sweep.verify().disagree > 0


def test_swapped_outcomes_fail_though_the_basins_add_up(bistable):
    outcome = bistable.outcome.values.copy()
    swapped = sorted([outcome.argmin(), outcome.argmax()])
    outcome[swapped] = outcome[swapped[::-1]]
    found = bistable.assign(outcome=("start", outcome)).sweep.verify()
    assert [each["start_index"] for each in found.disagreements] == swapped
    assert found.disagreements[0]["point"] == {"nu": float(bistable.nu), "C": float(bistable.C)}


def test_the_command_fails_and_says_where(tmp_path, capsys):
    import zarr

    ecosweep.run(BISTABLE, tmp_path / "x", workers=1)
    zarr.open_array(tmp_path / "x" / "period")[...] = 1.0
    assert main(["verify", str(tmp_path / "x")]) == 1
    assert "the period is stored as 1, but is" in capsys.readouterr().out


def test_an_attractor_that_no_start_reaches_is_tried_too():
    ds = ecosweep.run(study(sweep=None, parameters={"nu": 1.38, "C": 24.3}, starts=1), workers=1)
    slot = int(ds.n_attractors)
    for name, value in {"kind": Kind.EXTINCTION, "minimum": 0, "mean": 0, "maximum": 0}.items():
        ds[name].values[slot] = value
    ds = ds.assign(regime=ds.regime | Kind.EXTINCTION, n_attractors=ds.n_attractors + 1)
    assert f"attractor {slot}, which no start reaches" in ds.sweep.verify().disagreements[0]["why"]


def test_unresolved_pairs_are_counted_apart(bistable):
    left_open = bistable.assign(
        outcome=bistable.outcome * 0 + Outcome.UNDECIDED,
        basin_fraction=bistable.basin_fraction * 0,
        regime=bistable.regime | Kind.UNRESOLVED,
    )
    found = left_open.sweep.verify()
    assert (found.disagree, found.inconclusive, found.unresolved, found.settled) == (0, 16, 16, 16)


def test_selections(ds):
    masked = ds.where((ds.nu == ds.nu[0]) & (ds["C"] == ds["C"][0]))
    for part, pairs in ((ds.isel(nu=2, start=1), 8), (ds.isel(nu=[3], C=[4], start=[3, 0]), 2), (masked, 4)):
        found = part.sweep.verify()
        assert found.checked == found.agree == pairs


@pytest.mark.parametrize(
    "keys",
    [
        {"sweep": None},
        {"sweep": None, "points": {"nu": [1.2, 2.0], "C": [30, 20]}},
        {"sweep": {"C": np.linspace(10, 40, 33)}, "refine": 2},
    ],
    ids=["point", "table", "refined"],
)
def test_other_layouts(keys):
    found = ecosweep.run(study(**keys), workers=1).sweep.verify(sample=4)
    assert found.checked == found.agree == 4


def test_half_of_the_sample_is_beside_a_border(ds):
    wide = ds.isel(nu=[0], C=np.zeros(400, int))
    wide = wide.assign(
        regime=wide.regime * 0 + np.repeat([1, 2], 200), n_attractors=wide.n_attractors * 0 + 1
    )
    points, starts = sampling.sample(wide, 16, 0)
    assert len(set(zip(points, starts, strict=True))) == 16
    assert 8 <= np.isin(points, [199, 200]).sum() < 16
    assert np.array_equal(points, sampling.sample(wide, 16, 0)[0])


@pytest.mark.parametrize(
    ("part", "sample", "message"),
    [
        (lambda ds: ds, 0, "sample"),
        (lambda ds: ds.isel(attractor=0), 1, 'every "attractor"'),
        (lambda ds: ds.drop_vars("period"), 1, '"period"'),
        (lambda ds: ds.where(ds.nu < 0), 1, "no computed point"),
        (lambda ds: ds.assign_attrs(problem="habitat").rename(regime="flag"), 1, "habitat"),
    ],
)
def test_refusals(ds, part, sample, message):
    with pytest.raises(ecosweep.InputError, match=message):
        part(ds).sweep.verify(sample)
