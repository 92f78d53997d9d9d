"""The page in headless Chromium. Opening one takes a second, so what needs no picture shares a page."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from PIL import Image

import ecosweep
from ecokernels.codes import Kind
from ecosweep import Model, Study, engine
from ecosweep.explorer import equations, packing, page, records
from ecosweep.formats import bundled
from ecosweep.language.expressions import OPERATIONS, call, evaluate, name
from ecosweep.plots import style
from ecosweep.queries import grid
from explorer.browser import Browser, program
from explorer.pages import data_of, doubtful
from stored_results import result, unstarted

CASES = Path(__file__).parents[1] / "data" / "cases"
MARKUP = "</script><img src=x onerror=alert(1)><!-- <b>$hash</b> &amp; 兎"
FOLLOW = """(flow, start, times) => {
    const orbit = flow.orbit(start);
    return times.map((t) => orbit.path.map((x) => (orbit.advance(t, 20000) ? x.at(-1) : null)));
}"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if program() is None:
        pytest.skip("needs Chromium")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's page, which must neither fail nor ask for anything."""

    def show(ds, curves=False):
        ds.sweep.explore(tmp_path / "page.html", curves=curves)
        browser.open(tmp_path / "page.html")
        return browser

    yield show
    browser.run("page.phase.picture++")  # which ends any shading
    assert not browser.complaints() and not browser.text("#failure")


@pytest.fixture
def script(browser, show):
    """The functions of whichever page is open."""
    return browser if browser.run("'page' in window") else show(result("point"))


def colours(browser, x, y, plot="map"):
    """Of the screen's pixels round a place in a plot."""
    corner = {side: round(place) - 5 for side, place in browser.pixel(plot, x, y).items()}
    picture = browser.screenshot(clip={**corner, "width": 10, "height": 10, "scale": 1})
    patch = Image.open(io.BytesIO(picture)).convert("RGB")
    return {to_hex(rgb / 255) for rgb in np.asarray(patch).reshape(-1, 3)}


def test_a_map_from_hover_to_orbits(show):
    ds, at = result("map"), {"nu": 1.38, "C": 24.3}
    browser = show(ds, pd.DataFrame({"curve": 0, "type": "hopf", "nu": [1.3, 1.5], "C": [22.6, 22.9]}))
    browser.click("map", 1.48, 22.6)
    assert browser.text("h2") == "ν = 1.5, C = 22.5"
    assert colours(browser, 1.48, 23.6) == {style.colour(ds["regime"].sel(nu=1.5, C=24))}
    assert colours(browser, 1.31, 25.3) == {style.colour(Kind.CYCLE)}
    assert len(colours(browser, 1.4, 22.75)) > 1 and "Hopf" in browser.text("#legend")
    browser.hover("map", 1.39, 24.25)
    assert browser.text("#tip").split("\n\n") == [
        "bistable: capacity or cycle",
        "Survivors: U or U + V",
        "ν = 1.38, C = 24.3",
    ]

    browser.click("map", 1.39, 24.25)
    # The first, coarse picture of the basins will do.
    browser.run(
        """new Promise(function wait(done) {
            page.phase.layout.images ? done(page.phase.picture++) : setTimeout(wait, 20, done);
        })"""
    )
    for place, kind in (((50, 0.11), Kind.CYCLE), ((55, 0.25), Kind.CAPACITY)):
        (shade,) = colours(browser, *place, "phase")
        assert to_rgb(shade) == pytest.approx(0.55 + 0.45 * np.array(to_rgb(style.colour(kind))), abs=0.01)
    words, stored = browser.text("#report"), ds.sweep.at(at)
    for share in stored["basin_fraction"].values:
        assert f"{100 * share:g}%: {16 * share:g} of 16 starts" in words
    assert f"{float(stored['period'].max()):.4g}" in words and "lost" in words
    assert "U nullcline" in browser.text("#phase-legend")

    orbits = browser.run("page.phase.portrait.trajectories")
    assert {orbit["goal"]["words"] for orbit in orbits} == {"capacity", "cycle"}
    for orbit in orbits:
        path = np.transpose(orbit["path"])
        assert path == pytest.approx(
            Model.load("koehnke").trajectory(path[0], orbit["times"], **at), rel=1e-5
        )
    cycle = np.array(browser.run("[...page.phase.portrait.shapes.values()][0].path"))
    extent = stored.isel(attractor=stored["period"].argmax("attractor"))
    assert cycle.min(axis=1) == pytest.approx(extent["minimum"].values, rel=2e-3)
    assert cycle.max(axis=1) == pytest.approx(extent["maximum"].values, rel=2e-3)
    # The shading's verdicts, at the starts whose fates the store knows.
    assert browser.run(
        "page.phase.portrait.starts.every((s) => page.phase.portrait.fate(s.state) === s.fate)"
    )

    browser.click("phase", 50, 0.13)
    browser.run("new Promise((resume) => setTimeout(resume, DOUBLE_CLICK))")
    assert "Your orbit reaches cycle" in browser.text("#phase-notes")

    browser.drag("map", (1.35, 24.2), (1.38, 24.3), (1.42, 24.6))
    assert browser.run("page.map.plot.layout.yaxis.range") == pytest.approx([24.2, 24.6], abs=0.02)
    assert style.colour(Kind.CAPACITY | Kind.CYCLE) in colours(browser, 1.4, 24.27)
    browser.click("map", 1.4, 24.5)
    assert browser.text("h2") == "ν = 1.38, C = 24.35"
    browser.press("ArrowRight", 39)
    assert browser.text("h2") == "ν = 1.5, C = 24.35"


