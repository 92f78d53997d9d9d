"""Two competitors with awkward names: who survives where, and text that stays text."""

import functools
import io
import json
import warnings

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.text import Text

import ecosweep
from ecosweep import Model, Study, plots
from ecosweep.plots import lettering
from explorer.pages import data_of

#: Of Lotka and Volterra's competitors, each excludes the other where its effect on it is above 1.
BOTH = {"競争": 1.4, "_b": 1.4}


@functools.cache
def competition(**options):
    rates = {"兎": "兎*(1 - 兎 - 競争*_fox)", "_fox": "_fox*(1 - _fox - _b*兎)"}
    states = {name: {"rate": rate, "starts": [0.01, 1]} for name, rate in rates.items()}
    model = Model.from_dict({"name": "rivals", "parameters": BOTH, "states": states})
    axis = {"from": 0.55, "to": 1.4, "points": 9}
    return ecosweep.run(Study(model, sweep=dict.fromkeys(BOTH, axis), **options))


@pytest.fixture(autouse=True)
def fonts_afresh():
    yield
    lettering._family_with.cache_clear()


def legend(ax):
    return [text.get_text().lstrip("\N{ZERO WIDTH SPACE}") for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("options", [{}, {"refine": 1}])
def test_a_map_says_who_survives(cjk_font, options):
    ax = plots.region_map(competition(**options), curves=False)
    assert "bistable: capacity (2 attractors: 兎 or _fox)" in legend(ax)
    places = {text.get_text(): np.greater(text.get_position(), 1).tolist() for text in ax.texts}
    assert places == {"兎": [False, True], "_fox": [True, False]}


def test_a_line_parts_neighbours_with_different_survivors():
    ds = competition().isel({"競争": [0, 8], "_b": 8}).copy(deep=True)
    ds[{"競争": 1}] = competition().isel({"競争": 8, "_b": 0}).drop_vars(list(BOTH))
    ax = plots.region_map(ds, curves=False)
    assert legend(ax) == ["capacity", "change of survivors"]
    np.testing.assert_allclose(ax.collections[-1].get_segments(), [[[0.975, 0], [0.975, 1]]])


def test_a_name_with_an_underscore_is_listed(cjk_font):
    ds = competition()
    assert {"兎", "_fox"} <= set(legend(plots.time_series(ds, at=BOTH)))
    assert "_fox nullcline" in legend(plots.phase_plane(ds, at=BOTH))
    assert legend(plots.heat_map(ds, ds.sweep.bistable.rename("_both $ $"))) == [r"_both \$ \$"]


@pytest.mark.parametrize(
    ("given", "shown"),
    [("$5 to $10", r"\$5 to \$10"), ("$x_$", r"\$x_\$"), ("$E_1$ in US$", r"$E_1$ in US\$"), ("_a", "_a")],
)
def test_only_a_formula_is_typeset(given, shown):
    ax = plots.region_map(competition(), words={"capacity": given}, curves=False)
    ax.figure.canvas.draw()
    assert legend(ax)[0] == shown


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_every_character_has_a_glyph(cjk_font, ending, caplog):
    """matplotlib warns or logs wherever it lacks a glyph."""
    ds = competition()
    for drawn in (
        ds.sweep.plot(at={"_b": 1.4}, curves=False),
        plots.heat_map(ds, "mean", label="兎 at $t_0$"),
        plots.basins(ds, at=BOTH, resolution=4),
    ):
        drawn.figure.savefig(io.BytesIO(), format=ending, dpi=40)
        assert any("兎" in text.get_text() for text in drawn.figure.findobj(Text))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.fixture
def only_dejavu_listed(monkeypatch):
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [each for each in manager.ttflist if "DejaVu" in each.name])


def test_a_font_that_matplotlib_has_not_listed_is_found(cjk_font, only_dejavu_listed):
    assert plots.region_map(competition(), curves=False).get_xlabel() == "競争"


def test_without_a_font_there_is_one_notice(only_dejavu_listed, monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    ds = competition()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = ds.sweep.plot(at={"_b": 1.4}, curves=False)
        figure.savefig(io.BytesIO())
    (notice,) = (str(each.message) for each in caught if each.category is UserWarning)
    assert "no installed font has" in notice and set("兎競争") < set(notice)
    assert figure.axes[1].get_ylabel() == "<U+514E>"


def test_the_model_s_labels_name_its_states_too():
    labels = {"兎": {"name": "Hares", "unit": "1/km²"}, "_b": {"name": "Overlap", "unit": "km²"}}
    ds = competition()
    ds = ds.assign_attrs(model=json.dumps(json.loads(ds.attrs["model"]) | {"labels": labels}))
    assert plots.phase_plane(ds, at=BOTH).get_xlabel() == "Hares (1/km²)"
    assert plots.region_map(ds, curves=False).get_ylabel() == "Overlap (km²)"
    assert "Hares" in legend(plots.community_map(ds))
    page = data_of(ds.sweep.explore(curves=False))
    assert page["frame"]["varied"][1]["label"] == "Overlap (km²)"
    survivors = {look["survivors"] for look in page["map"]["looks"]}
    assert {"Hares", "_fox", "Hares + _fox", "Hares or _fox"} <= survivors
