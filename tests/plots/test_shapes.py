"""Every plot on every shape of store: it draws, or says what it needs."""

import pytest

from ecosweep import InputError, plots
from ecosweep.queries import grid
from stored_results import result

AT_A_POINT = {
    "phase": lambda ds, at: plots.phase_plane(ds, at=at, starts=[]),
    "basins": lambda ds, at: plots.basins(ds, at=at, resolution=3),
    "series": lambda ds, at: plots.time_series(ds, at=at, t=5),
}
PLOTS = {
    "auto": lambda ds, at: plots.overview(ds, at=at, curves=False),
    "regions": lambda ds, at: plots.region_map(ds, at=at, curves=False),
    "period": lambda ds, at: plots.heat_map(ds, "period", at=at),
    "loss": lambda ds, at: plots.heat_map(ds, "loss_probability", state="V", at=at),
    "diagram": lambda ds, at: plots.diagram(ds, at=at, curves=False),
    **AT_A_POINT,
}
#: These take the same stores as the plot that they name.
LIKE = {
    "community": ("regions", lambda ds, at: plots.community_map(ds, at=at)),
    "orbit": ("diagram", lambda ds, at: plots.orbit_diagram(ds, at=at)),
}
PLOTS |= {name: draw for name, (_, draw) in LIKE.items()}
#: For each store, and how many of its axes are fixed: the plots that refuse, and their words.
NO_POINT = dict.fromkeys(AT_A_POINT, "no value for")
MAPS = ("regions", "period", "loss")
PLANE = NO_POINT | {"diagram": "a diagram has one axis"}
POINT = dict.fromkeys(MAPS, "single point") | {"diagram": "along one parameter"}
SHAPES = {
    ("point", 0): POINT,
    ("line", 0): NO_POINT,
    ("window", 0): PLANE,
    ("cube", 0): PLANE | dict.fromkeys(MAPS, "a map has two axes"),
    ("cube", 2): NO_POINT,
    ("table", 0): NO_POINT | {"diagram": r"needs a \[sweep\]"},
    ("table", 1): POINT,
    ("refined", 0): PLANE,
    ("refined", 1): NO_POINT,
    ("refined", 2): POINT,
    ("partial", 0): PLANE,
    ("partial", 1): NO_POINT,
    ("partial", 2): POINT,
}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(("store", "fixed"), SHAPES)
def test_it_draws_or_refuses_by_name(store, fixed, plot):
    ds = result(store)
    # The second value: inferred in the refined store, and not computed in the partial one.
    at = {axis: float(ds[axis][1]) for axis in grid.axes(ds)[:fixed]}
    if refusal := SHAPES[store, fixed].get(LIKE[plot][0] if plot in LIKE else plot):
        with pytest.raises(InputError, match=refusal):
            PLOTS[plot](ds, at)
    else:
        figure = PLOTS[plot](ds, at).figure
        figure.draw_without_rendering()
        assert figure.axes[0].has_data() and figure.axes[0].get_xlim()[0] < figure.axes[0].get_xlim()[1]
