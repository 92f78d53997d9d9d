"""Diagrams, phase planes, basins and time series, against closed forms and published values."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.path import Path
from PIL import Image

import ecosweep
from ecosweep import InputError, Study, plots
from ecosweep.cli import main
from ecosweep.plots import clock, diagrams
from stored_results import result, store, unstarted

#: The catch rate at which the predators just replace themselves.
G = 13.26133256


def catch_rate(U, nu=1.38, C=24.3):
    return U / (1 + (U / C) ** nu)


def lines(ax, label):
    """The lines that look like the one with this label."""
    (first,) = (line for line in ax.lines if line.get_label() == label)

    def look(line):
        return line.get_color(), line.get_linestyle(), line.get_marker(), line.get_markerfacecolor()

    return [line.get_xydata() for line in ax.lines if look(line) == look(first)]


def test_the_diagram_has_branches_and_envelopes():
    _, ax = plt.subplots()
    assert plots.diagram(result("line"), "U", ax=ax, curves=False) is ax
    for label, stable in (("stable equilibrium", True), ("unstable equilibrium", False)):
        C, U = np.vstack(lines(ax, label)).T
        at_capacity, inside = np.isclose(U, 75), (U > 0) & ~np.isclose(U, 75)
        assert at_capacity.any() and inside.any()
        np.testing.assert_allclose(catch_rate(U[inside], 1, C[inside]), G, rtol=1e-6)
        assert ((C[at_capacity] < 16.10984) == stable).all() and ((C[inside] < 21.18443) == stable).all()
    envelope = next(each for each in ax.collections if each.get_label().startswith("cycle"))
    C, U = envelope.get_paths()[0].vertices.T
    assert C.min() > 21.18443 and U[C == 30].min() == pytest.approx(2.043e-4, rel=1e-2)


def test_the_phase_plane_of_the_paradox():
    _, ax = plt.subplots()
    assert plots.phase_plane(result("map"), ax=ax, at={"nu": 1.38, "C": 24.3}) is ax
    np.testing.assert_allclose(catch_rate(np.vstack(lines(ax, "$V$ nullcline"))[:, 0]), G, rtol=1e-4)
    U, V = np.vstack(lines(ax, "$U$ nullcline")).T
    response = 118.7 * 600.7 * catch_rate(U) / (118.7 * catch_rate(U) + 600.7)
    np.testing.assert_allclose(V, (4.05 * U - 0.054 * U**2) / response, atol=1e-4)
    (cycle,) = lines(ax, "cycle")
    assert (cycle[:, 0].min(), cycle[:, 0].max()) == pytest.approx((32.016, 41.995), rel=1e-3)
    np.testing.assert_allclose(lines(ax, "stable equilibrium")[0], [[75, 0]], atol=1e-6)
    saddle = lines(ax, "saddle")[0][-1]
    assert catch_rate(saddle[0]) == pytest.approx(G)
    for label in ("saddle's stable manifold", "saddle's unstable manifold"):
        assert [pytest.approx(saddle, rel=1e-3)] * 2 == [branch[0] for branch in lines(ax, label)]
    # One unstable branch winds on to the cycle, and the other runs to the capacity.
    assert sorted(branch[-1, 0] > 74 for branch in lines(ax, "saddle's unstable manifold")) == [False, True]


def test_the_basins_border_is_the_saddles_stable_manifold():
    ds, window = result("point"), {"xlim": (1, 75), "ylim": (0.005, 0.3)}
    _, ax = plt.subplots()
    assert plots.basins(ds, ax=ax, resolution=24, **window) is ax
    corners = ax.collections[0].get_coordinates()
    starts, fates = (corners[1:, 1:] + corners[:-1, :-1]) / 2, ax.collections[0].get_array()
    one, other = lines(plots.phase_plane(ds, starts=[], **window), "saddle's stable manifold")
    inside = Path(np.vstack([one[::-1], other])).contains_points(starts.reshape(-1, 2))
    assert 0.1 < inside.mean() < 0.9
    np.testing.assert_array_equal(fates.ravel() == 1, inside)
    assert [text.get_text().split(":")[0] for text in ax.get_legend().get_texts()] == ["capacity", "cycle"]


def test_a_cycle_that_crawls_past_a_saddle_is_drawn_whole():
    (cycle,) = lines(plots.phase_plane(ecosweep.run("koehnke-figc7"), starts=[]), "cycle")
    assert cycle[:, 0].min() < 1 and cycle[:, 0].max() > 74
    np.testing.assert_allclose(cycle[0], cycle[-1], rtol=1e-2)


def test_a_time_series_has_the_published_period():
    _, ax = plt.subplots()
    assert plots.time_series(result("table"), "V", ax=ax, at={"point": 0}, starts=[(30, 0.1)], t=300) is ax
    t, V = ax.lines[0].get_xydata().T
    rising = np.flatnonzero((V[:-1] < 0.05) & (V[1:] >= 0.05))
    assert (t[0], V[0], t[-1]) == (0, 0.1, 300)
    assert np.diff(t[rising])[-1] == pytest.approx(52.682207, abs=0.5)


def test_a_time_series_reaches_an_attractor_that_no_start_did():
    ds = ecosweep.run(Study("koehnke", parameters={"C": 24.3}, starts=[{"U": 70, "V": 0.01}]))
    assert list(ds["basin_fraction"][:2]) == [1, 0]
    ends = sorted(line.get_ydata()[-1] for line in plots.time_series(ds, "U").lines if len(line.get_ydata()))
    assert 32 < ends[0] < 42 and ends[1] == pytest.approx(75, rel=1e-2)


@pytest.mark.parametrize("K", [1.96, 1.92])
def test_the_turns_of_a_long_transient_can_be_told_apart(K):
    """Beside the Hopf point at K = 33/17 the approach takes over a hundred turns, of 14 time units each."""
    ds = ecosweep.run(Study("rosenzweig-macarthur", parameters={"K": K}))
    ax = plots.time_series(ds, "N")
    t, N = ax.lines[0].get_xydata().T
    peaks = t[1:-1][(N[1:-1] > N[:-2]) & (N[1:-1] > N[2:])]
    widths = np.diff(ax.transData.transform(np.c_[peaks, peaks])[:, 0]) / ax.bbox.width
    assert len(peaks) > 100 and (widths[:4] > 0.02).all() and "scale changes" in ax.get_xlabel()
    if K > 33 / 17:
        assert (widths[-4:] > 0.04).all() and np.diff(peaks)[-1] == pytest.approx(
            float(ds["period"][0]), rel=0.05
        )
    else:
        assert N[-1] == pytest.approx(8 / 17, abs=0.02)
    assert plots.time_series(ds, "N", t=t[-1]).get_xscale() == "linear"


def test_a_short_transient_keeps_an_even_time_axis():
    assert plots.time_series(result("table"), at={"point": 0}).get_xscale() == "linear"


def test_the_diagrams_of_all_states_share_one_search(monkeypatch):
    sizes, search = [], diagrams.equilibria
    monkeypatch.setattr(diagrams, "equilibria", lambda ds: sizes.append(ds.sizes["C"]) or search(ds))
    ax = result("line").sweep.plot(curves=False).axes[1]
    assert sum(sizes) < diagrams.FINE_POINTS / 2
    # The branch still ends within a fine step of the Hopf point.
    assert np.vstack(lines(ax, "stable equilibrium"))[:, 0].max() == pytest.approx(21.18443, rel=1.1e-3)


def test_a_state_without_an_extent_is_drawn_only_when_asked():
    """So the store holds a state that only counts."""
    ds = result("line").compute()
    ds = ds.assign({name: ds[name].where(ds["state"] != "U") for name in ("minimum", "mean", "maximum")})
    _, branches = ds.sweep.plot(curves=False).axes
    assert (
        branches.get_ylabel() == "$V$"
        and "cycle, least to greatest" in branches.get_legend_handles_labels()[1]
    )
    with pytest.raises(InputError, match="U only counts"):
        plots.diagram(ds, "U", curves=False)
    (series,) = ds.sweep.plot(at={"C": 30}).axes
    assert series.get_ylabel() == "$V$" and "not yet settled" not in series.get_title()
    assert plots.time_series(ds, "U", at={"C": 30}, t=1).get_ylabel() == "$U$"


def test_a_sudden_start_is_stretched():
    time = np.r_[0, np.geomspace(1e-2, 1e5, 400)]
    assert clock.breaks([(time, np.exp(-time), 0)], 1e5) == pytest.approx([10 * np.log(2)], rel=0.05)
    assert clock.breaks([(time, np.exp(-time / 1e4), 0), (time, np.ones_like(time), 0)], 1e5) == []


def test_a_point_without_numbers_is_computed_for_its_plot():
    ax = plots.phase_plane(result("partial"), at={"nu": 1, "C": 18}, starts=[])
    np.testing.assert_allclose(lines(ax, "stable equilibrium")[0][0, 0], 18 * G / (18 - G), rtol=1e-6)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.phase_plane(result("map")), "no value for nu, C"),
        (lambda: plots.phase_plane(result("point"), xlim=(5, 1)), "the smaller first"),
        (lambda: plots.phase_plane(result("point"), x="W"), "not a state"),
        (lambda: plots.basins(result("point"), resolution=10**6), "resolution must be"),
        (lambda: plots.diagram(result("map")), "fix the rest"),
        (lambda: plots.diagram(result("table")), "needs a .sweep."),
        (lambda: plots.region_map(result("point")), "single point"),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("partial", ""),
        ("table", ""),
        ("line", "--no-curves"),
        ("point", ""),
        ("cube", "--type regions m=1 --x C --no-curves"),
        ("window", "--value period --log"),
        ("map", "--value basin_fraction --kind cycle"),
        ("map", "nu=1.38 --type diagram --state V --no-curves"),
        ("map", "nu=1.38 C=24 --type phase --start U=30,V=0.1 --time 50"),
        ("table", "point=2 --type basins --resolution 8 --ylim 0.1 0.2"),
        ("point", "--type series --state V"),
    ],
)
def test_every_plot_from_the_shell(name, words, tmp_path):
    assert main(["plot", store(name), *words.split(), "--out", str(tmp_path / "a.png"), "--dpi", "40"]) == 0
    assert len(Image.open(tmp_path / "a.png").convert("RGB").getcolors(10**6)) > 20
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out a.docx", "must end in one of"),
        ("--out absent/a.png", "a folder that exists"),
        ("--out a.png --time 5", "--time goes with --type phase or series"),
        ("--out a.png --value perod", 'Did you mean "period"'),
        ("--out a.png --type phase nu=1.38 C=99", "outside the sweep"),
    ],
)
def test_the_shell_refuses_with_exit_code_2(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", store("map"), *words.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "across"), [("point", "$U$"), ("line", "$C$"), ("window", "$ν$")])
def test_the_default_plot_on_given_axes(name, across):
    _, ax = plt.subplots()
    assert result(name).sweep.plot(ax=ax, curves=False) is ax and ax.get_xlabel() == across


@pytest.mark.parametrize("sweep", [{"C": [20, 25, 30]}, {"nu": [1, 2], "C": [20, 30]}])
def test_a_store_that_has_not_begun_is_drawn(sweep, tmp_path):
    figure = unstarted(Study("koehnke", sweep=sweep), tmp_path / "empty.zarr").sweep.plot()
    assert "not computed" in figure.axes[0].get_legend_handles_labels()[1]


def test_a_pendulums_angle_is_wrapped_and_its_saddle_feeds_both_attractors():
    ax = plots.phase_plane(ecosweep.run(Study.load("pendulum").replace(starts=16)), starts=[])
    for line in ax.lines:
        assert np.nanmax(abs(line.get_xdata() - np.pi / 6)) < np.pi + 1
    ends = sorted(branch[-1, 1] for branch in lines(ax, "saddle's unstable manifold"))
    assert ends == pytest.approx([0, 5], abs=0.3)
    np.testing.assert_allclose(lines(ax, "saddle")[0], [[5 * np.pi / 6, 0]], atol=1e-6)


@pytest.mark.parametrize("start", [{"U": 70, "V": 0.2}, (70, 0.2)])
def test_one_start_needs_no_list(start):
    ax = plots.time_series(result("point"), "U", starts=start, t=1)
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([70])
