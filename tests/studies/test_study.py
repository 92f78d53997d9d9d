import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecosweep import InputError, Model, Study
from ecosweep.language.expressions import evaluate

STUDY = """
model = "koehnke"
[parameters]
m = 0.9
[sweep]
nu = { from = 0.5, to = 2.5, points = 3 }
C = { from = 10, to = 1000, points = 3, scale = "log" }
e = [0.002, 0.0023]
[starts]
count = 4
seed = 3
box = { U = [2, "r/c"] }
"""


@pytest.fixture
def study(write):
    return Study.load(write("defence.toml", STUDY))


def test_a_study_file(study):
    assert (study.name, study.dims, study.shape, study.n_starts) == (
        "defence",
        ("nu", "C", "e"),
        (3, 3, 2),
        4,
    )
    values = study.values_at([0, 9, 17])
    assert values["nu"] == pytest.approx([0.5, 1.5, 2.5])
    assert values["C"] == pytest.approx([10, 100, 1000])
    assert values["e"] == pytest.approx([0.002, 0.0023, 0.0023])
    assert (values["m"], values["r"]) == (0.9, 4.05)
    assert evaluate([*study.box["U"], *study.box["V"]], values) == pytest.approx([2, 75, 0.005, 0.3])


def test_a_study_survives_json_and_pickle(study):
    assert Study.from_dict(json.loads(json.dumps(study.to_dict()))) == study
    assert pickle.loads(pickle.dumps(study)) == study


def test_repr(study):
    for part in ("C: 3 values from 10 to 1000, log scale", "m = 0.9", "U in [2, r/c]", "72 = 18 x 4"):
        assert part in repr(study)


def test_paths_are_relative_to_the_study(write, monkeypatch, tmp_path):
    write("models/m.toml", '[parameters]\nk = 1\n[states.x]\nrate = "-k*x"\nstarts = [0, 1]')
    write("studies/k.csv", "k\n1\n2\n")
    write("studies/s.toml", 'model = "../models/m.toml"\npoints = "k.csv"')
    monkeypatch.chdir(tmp_path)
    assert Study.load("studies/s.toml").shape == (2,)
    assert Study.load("models/m.toml").shape == ()


@pytest.mark.parametrize("array", [list, tuple, np.array, pd.Series, xr.DataArray])
def test_an_axis_is_any_array(array):
    study = Study("koehnke", sweep={"C": array([30, 20, 25])})
    assert study.axes["C"].tolist() == [30, 20, 25]


def test_a_study_keeps_its_own_copy_of_an_array():
    values = np.geomspace(1, 50, 8)
    study = Study("koehnke", sweep={"C": values})
    values[0] = 7
    assert (study.axes["C"][0], study.scales["C"]) == (1, "log")


FRAME = pd.DataFrame({"nu": [1, 1.5], "C": [20, 30]}, index=[7, 3])


@pytest.mark.parametrize(
    "points", [FRAME, FRAME.to_dict("list"), FRAME.to_dict("records"), FRAME.to_records(index=False)]
)
def test_points_are_any_table(points):
    study = Study("koehnke", points=points)
    assert study.dims == ("point",)
    assert {id: column.tolist() for id, column in study.points.items()} == {"nu": [1, 1.5], "C": [20, 30]}


@pytest.mark.parametrize(
    "starts",
    [
        [{"V": 0.1, "U": 30}],
        [(30, 0.1)],
        np.array([[30, 0.1]]),
        pd.DataFrame({"V": [0.1], "U": [30]}),
        {"list": [{"U": 30, "V": 0.1}]},
    ],
)
def test_listed_starts(starts):
    assert Study("koehnke", starts=starts).start_list.tolist() == [[30, 0.1]]


def test_replace_keeps_what_is_not_mentioned(study):
    other = study.replace(parameters={"nu": 1.2}, starts=8)
    assert (other.dims, other.n_starts, other.seed) == (("C", "e"), 8, 3)
    assert (other.parameters["nu"], other.parameters["m"]) == (1.2, 0.9)
    assert study.replace(sweep={"m": [1, 2]}).dims == ("m",)
    assert study.replace() == study


def test_kinds_override_the_models():
    study = Study("koehnke", kinds={"V": "real"}, starts={"box": {"V": (-1, 1)}})
    assert [state.kind for state in study.model.states.values()] == ["population", "real"]
    assert Study.from_dict(study.to_dict()) == study
    with pytest.raises(InputError, match=r"states\.v\.starts .* cannot be negative"):
        Study("duffing", kinds={"v": "population"})
    assert Study("duffing", kinds={"v": "population"}, starts={"box": {"v": (0, 1)}}).size == 1


def forced(rate, period):
    return Model({"x": rate}, parameters={"w": 1}, starts={"x": (0, 1)}, forcing_period=period)


def test_a_forcing_period_must_hold_over_the_sweep():
    assert Study(forced("2 + sin(w*t) - x", "2*pi/w"), sweep={"w": [1, 2.5]}).size == 2
    assert Study(forced("heav(sin(w*t)) - x", 6.283)).size == 1
    with pytest.raises(InputError, match=r"not a period of states\.x\.rate \(where w = 2\.5\)"):
        Study(forced("2 + sin(w*t) - x", "2*pi"), sweep={"w": [1, 2.5]})
    with pytest.raises(InputError, match="comes to inf"):
        Study(forced("2 + sin(w*t) - x", "2*pi/w"), sweep={"w": [0, 1]})
