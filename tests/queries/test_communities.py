"""Who survives: the query, the measure and the map."""

import numpy as np
import pytest

from ecokernels.codes import Kind
from ecosweep import InputError, Model, Study, plots
from ecosweep.plots.communities import COLOURS
from stored_results import blank, format_1, result


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def web(kept):
    """A line of points, each at rest with the survivors in its row of `kept`."""
    names = [f"sp{i}" for i in range(kept.shape[1])]
    rates = {name: f"{name}*(r - {name})" for name in names} | {"catch": names[0]}
    model = Model(rates, parameters={"r": 1}, starts=dict.fromkeys(rates, (0.1, 1)))
    ds = blank(Study(model, sweep={"r": np.arange(1, len(kept) + 1)}, starts=1, attractors=2))
    ds["regime"][:] = ds["kind"][:, 0] = Kind.EQUILIBRIUM.value
    ds["n_attractors"][:], ds["survives"][:, 0] = 1, np.c_[kept, np.ones(len(kept), bool)]
    return ds


def test_the_predator_survives_except_at_capacity():
    sweep = result("map").sel(nu=1.38).sweep
    assert sweep.community.chunks and sweep.community.dims == ("C", "attractor")
    assert sweep.community[:, :2].values.tolist() == [["U", ""], *[["U", "U+V"]] * 2, ["U", ""], ["U+V", ""]]
    assert sweep.measure("richness").values.tolist() == [1, 2, 2, 1, 2]
    np.testing.assert_array_equal(sweep.measure("richness", kind="capacity"), [1, 1, 1, 1, np.nan])


def test_a_store_of_format_1_has_communities_where_it_is_finished():
    sweep = format_1().sweep
    assert sweep.community[..., 0].values.tolist() == [["U", "U+V"], ["", ""]]
    np.testing.assert_array_equal(sweep.measure("richness"), [[2, 2], [np.nan, np.nan]])


def test_a_catch_is_no_survivor():
    ds = web(np.array([[0, 0, 0], [1, 0, 1]], bool))
    assert ds.sweep.community[:, 0].values.tolist() == ["none", "sp0+sp2"]
    assert ds.sweep.measure("richness").values.tolist() == [0, 2]
    assert ds.isel(state=slice(None, None, -1)).sweep.community[1, 0] == "sp0+sp2"


def test_without_populations_there_is_no_community():
    ds = blank(Study(Model({"x": "-x"}, starts={"x": (-1, 1)}, kinds={"x": "real"})))
    for ask in (lambda: ds.sweep.community, lambda: plots.community_map(ds)):
        with pytest.raises(InputError, match="no state here is a population"):
            ask()
    assert "community" not in ds.sweep.table()


def test_the_map_names_alternative_communities():
    ax = plots.community_map(result("map"), at={"nu": 1.38})
    labels, painted = legend(ax), ax.collections[0].get_array().ravel()
    assert [labels[i] for i in painted] == ["$U$", *["$U$ or $U$ + $V$"] * 2, "$U$", "$U$ + $V$"]


def test_the_legend_keeps_the_commonest_of_many_communities():
    # Of 24 species, the i-th is missing from i + 1 points.
    ds = web(np.repeat(~np.eye(20, 24, dtype=bool), np.arange(1, 21), axis=0))
    ax = plots.community_map(ds)
    named = len(COLOURS) - 1
    assert legend(ax) == [*(f"all but sp{19 - i}" for i in range(named)), f"{20 - named} others"]
    assert (ax.collections[0].get_array() == named).sum() == sum(range(1, 21 - named))
