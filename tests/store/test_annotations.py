"""Text that goes into a store beside the results. Nothing here is computed."""

import pandas as pd
import pytest
import xarray as xr

import ecosweep
from ecosweep import InputError, Model, Study, registry
from ecosweep.store.location import Location
from ecosweep.store.store import Store
from store.samples import contents
from stored_results import FILES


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


def test_a_rerun_brings_the_names_up_to_date(stored, tmp_path):
    def rerun(**texts):
        ds = stored(Study("koehnke", points={"nu": [1, 2], **texts}))
        xr.testing.assert_identical(ds, xr.open_zarr(tmp_path / "s.zarr", consolidated=False))
        return {name: ds[name].values.tolist() for name in ds.regime.coords if name not in ("point", "nu")}

    assert rerun() == {}
    for texts in ({"site": ["nroth", "south"]}, {"site": ["north", "south"]}, {"place": ["a", "b"]}):
        assert rerun(**texts) == texts
    before = contents(tmp_path)
    assert rerun() == rerun(**texts) == texts and contents(tmp_path) == before
    assert not (tmp_path / "s.zarr" / "site").exists()
    (tmp_path / "s.zarr" / "place" / "c.0").unlink()
    assert rerun() == {} and rerun(**texts) == texts


def test_numbered_sites(stored, write, tmp_path):
    with pytest.raises(InputError, match=r'ids = \["site"\]'):
        Study("koehnke", points=FILES / "numbered-sites.csv")
    study = Study("koehnke", points=FILES / "numbered-sites.csv", ids=["site"])
    frame = pd.read_csv(FILES / "numbered-sites.csv")
    assert (
        study == Study("koehnke", points=frame, ids=["site"]) == study.replace(points=frame.set_index("site"))
    )
    ds = stored(study)
    assert (
        ds.site.values.tolist() == ds.sweep.table()["site"].tolist() == [101, 102] and ds.sweep.study == study
    )
    table = write("p.csv", "Plot,X,nu,C\n007,0.0,1.38,24.3\n1.10,0.0,1,30\n")
    ds = stored(Study("koehnke", points=table, ids=["plot", "X"]))
    assert (ds["plot"].values.tolist(), ds["X"].values.tolist()) == (["007", "1.10"], [0, 0])
    assert study.replace(sweep={"nu": [1]}).dims == ("nu",)
    for ids, complaint in ((["sight", "site"], 'Did you mean "site"'), (["nu"], "is a parameter")):
        with pytest.raises(InputError, match=complaint):
            Study("koehnke", points=frame, ids=ids)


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
    ds = stored(labelled({"s": "Niche overlap", "N_1": "Hares"}))
    assert ds.s.long_name == ds.sweep.study.model.labels["s"]["name"] == "Niche overlap"
    assert ds.state_long_name[0] == "Hares" and "state_units" not in ds and "units" not in ds.half.attrs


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
