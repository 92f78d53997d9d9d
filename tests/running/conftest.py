import pytest

import ecosweep
from store.samples import SMALL, contents


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def plain_store(small):
    store = small.with_suffix(".zarr")
    ecosweep.run(small, store, workers=1, device="cpu")
    return store


@pytest.fixture(scope="session")
def plain(plain_store):
    """The files of an undisturbed local run."""
    return contents(plain_store)


@pytest.fixture(autouse=True)
def only_the_cpu(request, monkeypatch):
    """Stores are compared to the byte, so the processes that a test starts must not pick a GPU."""
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("JAX_PLATFORMS", "cpu")
