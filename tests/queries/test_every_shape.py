"""Every query on every shape of store: it answers, or refuses by name."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecosweep import InputError
from ecosweep.cli import main
from ecosweep.queries import grid
from ecosweep.queries.measures import MEASURES
from stored_results import STUDIES, result, store, unstarted

SHAPES = ["point", "line", "map", "cube", "table", "refined", "partial"]
SELECTIONS = {
    "one point of a map": lambda: result("map").isel(nu=1, C=2),
    "one point with its axes": lambda: result("map").isel(nu=[1], C=[2]),
    "one row of a table": lambda: result("table").isel(point=2),
    "one inferred point": lambda: result("refined").isel(nu=31, C=1),
    "one missing point": lambda: result("partial").isel(nu=0, C=0),
}


def last_point(ds):
    return {name: float(np.ravel(ds[name])[-1]) for name in grid.swept(ds)}


@pytest.fixture(params=[*SHAPES, *SELECTIONS, "unstarted"])
def ds(request, tmp_path):
    if request.param == "unstarted":
        return unstarted(STUDIES["map"](), tmp_path / "empty.zarr")
    return SELECTIONS[request.param]() if request.param in SELECTIONS else result(request.param)


def test_every_query_in_python(ds, tmp_path, monkeypatch):
    # Only shapes are checked here, so the search for a shock need not run.
    monkeypatch.setattr("ecosweep.queries.shocks.ROUNDS", 0)
    ds = ds.load()
    sweep, shape, where = ds.sweep, ds["regime"].shape, last_point(ds)
    assert sweep.at(where)["regime_name"] == np.ravel(sweep.regime)[-1]
    areas = sweep.areas()
    assert areas["points"].sum() == ds["regime"].size and areas["share"].sum() == pytest.approx(1)
    for regime, points in areas["points"].items():
        assert sweep.regime_is(regime).sum() == points <= sweep.has(regime).sum()
    assert sweep.bistable.shape == sweep.basin_fraction("cycle")["upper"].shape == shape
    assert sweep.loss_probability()["fraction"].shape == (*shape, 2)
    for name in MEASURES:
        assert sweep.measure(name, kind="cycle", state="V").shape == shape
    few = ds.isel({axis: slice(2) for axis in grid.axes(ds)})
    assert few.sweep.equilibria()["stable"].shape[:-1] == few["regime"].shape
    assert few.sweep.resilience()["critical_shock"].shape == few["kind"].shape
    np.testing.assert_array_equal(sweep.community != "", grid.used(ds))
    if "not computed" in areas.index:
        with pytest.raises(InputError, match="not computed"):
            sweep.probabilities()
    else:
        assert sweep.probabilities()["probability"].to_dict() == pytest.approx(areas["share"].to_dict())
    if ds["regime"].size == 1 or grid.is_table(ds) or "not computed" in areas.index:
        with pytest.raises(InputError, match=r"single point|rows|not computed"):
            sweep.sensitivity("capacity")
    else:
        assert 0 < sweep.sensitivity("capacity")["first_order"].sum() <= 1 + 1e-9
    sweep.to_csv(tmp_path / "a.csv")
    assert set(pd.read_csv(tmp_path / "a.csv")["regime"]) == set(sweep.table()["regime"]) == set(areas.index)
    sweep.to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").sweep.areas().equals(areas)

    line = dict(list(where.items())[:-1])
    if grid.is_table(ds) or ds["regime"].size == 1:
        for query in (lambda: sweep.transitions(line), sweep.curves):
            with pytest.raises(InputError, match=r"table|point|an axis"):
                query()
    else:
        changes = sweep.transitions(line)
        assert (
            (
                changes.filter(regex="^(regime|n_attr).*before").values
                != changes.filter(regex="^(regime|n_attr).*after").values
            )
            .any(axis=1)
            .all()
        )


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("fixed", [False, True])
def test_every_query_in_the_shell(name, fixed, tmp_path, capsys):
    ds = result(name)
    words = [f"{key}={value!r}" for key, value in last_point(ds).items()] * fixed
    axes = 0 if fixed else ds["regime"].ndim

    def ask(*more):
        code = main(["query", store(name), *words, *more])
        return code, capsys.readouterr()

    for flags, answers in (
        ([], not axes),
        (["--areas"], True),
        (["--transitions"], axes == 1 and name != "table"),
    ):
        code, printed = ask(*flags)
        assert code == (0 if answers else 2), printed.err
        assert (
            printed.out if answers else any(word in printed.err for word in ("no value for", "table", "line"))
        )
        if answers:
            assert json.loads(ask(*flags, "--json")[1].out, parse_constant=pytest.fail)
    for flag in ("--csv", "--netcdf"):
        assert ask(flag, str(tmp_path / flag))[0] == 0 and (tmp_path / flag).stat().st_size
