import numpy as np
import pytest

import ecosweep
from ecosweep.language.expressions import evaluate
from store.samples import SMALL, contents


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and gives the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def rates():
    """A model's rates at a state, with its default parameters but for those given."""

    def rates(model, **values):
        found = evaluate(
            [state.rate for state in model.states.values()], {"t": 0.0, **model.parameters, **values}
        )
        return np.array(found, float)

    return rates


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