def test_a_slider_with_markup_for_a_title_and_unresolved_points(show):
    ds = doubtful()
    study = json.loads(ds.attrs["study"]) | {"name": MARKUP, "description": MARKUP}
    browser = show(ds.assign_attrs(study=json.dumps(study)))
    assert browser.text("h1") == browser.text("#description") == browser.run("document.title") == MARKUP
    assert browser.run("document.querySelectorAll('img, b').length") == 0
    assert "default-src 'none'" in browser.run("document.querySelector('meta[http-equiv]').content")
    seen = []
    browser.run("document.querySelector('#sliders input').focus()")
    for m in ds["m"].values:
        assert browser.text("h2") == f"ν = 1.38, C = 24.3, m = {m:g}"
        seen.append(style.colour(ds["regime"].sel(nu=1.38, C=24.3, m=m)))
        assert seen[-1] in colours(browser, 1.3, 25)
        browser.press("ArrowRight", 39)
    assert len(set(seen)) == 3

    # The last map is the one that `doubtful` has changed.
    assert {"#000000", style.colour(Kind.COEXISTENCE)} <= colours(browser, 1.1, 29)
    assert colours(browser, 1.1, 20) == {"#000000"}
    browser.hover("map", 1.1, 29)
    assert browser.text("#tip").startswith("coexistence; some orbits unresolved")
    browser.click("map", 1.1, 29)
    assert "had not settled when its steps ran out; a larger" in browser.text("#report")
    browser.click("map", 1.1, 20)
    assert "Unresolved, because the motion is neutrally stable" in browser.text("#report")
    assert "unresolved" in browser.text("#phase-legend") and "basin" not in browser.text("#report")
    browser.click("map", 1.1, 16)
    assert "not computed" in browser.text("#report") and browser.run("byId('dynamics').hidden")


def test_a_table(show):
    browser = show(result("table"))
    assert style.colour(Kind.COEXISTENCE) in colours(browser, 1, 20)
    browser.click("map", 1, 30)
    assert browser.text("#report").startswith("Row 0: ν = 1, C = 30\n\ncycle")


