"""A refined Köhnke map against brute force: the share integrated, the time, and the agreement.

python benchmarks/refine.py [--points 4096] [--refine 4] [--sample 50000] [--out STORE]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import ecosweep


def samples(bistable: np.ndarray, size: int, reach: int) -> dict[str, np.ndarray]:
    """Flat indices. Whole lines cross every sliver, whether or not the refined map has found it."""
    random, side = np.random.default_rng(0), len(bistable)
    grid = np.arange(bistable.size).reshape(bistable.shape)
    lines = random.choice(side, min(max(size // (2 * side), 1), side), replace=False)
    near = np.flatnonzero(ndimage.maximum_filter(bistable, 2 * reach + 1))
    return {
        "anywhere": random.choice(grid.size, min(size, grid.size), replace=False),
        "whole rows and columns": np.union1d(grid[lines], grid[:, lines]),
        "in and beside the bistable regions": random.choice(near, min(size, near.size), replace=False),
    }


def measure(args: argparse.Namespace, out: Path) -> None:
    window = ecosweep.Study.load("koehnke-fig3")
    sweep = {
        name: {"from": axis[0], "to": axis[-1], "points": args.points} for name, axis in window.axes.items()
    }
    study = window.replace(sweep=sweep, refine=args.refine)

    began = time.perf_counter()
    ds = ecosweep.run(study, out, progress=True)
    seconds, size = time.perf_counter() - began, sum(path.stat().st_size for path in out.rglob("c.*"))
    regime, computed, bistable = (
        ds.regime.values.ravel(),
        ds.computed.values.ravel(),
        ds.n_attractors.values > 1,
    )
    print(
        f"\nIntegrated {computed.mean():.2%} of {study.size:,} points in {seconds:.0f} s; {size / 1e6:.0f} MB"
    )

    for name, indices in samples(bistable, args.sample, reach=4).items():
        values = study.values_at(indices)
        brute = ecosweep.run(
            window.replace(points={axis: values[axis] for axis in study.axes}), progress=False
        )
        wrong = int((brute.regime.values != regime[indices]).sum())
        print(
            f"{name}: {1 - wrong / len(indices):.4%} agree ({wrong} of {len(indices):,} differ; "
            f"{(~computed[indices]).sum():,} inferred, {int((brute.n_attractors > 1).sum()):,} bistable)"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=4096, help="along each axis")
    parser.add_argument("--refine", type=int, default=4)
    parser.add_argument("--sample", type=int, default=50_000, help="points in each of the three samples")
    parser.add_argument("--out", type=Path, help="keep the store here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(args, args.out or Path(folder, "refined.zarr"))


if __name__ == "__main__":
    main()
