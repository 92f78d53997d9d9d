"""`ecosweep reproduce`, as a draft of every figure."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from PIL import Image

from ecosweep import Study
from ecosweep.cli import main
from ecosweep.figures import FIGURES, choose
from ecosweep.plots import style

REGION_MAPS = ["koehnke-fig3", "koehnke-fig4", "koehnke-allee", "blyuss-fig3a", "blyuss-fig3b", "blyuss-band"]
REGION_MAPS += ["pribylova", "pribylova-bounded"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_drawn_beside_its_store(name, tmp_path):
    assert main(["reproduce", name, "--out", str(tmp_path), "--points", "6"]) == 0
    pixels = np.asarray(Image.open(tmp_path / f"{name}.png").convert("RGB"))
    assert (pixels < 255).any(axis=2).mean() > 0.02 and (tmp_path / f"{name}.png").stat().st_size < 200_000
    ds = xr.open_zarr(tmp_path / f"{name}.zarr")
    if name in REGION_MAPS:
        for regime in ds.sweep.areas().index:
            colour = np.round(255 * np.array(to_rgb(style.COLOURS[regime])))
            assert (pixels == colour).all(axis=2).mean() > 0.001, regime


@pytest.mark.parametrize("name", REGION_MAPS)
def test_region_maps_are_of_full_size(name):
    study = Study.load(name)
    assert study.shape == (256, 256) and study.n_starts >= 16


def test_a_second_call_draws_from_the_store(tmp_path, capsys):
    words = ["reproduce", "koehnke-fig1", "--out", str(tmp_path / "new folder")]
    assert main(words) == 0
    chunks = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("c.*")}
    assert main([*words, "--format", "pdf"]) == 0
    assert chunks and chunks == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("c.*")}
    assert (tmp_path / "new folder" / "koehnke-fig1.pdf").read_bytes().startswith(b"%PDF")


def test_a_retouched_picture_is_kept(tmp_path):
    (tmp_path / "koehnke-fig1.png").write_bytes(b"retouched")
    assert main(["reproduce", "koehnke-fig1", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "koehnke-fig1.png.~1~").read_bytes() == b"retouched"


def test_names():
    assert choose([]) == list(FIGURES)
    assert choose(["blyuss-fig3", "Blyuss-Fig3A"]) == ["blyuss-fig3a", "blyuss-fig3b"]
    assert len(choose(["koehnke"])) == 9


def test_bad_input_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    for words, message in (
        (["koehnke-fig3", "konke-fig4", "--out", str(tmp_path)], 'Did you mean "koehnke-fig4"'),
        (["--points", "1", "--out", str(tmp_path)], "--points must be at least 2"),
        (["--out", str(tmp_path / "file")], "must be a local folder"),
    ):
        assert main(["reproduce", *words]) == 2
        assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
