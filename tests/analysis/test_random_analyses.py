"""The first seeds of ``python -m benchmarks random_analyses``."""

import pytest

from benchmarks.random_analyses.comparing import disagreements

SEEDS = range(24)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_analysis_agrees_with_the_event_loop_and_its_rewriting(seed):
    assert disagreements(seed) == []
