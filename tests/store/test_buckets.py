"""A store in a bucket of a real S3 server, on loopback."""

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import ecosweep
from store.samples import study


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "key": "dummy",
        "secret": "dummy",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"proxies": {}},
    }
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, "/dev/null")
    yield fsspec.filesystem("s3", **options)
    server.stop()


def test_a_bucket_is_used_but_never_made(s3):
    s3.mkdir("results")
    for url in ("s3://resluts/map.zarr", "s3://resluts"):
        with pytest.raises(ecosweep.InputError, match='no bucket "resluts"'):
            ecosweep.run(study(), url)
    assert s3.ls("", refresh=True) == ["results"]

    xr.testing.assert_equal(ecosweep.run(study(), "s3://results/map.zarr"), ecosweep.run(study()))
    s3.rm_file("results/map.zarr/period/c.0.0.0")
    with pytest.raises(ecosweep.InputError, match='variable "period"'):
        ecosweep.open("s3://results/map.zarr").load()
    assert ecosweep.status("s3://results/map.zarr").damaged == ("period",)
    assert ecosweep.run(study(), "s3://results/map.zarr").period.notnull().any()