def test_one_axis_of_a_forced_model_of_one_state(show):
    study = Study.load(CASES / "short-season" / "study.toml")
    browser = show(ecosweep.run(study))
    browser.click("map", 0.6, 0.5)
    assert browser.text("h2") == "H = 0.5"
    assert browser.run("page.phase.plot.layout.xaxis.title.text") == "time"
    # Logistic growth, but for a fiftieth of each year, when the rate per head is 25 less.
    expected = [0.9]
    for _ in range(5):
        before = logistic(0.5, expected[-1])
        after = 1 / ((1 / before + 1 / 24) * np.exp(24 * 0.02) - 1 / 24)
        expected.append(logistic(0.48, after))
    found = browser.run(f"(...given) => ({FOLLOW})(page.phase.portrait.flow, ...given)", [0.9], [*range(6)])
    assert np.ravel(found) == pytest.approx(expected, rel=1e-5)


def test_one_point_of_three_states(show):
    ds = ecosweep.run(Study.load("hastings-powell").replace(sweep={"b1": [3]}))
    browser = show(ds)
    assert browser.run("byId('overview').hidden") and "chaos" in browser.text("#report")
    browser.run("byId('up').value = 2, byId('log').checked = true, page.phase.redraw()")
    drawn = np.array(browser.run("page.phase.plot.data.at(-1).y"))
    stored = ds[["minimum", "maximum"]].sel(b1=3, state="z", attractor=0).to_array().values
    assert [drawn.min(), drawn.max()] == pytest.approx(stored, rel=0.05)
    assert browser.run("page.phase.plot.layout.yaxis.type") == "log"


def read(script, ds):
    """What the script makes of each point. The first axis runs fastest."""
    return script.run(
        """async (data) => {
            const result = await Result.of(data), found = [];
            for (let point = 0; point < result.cells.length; point++) {
                const { attractors, starts } = result.held[point] ? await result.record(point) : {};
                const [held, parameters] = [result.nearestHeld(point), result.parameters(point)];
                found.push({ held, parameters, attractors, starts, ...result.look(point) });
            }
            return found;
        }""",
        data_of(ds.sweep.explore(curves=False)),
    )


BUNDLED = [name for name in bundled.studies() if name != "khan-ghaleb"]


@pytest.mark.parametrize("name", BUNDLED)
def test_the_page_names_no_other_fate_than_the_stored_one(script, name):
    study = Study.load(name)
    side = 12 if len(study.axes) == 1 else 4
    sweep = {
        id: np.unique(axis[np.linspace(0, len(axis) - 1, side).astype(int)])
        for id, axis in study.axes.items()
    }
    sweep = {"s": [0.9, 1, 1.08, 1.2]} if name == "competition" else sweep
    fewer = {"starts": min(study.n_starts, 64)} if study.start_list is None else {}
    ds = ecosweep.run(study.replace(sweep=sweep or None, refine=0, **fewer))
    verdicts = script.run(
        """async (data) => {
            const result = await Result.of(data), found = [];
            for (let point = 0; point < result.cells.length; point++) {
                const portrait = new Portrait(await result.record(point));
                for (const { state, fate } of portrait.starts) {
                    const own = portrait.fate(state);
                    found.push(own ? (own === fate ? "same" : "other") : "none");
                }
            }
            return found;
        }""",
        data_of(ds.sweep.explore(curves=False)),
    )
    assert "other" not in verdicts and verdicts.count("same") >= 0.8 * (ds["outcome"] >= 0).sum()


def flat(ds, variable):
    return ds[variable].transpose(*reversed(grid.axes(ds)), ...).values.reshape(grid.size(ds), -1)


@pytest.mark.parametrize("store", ["point", "line", "cube", "table", "partial", "refined"])
def test_the_page_has_the_stored_numbers(script, store, monkeypatch):
    monkeypatch.setattr(records, "PIECE", 2000)
    monkeypatch.setattr(grid, "BLOCK_POINTS", 40)
    ds = result(store).compute()
    ds = ds.isel(nu=slice(14, 23)) if store == "refined" else ds
    ds["held"] = grid.integrated(ds)
    names = ("basin_fraction", "period", "exponent", "minimum", "mean", "maximum")
    stored = {each: flat(ds, each) for each in ("regime", "held", "kind", "outcome", *names)}
    found = read(script, ds)
    for point, each in enumerate(found):
        assert each["colour"] == style.colour(stored["regime"][point, 0])
        assert (each.get("held") == point) == stored["held"][point, 0]
        if not stored["held"][point, 0]:
            assert found[each["held"]]["words"] == each["words"] if each["computed"] else "held" not in each
            continue
        kinds = [style.words(kind) for kind in stored["kind"][point] if kind]
        assert [attractor["words"] for attractor in each["attractors"]] == kinds
        assert [start["fate"]["words"] for start in each["starts"]] == [
            kinds[i] for i in stored["outcome"][point]
        ]
        for variable in names:
            sent = np.array([a.get(variable, a["reached"] / 16) for a in each["attractors"]], float).ravel()
            assert sent == pytest.approx(stored[variable][point, : sent.size], 5e-4, 1e-300, nan_ok=True)


