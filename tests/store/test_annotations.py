"""Text that goes into a store beside the results. Nothing here is computed."""

import pandas as pd
import pytest
import xarray as xr

import ecosweep
from ecosweep import InputError, Model, Study, registry
from ecosweep.store.location import Location
from ecosweep.store.store import Store


@pytest.fixture
def stored(tmp_path):
    def stored(study):
        Store.create(Location.of(tmp_path / "s.zarr"), registry.load(study))
        return ecosweep.open(tmp_path / "s.zarr")

    return stored


def test_text_columns_become_coordinates(stored, write, tmp_path):
    table = write("p.csv", 'Site name;nu;state;notes\nŽďár;1,5;WA;\n"a; b";2;;\n')
    study = Study("koehnke", points=table)
    ds = stored(study)
    assert ds.regime.Site_name.values.tolist() == ["Žďár", "a; b"]
    assert (ds.state_.values.tolist(), ds.state.values.tolist()) == (["WA", ""], ["U", "V"])
    assert list(study.points) == ["nu"]
    assert Study.from_dict(study.to_dict()) == study
    ds.sweep.to_netcdf(tmp_path / "s.nc")
    assert xr.load_dataset(tmp_path / "s.nc", engine="h5netcdf").Site_name[0] == "Žďár"


def test_a_data_frame_keeps_its_text(stored):
    frame = pd.DataFrame({"site": ["north", None], "nu": [1, 2]})
    study = Study("koehnke", points=frame)
    assert stored(study).site.values.tolist() == ["north", ""]
    assert study.replace(parameters={"nu": 1}).dims == ()
    with pytest.raises(InputError, match='Did you mean "gamma"'):
        Study("koehnke", points={"nu": [1], "gama": ["2*pi"]})
    with pytest.raises(InputError, match="site has 1"):
        Study("koehnke", points={"nu": [1, 2], "site": ["north"]})


def test_a_text_column_may_resemble_a_parameter_and_comes_back_with_the_study(stored, write):
    model = Model({"N": "r*N*(size - N)"}, parameters={"r": 1, "size": 2}, starts={"N": (0.1, 1)})
    study = Study(model, points=write("p.csv", "site,r\nnorth,1\nsouth,2\n"))
    assert stored(study).sweep.study.replace(budget=2).to_dict()["points"]["site"] == ["north", "south"]


def test_a_store_made_without_the_text_is_still_resumed(stored):
    stored(Study("koehnke", points={"nu": [1, 2]}))
    assert "site" not in stored(Study("koehnke", points={"nu": [1, 2], "site": ["north", "south"]}))


def labelled(labels):
    tables = Model.load("competition").to_dict() | {"quantities": {"half": "s/2"}, "labels": labels}
    return Study(Model.from_dict(tables), sweep={"s": [1, 2], "r_2": [3, 4]})


def test_labels_become_cf_attributes(stored):
    labels = {"s": "Overlap", "r": {"name": "Growth", "unit": "1/yr"}, "half": {"unit": "1"}}
    ds = stored(labelled(labels | {"N": {"unit": "kg/km²"}, "N_2": "Voles"}))
    assert ds.s.attrs == {"scale": "linear", "long_name": "Overlap"}
    assert (ds.r_2.long_name, ds.r_2.units, ds.half.units) == ("Growth (2)", "1/yr", "1")
    assert ds["mean"].state_long_name.values.tolist() == ["", "Voles", "", ""]
    assert set(ds.state_units.values) == {"kg/km²"}
    assert stored(labelled({})).s.long_name == "Overlap"


@pytest.mark.parametrize(
    ("labels", "complaint"),
    [
        ({"halve": "x"}, 'Did you mean "half"'),
        ({"s": {"units": "m"}}, 'Did you mean "unit"'),
        ({"s": {"unit": 1}}, "labels.s.unit must be text"),
        ({"s": "\x1b[0m"}, "control character"),
    ],
)
def test_a_wrong_label(labels, complaint):
    with pytest.raises(InputError, match=complaint):
        labelled(labels)
