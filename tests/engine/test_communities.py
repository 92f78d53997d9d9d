"""Random competitive Lotka-Volterra systems, whose stable rest states can be listed by linear algebra."""

from itertools import combinations

import numpy as np
import pytest

from ecokernels.codes import Kind
from engine import zoo
from engine.verdicts import along

AT_REST = Kind.CAPACITY | Kind.COEXISTENCE | Kind.EQUILIBRIUM


def stable_states(r, A):
    states = []
    for size in range(1, len(r) + 1):
        for present in map(list, combinations(range(len(r)), size)):
            x = np.zeros(len(r))
            x[present] = np.linalg.solve(A[np.ix_(present, present)], r[present])
            if x[present].min() > 0 and np.linalg.eigvals(np.diag(r - A @ x) - x[:, None] * A).real.max() < 0:
                states.append(x.tolist())
    return sorted(states)


@pytest.mark.parametrize(("n", "count", "strongest"), [(3, 200, 2.0), (12, 6, 1.2)])
def test_every_stable_state_and_no_other(n, count, strongest):
    random = np.random.default_rng(0)
    r, A = random.uniform(0.6, 1.4, (count, n)), random.uniform(0, strongest, (count, n, n))
    A[:, range(n), range(n)] = 1
    columns = {f"r{i}": r[:, i] for i in range(n)} | {
        f"a{i}_{j}": A[:, i, j] for i in range(n) for j in range(n)
    }
    ds = along(zoo.competition(n), **columns)
    for point in range(count):
        found = ds["mean"].values[point, ds.kind.values[point] & AT_REST > 0]
        np.testing.assert_allclose(sorted(found.tolist()), stable_states(r[point], A[point]), rtol=1e-8)
    assert (ds.n_attractors > 1).any()
