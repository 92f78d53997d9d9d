"""A quick slice of `benchmarks/trust.py`: generated models, start by start, against a plain integration."""

import pytest

from trust import check


# A web, a ratio-dependent predator in odd units, a short season, and a frequency.
@pytest.mark.filterwarnings("ignore:The rates keep")
@pytest.mark.parametrize("seed", [0, 44, 230, 274, 23, 67, 38, 82])
def test_no_start_disagrees_or_is_left_unresolved(seed):
    verdicts = [finding.verdict for _, finding in check(seed)]
    assert "disagree" not in verdicts and "settled" not in verdicts
    assert verdicts.count("agree") > 0.9 * len(verdicts)
