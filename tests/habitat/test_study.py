import json
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecosweep
from ecosweep import cli, registry
from ecosweep.figures import khan_ghaleb
from ecosweep.figures.stores import Stores
from ecosweep.habitat import Flag, solve

SWEEP = "[sweep]\nq0 = [0.1, 1]\nalpha = [-0.1, 0.05, 0.3]\n"


def study(folder, text):
    path = folder / "disc.toml"
    path.write_text(f'problem = "habitat"\n{text}')
    return path


def command(*arguments):
    return cli.main([str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("habitat")
    assert command("run", study(folder, SWEEP), "--out", folder / "disc.zarr") == 0
    return folder / "disc.zarr"


def test_the_store_holds_the_reference_values_and_the_flags(store):
    ds = xr.open_zarr(store)
    assert ds["density"].dims == ("q0", "alpha", "r", "theta")
    paper = ds.sel(q0=0.1, alpha=[-0.1, 0.05])
    np.testing.assert_allclose(paper["edge"], [1.80607293, 1.87175581], atol=1e-8, rtol=0)
    np.testing.assert_allclose(paper["centre"], [1.92275997, 1.94930804], atol=1e-8, rtol=0)
    quarter = paper["density"].sel(r=1, theta=np.pi / 4, method="nearest")
    np.testing.assert_allclose(quarter, [1.82986203, 1.88825332], atol=1e-8, rtol=0)
    inflow, runaway = Flag.SOLVED | Flag.NEGATIVE_ATTACK, Flag.NEWTON_FAILED | Flag.NEGATIVE_ATTACK
    assert ds["flag"].values.tolist() == [[1, 1, inflow], [1, 1, runaway]]
    assert (ds["density"].isnull() == (ds["flag"] == runaway)).all()


def test_a_second_run_only_sums_up(store, capsys):
    assert command("run", store.with_suffix(".toml"), "--out", store) == 0
    printed = "".join(capsys.readouterr())
    assert "16.67%  newton_failed" in printed
    assert "33.33%  negative_attack" in printed
    assert "Nothing was left" in printed


def test_another_method_does_not_resume_the_store(store, tmp_path):
    with pytest.raises(ecosweep.InputError, match="method"):
        ecosweep.run(study(tmp_path, f'method = "collocation"\n{SWEEP}'), store)


def test_chunks_change_nothing(store, tmp_path):
    xr.testing.assert_equal(ecosweep.run(study(tmp_path, f"chunk = 1\n{SWEEP}")), xr.open_zarr(store))


def test_a_dask_cluster_gives_the_same_store(store, tmp_path):
    from dask.distributed import Client

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with Client(n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **local) as client:
        ds = ecosweep.run(study(tmp_path, f"chunk = 2\n{SWEEP}"), tmp_path / "s.zarr", client=client)
    xr.testing.assert_equal(ds, xr.open_zarr(store))


def test_more_threads_than_cores_finish(tmp_path):
    # In a process of its own, since a deadlock in JAX's thread pool would stop every later test.
    text = "chunk = 32\n[sweep]\nalpha = { from = -0.1, to = 0.1, points = 512 }"
    run = [sys.executable, "-m", "ecosweep", "run", study(tmp_path, text), "--out", tmp_path / "s.zarr"]
    subprocess.run([*run, "--workers", "16"], check=True, timeout=300)
    assert (xr.open_zarr(tmp_path / "s.zarr")["edge"].diff("alpha") > 0).all()


def test_a_table_of_points_by_collocation_at_chosen_places(tmp_path):
    (tmp_path / "sites.csv").write_text("alpha,q0\n0.05,0.1\n-0.2,0.5\n")
    ds = ecosweep.run(study(tmp_path, 'method = "collocation"\npoints = "sites.csv"\n[places]\nr = [0.3]'))
    u = solve([0.1, 0.5], [0.05, -0.2], method="collocation")
    np.testing.assert_allclose(ds["density"].sel(r=0.3), u(0.3, ds["theta"]), rtol=1e-12)
    assert float(ds["edge"][0]) == pytest.approx(1.869, abs=5e-4)
    assert ds["q0"].values.tolist() == [0.1, 0.5]


def test_a_study_without_a_sweep_is_one_point(tmp_path):
    ds = ecosweep.run(study(tmp_path, "[parameters]\nalpha = 0.1"), tmp_path / "one.zarr")
    assert float(ds["edge"]) == pytest.approx(1.89819617, abs=1e-8)


def test_query(store, tmp_path, capsys):
    assert command("query", store, "q0=0.1", "alpha=0.049", "r=0.9", "theta=0", "--json") == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["point"] == {"q0": 0.1, "alpha": 0.05}
    assert answer["density"] == [[pytest.approx(1.87905657, abs=1e-8)]]
    assert command("query", store, "q0=1", "alpha=0.3") == 0
    assert "no stable steady state" in capsys.readouterr().out
    assert command("query", store, "q0=1") == 2
    assert "no value for alpha" in capsys.readouterr().err
    assert command("query", store, "--csv", tmp_path / "all.csv") == 0
    table = pd.read_csv(tmp_path / "all.csv").set_index(["q0", "alpha"])
    assert table["edge"][0.1, 0.05] == pytest.approx(1.87175581, abs=1e-8)
    assert table["flag"][0.1, 0.3] == "solved+negative_attack"


def test_the_map_marks_exactly_the_flagged_points(store):
    figure = ecosweep.open(store).sweep.plot()
    marked = {each.get_label(): each.get_paths() for each in figure.axes[0].collections if each.get_hatch()}
    plt.close(figure)
    (inflow,), (runaway,) = marked.values()
    assert inflow.contains_points([(0.2, 0.29), (0.9, 0.29), (0.2, 0.05)]).tolist() == [True, False, False]
    assert runaway.contains_points([(0.2, 0.29), (0.9, 0.29)]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("q0=1", 0),
        ("q0=0.1 alpha=0.3", 0),
        ("--value residual", 0),
        ("q0=1 alpha=0.3", 2),
        ("--value period", 2),
    ],
)
def test_plot(store, tmp_path, arguments, code):
    assert command("plot", store, *arguments.split(), "--out", tmp_path / "u.png", "--dpi", 40) == code
    assert (tmp_path / "u.png").exists() == (code == 0)


def test_the_bundled_study_draws_the_paper_s_cases(tmp_path):
    figures = khan_ghaleb.figures(Stores(tmp_path), "khan-ghaleb")
    large_prey_at_the_rim = [line.get_ydata()[0] for line in figures["khan-ghaleb"].axes[0].lines]
    plt.close("all")
    assert large_prey_at_the_rim[::2][:2] == pytest.approx([1.89819617, 1.87175581], abs=1e-8)
    assert large_prey_at_the_rim[3] == pytest.approx(1.869, abs=5e-4)
    ds = xr.open_zarr(tmp_path / "khan-ghaleb.zarr")
    assert ((ds["flag"] == Flag.SOLVED) == (ds["alpha"] < 0.255)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sweep]\nalfa = [0]", 'sweep.alfa .* Did you mean "alpha"'),
        ("[sweep]\nq0 = [-1, 1]", "q0 .* must not be negative"),
        ('method = "collocation"\n[parameters]\nq0 = 0', "q0 must be positive"),
        ('method = "galerkin"', 'method must be "conformal" or "collocation"'),
        ("M = 100", "M counts collocation nodes"),
        ("N = 0.5", "N must be a whole number"),
        ("[places]\nr = [2]", "places.r must be from 0 to 1"),
        ("[starts]\ncount = 4", "starts is not a known key"),
    ],
)
def test_bad_studies(tmp_path, text, message):
    with pytest.raises(ecosweep.InputError, match=f"disc.toml: {message}"):
        registry.load(study(tmp_path, text))
