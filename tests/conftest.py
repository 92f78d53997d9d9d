import numpy as np
import pytest

from ecosweep.expressions import evaluate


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
