import math

import numpy as np
import pytest

from ecosweep.store.tiling import Tiling, flat_indices, tile_shape


@pytest.mark.parametrize("seed", range(30))
def test_tiles_cover_a_grid_once_and_nest(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(1, 20, size=seed % 4).tolist())
    few, many = sorted(random.integers(1, 300, size=2).tolist())
    blocks = Tiling(shape, tile_shape(shape, many))
    chunks = Tiling(shape, tile_shape(blocks.tile, few))
    assert math.prod(chunks.tile) <= few and math.prod(blocks.tile) <= many
    points = [flat_indices(chunks.region(number), shape) for number in range(len(chunks))]
    assert sorted(np.concatenate(points)) == list(range(math.prod(shape)))
    for number, inside in enumerate(points):
        (holder,) = blocks.holding(chunks, np.array([number]))
        assert np.isin(inside, flat_indices(blocks.region(holder), shape)).all()
        assert chunks.points(np.array([number])) == len(inside)
