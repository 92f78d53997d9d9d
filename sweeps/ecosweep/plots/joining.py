"""Joining the states found at neighbouring parameter values into branches."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: Neighbours that differ by more than this share of a state's size are not on one branch.
LARGEST_STEP = 0.3
#: The two ends at a fold are apart by about the square root of the parameter's step.
LARGEST_GAP = 0.12


@dataclass
class Branch:
    across: np.ndarray
    #: Over (point, coordinate).
    values: np.ndarray


def join(across: np.ndarray, values: np.ndarray, scale: np.ndarray) -> list[Branch]:
    """From (point, slot, coordinate) values, which are NaN in unused slots. The longest comes first."""
    from scipy.optimize import linear_sum_assignment

    lines: list[list[tuple[float, np.ndarray]]] = []
    open_lines: list[list[tuple[float, np.ndarray]]] = []
    for place, row in zip(across, values, strict=True):
        here = row[~np.isnan(row).any(axis=1)]
        ends = np.array([line[-1][1] for line in open_lines]).reshape(-1, len(scale))
        steps = np.abs((ends[:, None] - here[None]) / scale).max(axis=2)
        pairs = zip(*linear_sum_assignment(np.minimum(steps, LARGEST_STEP)), strict=True)
        continued = {new: open_lines[old] for old, new in pairs if steps[old, new] < LARGEST_STEP}
        open_lines = [continued.get(new, []) for new in range(len(here))]
        lines += [line for line in open_lines if not line]
        for line, value in zip(open_lines, here, strict=True):
            line.append((place, value))
    return [Branch(*map(np.array, zip(*line, strict=True))) for line in sorted(lines, key=len, reverse=True)]


def close_folds(branches: Sequence[Branch], across: np.ndarray, scale: np.ndarray) -> None:
    """Let two branches that end side by side, inside the window, meet halfway."""
    for end, (one, other) in itertools.product((0, -1), itertools.combinations(branches, 2)):
        gap = np.abs((one.values[end] - other.values[end]) / scale).max()
        if one.across[end] == other.across[end] != across[end] and 0 < gap < LARGEST_GAP:
            middle = (one.values[end] + other.values[end]) / 2
            for branch in (one, other):
                index = 0 if end == 0 else len(branch.across)
                branch.across = np.insert(branch.across, index, branch.across[end])
                branch.values = np.insert(branch.values, index, middle, axis=0)
