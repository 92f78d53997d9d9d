"""A quick slice of `benchmarks/trust.py`: generated models, start by start, against a plain integration."""

import pytest

import ecosweep
from ecosweep.verification.report import findings
from trust import check
from trust_models import generate


# A web, a ratio-dependent predator in odd units, a short season, a frequency, and a game with a winner.
@pytest.mark.filterwarnings("ignore:The rates keep")
@pytest.mark.parametrize("seed", [0, 44, 230, 274, 23, 67, 38, 82, 122])
def test_no_start_disagrees_or_is_left_unresolved(seed):
    verdicts = [finding.verdict for _, finding in check(seed)]
    assert "disagree" not in verdicts and "settled" not in verdicts
    assert verdicts.count("agree") > 0.9 * len(verdicts)


def test_a_start_of_a_food_chain_keeps_its_course_to_one_of_two_cycles():
    study = generate(260)
    ds = ecosweep.run(study.replace(sweep={"b": study.axes["b"][:1]}))
    assert ds.n_attractors == 2 and {finding.verdict for _, finding in findings(ds, 16)} == {"agree"}