def test_numbers_that_do_not_fit_are_kept_for_a_neighbour(script, monkeypatch):
    ds = result("partial").compute()
    full = ds.sweep.explore(curves=False)
    monkeypatch.setattr(page, "LEAST_ROOM", 0)
    monkeypatch.setattr(page, "MOST_BYTES", len(full) - 4500)
    assert len(ds.sweep.explore(curves=False)) < len(full) - 500
    found, whole = read(script, ds), flat(ds, "period")
    found = {point: each for point, each in enumerate(found) if each["computed"]}
    held = {each["held"] for each in found.values()}
    assert 9 <= len(held) < 50 and all(
        found[each["held"]]["words"] == each["words"] for each in found.values()
    )
    for point in held:
        periods = np.array([each["period"] for each in found[point]["attractors"]], float)
        assert periods == pytest.approx(whole[point, : len(periods)], rel=5e-4, nan_ok=True)


@pytest.mark.parametrize("totals", [None, {"S + I": "N"}])
def test_starts_follow_a_box_and_a_total_that_are_swept(script, totals, tmp_path):
    rates, box = (
        {"S": "I - S*I", "I": "S*I - I + 0" + ("" if totals else " - I^2")},
        {"S": (0, "N"), "I": (0, 1)},
    )
    study = Study(Model(rates, parameters={"N": 2}, starts=box, totals=totals), sweep={"N": [1.5, 2, 5]})
    ds = unstarted(study, tmp_path / "empty.zarr").compute()
    assert not any("held" in each for each in read(script, ds))
    ds["regime"][:] = Kind.UNRESOLVED.value
    found = [[start["state"] for start in each["starts"]] for each in read(script, ds)]
    assert np.array(found) == pytest.approx(engine.starts(study, {"N": ds["N"].values}), abs=1e-7)


def test_an_angle_that_goes_round_has_no_mean_and_is_drawn_all_the_same(script, tmp_path):
    model = Model({"a": "2", "x": "1 - x"}, starts={"a": (-3, 3), "x": (0.1, 2)}, kinds={"a": "angle"})
    ds = unstarted(Study(model), tmp_path / "empty.zarr").compute()
    cycle = {"kind": 4, "period": np.pi, "minimum": [-np.pi, 1], "mean": [np.nan, 1], "maximum": [np.pi, 1]}
    for variable, value in cycle.items():
        ds[variable][0] = value
    for variable, value in {"regime": Kind.CYCLE.value, "n_attractors": 1, "outcome": 0}.items():
        ds[variable][...] = value
    counts, (angle, x) = script.run(
        """async (data) => {
            const portrait = new Portrait(await (await Result.of(data)).record(0));
            [...portrait.fill()];
            return [portrait.counts, portrait.shapes.get(portrait.attractors[0]).path];
        }""",
        data_of(ds.sweep.explore()),
    )
    assert counts == [False, False] and np.ptp(angle) == pytest.approx(2 * np.pi, rel=2e-3)
    assert x == pytest.approx([1] * len(x), abs=0.02)


def test_numbers_of_any_size_keep_four_digits(script):
    values = [0, 1, -1, 9.9996, 0.99994, -1.2345678e-250, 7.7777e299, 1e-310, np.inf, np.nan]
    found = script.run(
        "async (text, format) => [...(await unpackSeries(text, 1))[0]].map((x) => fromDecimal(x, format))",
        packing.series(packing.decimals(np.array([values]))),
        {"digits": packing.DIGITS, "decades": packing.DECADES},
    )
    assert found == [0, 1, -1, 10, 0.9999, -1.235e-250, 7.778e299, 0, None, None]


