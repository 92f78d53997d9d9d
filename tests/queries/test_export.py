"""The tidy table, CSV and NetCDF, and all of it from the shell."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecosweep
from ecosweep import InputError, Model, Study
from ecosweep.cli import main
from ecosweep.queries import export, grid
from stored_results import FILES, blank, result, store

NAMES = ["map", "cube", "table", "point", "partial", "refined"]


def test_the_table_has_a_row_for_each_attractor():
    table = result("map").sweep.table()
    here = table.query("nu == 1.38 and C == 24.3").set_index("kind")
    assert list(here.index) == ["capacity", "cycle"] and set(here["regime"]) == {"capacity+cycle"}
    assert here.loc["cycle", "period"] == pytest.approx(28.452879, rel=1e-3)
    assert list(here["V_survives"]) == [False, True]
    np.testing.assert_allclose(table.groupby(["nu", "C"])["basin_fraction"].sum(), 1)


@pytest.mark.parametrize("name", NAMES)
def test_csv_in_pieces_equals_the_table(name, tmp_path, monkeypatch):
    ds = result(name).load()
    table = ds.sweep.table()
    attractors = (ds["kind"] != 0).sum("attractor").where(ds["regime"] != 0, 0)
    assert len(table) == attractors.clip(min=1).sum()
    monkeypatch.setattr(grid, "BLOCK_POINTS", ds["regime"].size // 3 + 1)
    ds.sweep.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == table.to_csv(index=False)


def test_the_table_keeps_what_a_selection_fixed():
    table = result("cube").sel(m=1, nu=1).sel(state="U").sweep.table()
    assert list(table["regime"]) == ["capacity", "coexistence", "cycle", "cycle"]
    assert set(table["m"]) == {1} and "V_mean" not in table


@pytest.mark.parametrize("name", NAMES)
def test_netcdf_holds_everything_and_answers_queries(name, tmp_path):
    ds = result(name)
    ds.sweep.to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as copy:
        for variable in ds:
            np.testing.assert_array_equal(copy[variable], ds[variable], strict=True)
        assert copy.sweep.study == ds.sweep.study
        pd.testing.assert_frame_equal(copy.sweep.table(), ds.sweep.table())


def test_export_refuses_a_place_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        result("map").sweep.to_csv(tmp_path)
    with pytest.raises(InputError, match="there is no folder"):
        result("map").sweep.to_netcdf(tmp_path / "absent" / "map.nc")


def test_query_says_which_point_it_took(capsys):
    assert main(["query", store("map"), "nu=1.39", "C=24.3"]) == 0
    text = capsys.readouterr().out
    assert "Grid point: nu = 1.38, C = 24.3 (the nearest to nu = 1.39, C = 24.3)" in text
    assert "Regime: capacity+cycle" in text and "period 28.45" in text and "V is lost" in text


def answer(capsys, *words):
    assert main(["query", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_query_as_json(capsys):
    point = answer(capsys, store("map"), "nu=1.38", "C=24.3")
    assert point["point"] == {"nu": 1.38, "C": 24.3} and point["regime"] == "capacity+cycle"
    assert [each["period"] for each in point["attractors"]] == [None, pytest.approx(28.452879, rel=1e-3)]
    assert answer(capsys, store("table"), "point=0")["regime"] == "cycle"
    assert answer(capsys, store("point"))["n_attractors"] == 2
    assert answer(capsys, store("partial"), "nu=0.5", "C=10")["n_attractors"] is None
    assert answer(capsys, store("refined"), "nu=0.99", "C=2.5")["inferred"]
    assert sum(row["points"] for row in answer(capsys, store("cube"), "m=1", "--areas")) == 8
    assert len(answer(capsys, store("map"), "nu=1.38", "C=24:24.35", "--transitions")) == 2


def test_query_exports_a_slice(tmp_path):
    assert main(["query", store("map"), "--csv", str(tmp_path / "a.csv"), "nu=1.38"]) == 0
    assert len(pd.read_csv(tmp_path / "a.csv")) == 7
    assert main(["query", store("map"), "nu=1.38", "--netcdf", str(tmp_path / "a.nc")]) == 0
    assert xr.load_dataset(tmp_path / "a.nc")["regime"].dims == ("C",)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nu=9", "C=24"], "outside the sweep"),
        (["nu=1,38", "C=24"], "must be a number"),
        (["nu", "1.38"], "NAME=VALUE"),
        (["nu=1.38", "nu=1.3"], "given twice"),
        ([], "no value for nu, C"),
    ],
)
def test_query_refuses_with_exit_code_2(words, message, capsys):
    assert main(["query", store("map"), *words]) == 2
    assert message in capsys.readouterr().err


EXPORTS = [("query", "--csv"), ("query", "--netcdf"), ("curves", "--out")]


@pytest.mark.parametrize(("command", "flag"), EXPORTS)
@pytest.mark.parametrize("content", [b"nu,C\n1,20\n", b"[parameters]\nr = 1\n", b"\xff\x00\xfe", b"\nkind"])
def test_an_export_leaves_other_files_alone(command, flag, content, tmp_path, capsys):
    (path := tmp_path / "sites.csv").write_bytes(content)
    assert main([command, store("map"), flag, str(path)]) == 2
    assert "Give another name" in capsys.readouterr().err and path.read_bytes() == content


@pytest.mark.parametrize("first", EXPORTS)
def test_an_export_replaces_only_its_own_kind(first, tmp_path, monkeypatch):
    monkeypatch.setattr("ecosweep.bifurcations.search._search", lambda *_: [])
    (path := tmp_path / "out").touch()
    codes = [main([command, store("map"), flag, str(path)]) for command, flag in [first, *EXPORTS]]
    assert codes == [0] + [0 if each == first else 2 for each in EXPORTS]


@pytest.mark.parametrize(("command", "flag"), [*EXPORTS, ("plot", "--out")])
def test_every_command_keeps_a_file_that_was_changed(command, flag, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ecosweep.bifurcations.search._search", lambda *_: [])
    path = tmp_path / "out.png"
    for name in ("map", "window"):
        assert main([command, store(name), flag, str(path)]) == 0
    assert list(tmp_path.iterdir()) == [path] and "kept" not in capsys.readouterr().err
    path.write_bytes(annotated := path.read_bytes() + b"checked by hand\n")
    assert main([command, store("map"), flag, str(path)]) == 0
    assert (tmp_path / "out.png.~1~").read_bytes() == annotated != path.read_bytes()
    assert "out.png.~1~" in capsys.readouterr().err


def test_a_strangers_netcdf_file_is_kept(tmp_path):
    xr.Dataset({"rain": ("day", [1.5, 2])}).to_netcdf(tmp_path / "a.nc")
    result("map").sweep.to_netcdf(tmp_path / "a.nc")
    assert "rain" in xr.load_dataset(tmp_path / "a.nc.~1~") and "regime" in xr.load_dataset(tmp_path / "a.nc")


def test_the_table_gives_reasons_in_words():
    ds = result("map").isel(nu=0, C=[0, 1]).compute()
    table = ds.assign(reason=ds["reason"].copy(data=[0, 9])).sweep.table()
    assert list(table.drop_duplicates("C")["reason"]) == ["", "undecided+transient"]


def test_areas_show_bistability_within_one_kind(capsys, monkeypatch):
    ds = result("map").sel(nu=1.38).compute()
    monkeypatch.setattr("ecosweep.open", lambda _: ds)
    assert main(["query", "map", "--areas"]) == 0 and "one kind" not in capsys.readouterr().out
    ds["n_attractors"] = ds["n_attractors"] + (ds["C"] == ds["C"][0])
    assert main(["query", "map", "--areas"]) == 0
    *_, heading, _, row = capsys.readouterr().out.splitlines()
    assert "one kind" in heading and row.split()[:2] == ["capacity", "1"]


def test_the_csv_has_the_form_that_r_reads(tmp_path):
    sites = ["Åland, north", 'the "Moor"', "NA", "Fen"]
    result("table").assign_coords(site=("point", sites)).sweep.to_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, strict=True)
    # With no byte-order mark and no unnamed index, R keeps these names as they are.
    assert all(re.fullmatch(r"[A-Za-z]\w*", name) for name in header) and len(set(header)) == len(header)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert header[:4] == ["point", "site", "nu", "C"] and list(dict.fromkeys(columns["site"])) == sites
    assert columns["community"] == ("U+V", "U+V", "U", "U+V", "U")
    assert set(columns["V_survives"]) == {"True", "False"}
    assert [float(text) > 0 if text else None for text in columns["period"]] == [True, None, None, True, None]


def test_no_two_columns_collide(tmp_path):
    ds = ecosweep.run(Study(FILES / "same-name.toml", sweep={"N_mean": [4, 6, 8]}))
    ds.sweep.to_csv(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["N_mean"].tolist() == [4, 6, 8] and table["N_mean_"].tolist() == pytest.approx([2, 3, 4])


@pytest.mark.parametrize(
    "name", ["community", "fraction", "return_time", "regime_before", "type", "N_survives"]
)
def test_a_parameter_may_have_the_name_of_an_answer(name):
    model = Model({"N": f"N*({name} - N)"}, parameters={name: 1}, starts={"N": (0.1, 1)})
    ds = ecosweep.run(Study(model, sweep={name: [-1, 2]}))
    table, resilience = ds.sweep.table(), ds.sweep.resilience()
    assert table[name].tolist() == export.by_attractor(ds, resilience)[name].tolist() == [-1, 2]
    assert table["community" + "_" * (name == "community")].tolist() == ["none", "N"]
    assert resilience["return_time"].values[:, 0] == pytest.approx([1, 0.5])
    assert ds.sweep.basin_fraction("capacity")["fraction"].values.tolist() == [0, 1]
    assert ds.sweep.transitions().shape == (1, 7) and ds.sweep.transitions()[name][0] == 0.5
    assert ds.sweep.curves().columns.is_unique


def test_no_name_reaches_a_spreadsheet_as_a_formula(tmp_path):
    names = ["=1+1", "@home", "+44", "-x", " =A1", "\t1", "a=b", "-5"]
    ds = blank(Study("koehnke", points={"site": names, "m": [-1] * 8}))
    ds.sweep.to_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        rows = [(row["site"], row["m"]) for row in csv.DictReader(file)]
    assert rows == [("'" * (i < 6) + name, "-1.0") for i, name in enumerate(names)]
    assert ds.sweep.table()["site"].tolist() == names


def test_labels_are_equal_in_any_order(tmp_path):
    ds, point = result("map"), result("map").sweep.at(nu=1.38, C=24.3)
    expected = ds.sweep.regime_is("capacity+cycle")
    for regime in (ds.sweep.regime, ds.sweep.regime.compute()):
        for found in (
            regime == "Cycle + capacity",
            ~(regime != "cycle+capacity"),
            regime.isin(["cycle+capacity"]),
        ):
            assert expected.any() and (found == expected).all()
    assert point["regime_name"] == "cycle+capacity" and (point.sweep.community == "V+U").any()
    table, changes = ds.sweep.table(), ds.sweep.transitions(nu=1.38)
    assert (table["regime"] == "cycle+capacity").sum() == 2 * expected.sum()
    assert (table["community"] == "V+U").any() and (changes["regime_after"] == "cycle+capacity").any()
    with pytest.raises(InputError, match='Did you mean "cycle"'):
        (ds.sweep.regime == "cycles").compute()
    assert (ds.sweep.regime.where(expected, "other") == "other").sum() == (~expected).sum()
    ds.sweep.regime.compute().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert xr.load_dataarray(tmp_path / "a.nc", engine="h5netcdf").sel(nu=1.38, C=24.3) == "capacity+cycle"
