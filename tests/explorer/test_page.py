"""The file, and what is refused. `test_in_a_browser.py` opens it."""

import html
import sys

import pandas as pd
import pytest

import ecosweep
from ecosweep import InputError, Study
from ecosweep.cli import main
from ecosweep.explorer import curves, equations, frame, page
from explorer.pages import data_of
from stored_results import result, store, unstarted


def test_the_command_writes_the_page_and_keeps_another_file(tmp_path, capsys):
    out = tmp_path / "map.html"
    out.write_text("my notes")
    words = ["explore", store("cube"), "m=1", "--x", "C", "--no-curves", "--out", str(out)]
    assert main(words) == main(words) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.html", "map.html.~1~"]
    assert (tmp_path / "map.html.~1~").read_text() == "my notes"
    assert f"Wrote {out} (2." in capsys.readouterr().out
    made = result("cube").sel(m=1).sweep.explore(x="C", curves=False)
    assert out.read_text(encoding="utf-8") == made
    assert [data_of(made)["frame"][key] for key in ("x", "y", "sliders")] == ["C", "nu", []]
    assert f'srcdoc="{html.escape(made)}"' in made._repr_html_() and len(repr(made)) < 80


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "map.png"], "must end in .html"),
        (["--out", "nowhere/map.html"], "a folder that exists"),
        (["--out", "map.html", "--x", "mu"], "Choose from: nu, C"),
        (["--out", "map.html", "--x", "C", "--y", "C"], "two different parameters"),
        (["--out", "map.html", "nu=7"], "outside the sweep"),
    ],
)
def test_the_command_refuses_and_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["explore", store("map"), *words]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (lambda ds: ds.sel(state="U"), {}, 'do not select on "state"'),
        (lambda ds: ds.isel(start=[1, 0]), {}, 'do not select on "start"'),
        (lambda ds: ds.drop_vars("period"), {}, 'needs the variable "period"'),
        (lambda ds: ds.isel(m=0, drop=True), {}, '"m" has been dropped'),
        (lambda ds: ds.isel(m=[]), {}, "no points"),
        (lambda ds: ds, {"curves": pd.DataFrame()}, "that of one map: fix m"),
        (lambda ds: ds.isel(m=0), {"curves": pd.DataFrame()}, "has no column C"),
    ],
)
def test_refusals(part, options, message):
    with pytest.raises(InputError, match=message):
        part(result("cube")).sweep.explore(**options)


def test_a_habitat_is_refused(tmp_path, capsys):
    with pytest.raises(InputError, match="habitat"):
        unstarted("khan-ghaleb", tmp_path / "disc.zarr").sweep.explore()
    assert main(["explore", str(tmp_path / "disc.zarr"), "--out", str(tmp_path / "disc.html")]) == 2
    assert "disc.zarr holds a habitat" in capsys.readouterr().err


def test_without_plotly_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(page, "_library", page._library.__wrapped__)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(ecosweep.EcosweepError, match='the extra "explore"'):
        result("point").sweep.explore()


def test_each_map_of_a_slider_has_its_own_curves(monkeypatch):
    def at_its_value(ds, _):
        return pd.DataFrame({"curve": 0, "type": "hopf", "nu": [1, 1.38], "C": 20 * float(ds["m"])})

    monkeypatch.setattr(curves, "curves_of", at_its_value)
    monkeypatch.setattr(curves, "MOST_MAPS", 2)
    found = data_of(result("cube").sweep.explore())["curves"]
    assert {number: trace["y"] for number, (trace,) in found.items()} == {
        "0": [18, 18, None],
        "2": [22, 22, None],
    }


def test_too_many_points_are_thinned(monkeypatch):
    monkeypatch.setattr(frame, "MOST_POINTS", 30)
    shown = data_of(result("partial").sweep.explore(curves=False))["frame"]
    assert (shown["shape"], shown["whole"]) == ([1, 5, 5], 99)


def test_the_equations_have_the_studys_own_values():
    study = Study("koehnke", parameters={"r": 2}, sweep={"C": [20, 30]}, starts={"box": {"U": (3, 4)}})
    text = equations.described(study)["text"]
    assert "r = 2," in text and "C = varied" in text and "starts in [3, 4]" in text
    study = Study("competition", parameters={"r_1": 7}, sweep={"r_2": [1, 2]})
    assert "r = [7, varied, 1.53, 1.27]" in equations.described(study)["text"]