def test_every_operation_is_that_of_python(script):
    roots = [call(op, *map(name, "abc"[:count])) for op, (count, _) in OPERATIONS.items()]
    places = [[a, b, 7] for a in (-2.5, -0.3, 0, 0.7, 1, 4) for b in (-2, 0.7, 3)]
    found = script.run(
        "(code, places) => places.map((at) => new Program(code, at.slice(0, 1)).at(at.slice(1)).map(String))",
        *(equations.program(roots, ["a"], ["b", "c"]), places),
    )
    expected = [evaluate(roots, dict(zip("abc", np.array(at, float), strict=True))) for at in places]
    assert np.array(found).astype(float) == pytest.approx(np.array(expected), rel=1e-13, nan_ok=True)


def logistic(t, start=0.1):
    return 1 / (1 + (1 / start - 1) * np.exp(-t))


REAL = {"kinds": {"x": "real"}, "forcing_period": "2*pi"}
#: Rates, further keys of the model, a start, times, and the closed form.
ORBITS = {
    "stiff and forced": (
        {"x": "1e7*(cos(t) - x)"},
        REAL,
        [1],
        range(11),
        lambda t: [np.cos(t) + np.sin(t) / 1e7],
    ),
    "stiff": (
        {"x": "x*(1 - x)", "y": "1e9*(x^2 - y)"},
        {},
        [0.1, 0.01],
        range(9),
        lambda t: [logistic(t), logistic(t) ** 2],
    ),
    "absent": ({"x": "x*(1 - x - y)", "y": "9*y*x"}, {}, [0.1, 0], [1, 99], lambda t: [logistic(t), 0]),
    "fed, then blown up": (
        {"x": "1 + x^2"},
        {},
        [0],
        [1, 1.5, 2],
        lambda t: [np.tan(t) if t < 2 else np.nan],
    ),
    "deep trough": (
        {"x": "-99*sin(t)*x"},
        REAL | {"kinds": {}},
        [1],
        range(8),
        lambda t: [np.exp(99 * np.cos(t) - 99)],
    ),
    "nearly fixed": (
        {"x": "60*sin(t)*x*(1 - x)"},
        REAL | {"kinds": {"x": "fraction"}},
        [0.1],
        [3, 2 * np.pi],
        lambda t: [logistic(60 - 60 * np.cos(t))],
    ),
    "a map": (
        {"x": "(2 + cos(pi*t))*y", "y": "x"},
        {"time": "discrete", "forcing_period": 2},
        [0, 1],
        range(5),
        lambda t: [t % 2 * 3 ** (t // 2 + 1), (1 - t % 2) * 3 ** (t // 2)],
    ),
    "pulses": (
        {"x": "-x"},
        {"forcing_period": 2, "pulses": [{"at": 1.5, "set": {"x": "3*x"}}, {"at": 0, "set": {"x": "x/2"}}]},
        [1],
        [1, 1.75, 3, 5],
        lambda t: [np.exp(-t) * 3 ** ((t + 0.5) // 2) / 2 ** (t // 2 + 1)],
    ),
    "many states": (
        {f"x{i}": f"x{i}*(1 - x{(i + 1) % 24})" for i in range(24)},
        {},
        [0.1] * 24,
        range(4),
        lambda t: [logistic(t)] * 24,
    ),
}


@pytest.mark.parametrize(("rates", "keys", "start", "times", "exact"), ORBITS.values(), ids=ORBITS)
def test_orbits_against_closed_forms(script, rates, keys, start, times, exact):
    study = Study(Model(rates, starts=dict.fromkeys(rates, (0.1, 0.9)), **keys))
    code = f"(model, ...given) => ({FOLLOW})(new Flow(model, []), ...given)"
    found = np.array(script.run(code, equations.described(study), start, [*times]), float)
    assert found == pytest.approx(np.array([exact(t) for t in times]), rel=1e-6, abs=0, nan_ok=True)
