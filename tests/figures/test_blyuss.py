"""Blyuss's extinction states and sample points, against Lambert's W and the paper's captions."""

import numpy as np
import pytest
from scipy.special import lambertw

import ecosweep
from ecosweep.figures.blyuss import NUMBERS, leading_eigenvalues
from paper_oracles import coarse


@pytest.mark.parametrize("name", ["blyuss-fig2", "blyuss-fig2-alpha"])
def test_fig2_maps_the_leading_eigenvalues_of_lamberts_roots(name):
    ds = coarse(name, 24)
    values = ds.sweep.study.parameters | {
        axis: ds[axis].broadcast_like(ds["regime"]) for axis in ds["regime"].dims
    }
    a, b, alpha = (np.asarray(values[key]) for key in ("a", "b", "alpha"))
    for found, branch in zip(leading_eigenvalues(ds), (0, -1), strict=True):
        w = lambertw(-2 * alpha * np.exp(-b * alpha / a) / a, branch)
        z = np.where(w.imag == 0, -b / a - w.real / alpha, np.nan)
        loss = a * z * np.exp(-alpha * z)
        expected = np.where(z > 0, np.maximum(1 - loss, loss - 2 * alpha * z), np.nan)
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_figs_4_and_5_have_the_papers_six_regions_in_order():
    regimes = [
        regime for name in ("blyuss-fig4", "blyuss-fig5") for regime in ecosweep.run(name).sweep.regime.values
    ]
    assert [NUMBERS[regime] for regime in regimes] == list("123456")
