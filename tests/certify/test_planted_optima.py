"""In any units, a planted optimum passes and a wrong point fails. The benchmark `verdicts` runs more."""

import pytest
from hypothesis import given, settings, strategies as st

from benchmarks.problems.planted import KINDS, trials


@pytest.mark.parametrize("kind", KINDS)
def test_verdicts_over_twelve_decades(kind):
    labels = set()

    @settings(max_examples=2 if kind == "nonconvex" else 5)
    @given(st.integers(0, 10**6))
    def verdicts_are_true(seed):
        for label, certificate in trials(kind, seed, count=1):
            labels.add(label)
            assert certificate.ok == (label in ("optimum", "blurred")), (label, certificate.reasons)

    verdicts_are_true()
    assert labels > {"optimum", "blurred"}
