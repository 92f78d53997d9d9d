import numpy as np
import pytest

import ecosweep
from ecosweep.maps import refinement
from ecosweep.store.tiling import Tiling
from store.samples import contents, lose, study

WINDOW = {"nu": {"from": 1.25, "to": 1.55, "points": 36}, "C": {"from": 18, "to": 32, "points": 31}}


def refined(truth, halvings, block):
    """The map that refinement infers of a known one, and the share of it that was looked at."""
    inferred, computed, blocks = np.zeros_like(truth), np.zeros(truth.shape, bool), Tiling(truth.shape, block)
    for region in map(blocks.region, range(len(blocks))):
        result = refinement.refine(
            region, truth.shape, halvings, lambda i: {"signature": truth.ravel()[i, None]}
        )
        rows, computed[region] = result.sources(region)
        inferred[region] = result.results["signature"][rows, 0]
    return inferred, computed.mean()


def test_a_sliver_thinner_than_a_coarse_cell_is_followed_to_its_tip():
    x, y = np.ogrid[0:1:500j, 0:1:523j]
    border = 0.3 + 0.4 * x**2
    truth = (y > border).astype(np.uint16) + (y > border + 0.01 * x) + 4 * (np.hypot(x - 0.3, y - 0.8) < 0.1)
    inferred, share = refined(truth, 4, (128, 128))
    assert (inferred == truth).all() and share < 0.1


@pytest.mark.parametrize("shape", [(1,), (2,), (1000,), (1, 70), (3, 70), (33, 20, 17)])
@pytest.mark.parametrize("halvings", [1, 3, 7])
def test_a_flat_border_in_any_grid(shape, halvings):
    truth = (np.indices(shape).sum(axis=0) > sum(shape) / 2.7).astype(np.uint16)
    assert (refined(truth, halvings, refinement.block_shape(shape, halvings))[0] == truth).all()


def test_a_refined_map_agrees_with_brute_force_and_invents_no_number():
    coarse, brute = ecosweep.run(study(sweep=WINDOW, refine=2)), ecosweep.run(study(sweep=WINDOW))
    computed = coarse.computed.values
    assert 0.1 < computed.mean() < 0.7 and (brute.n_attractors > 1).any()
    for name in ("regime", "n_attractors", "g_crit"):
        np.testing.assert_array_equal(coarse[name], brute[name])
    for name in ("kind", "basin_fraction", "period", "exponent", "minimum", "mean", "maximum", "outcome"):
        np.testing.assert_array_equal(coarse[name].values[computed], brute[name].values[computed])
        np.testing.assert_array_equal(
            coarse[name].values[~computed], {"kind": 0, "outcome": -1}.get(name, np.nan)
        )


def test_a_refined_map_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(refinement, "BLOCK_POINTS", 256)
    source = study(sweep=WINDOW, refine=1, chunk=64)
    ecosweep.run(source, tmp_path)
    whole, untouched = contents(tmp_path), (tmp_path / "regime/c.0.0").stat().st_ino
    lose(tmp_path, "regime/c.3.2", "computed/c.4.0")
    assert ecosweep.status(tmp_path).chunks_done == 18
    ecosweep.run(source, tmp_path)
    assert contents(tmp_path) == whole and (tmp_path / "regime/c.0.0").stat().st_ino == untouched
