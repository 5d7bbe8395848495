"""The first seeds of ``python -m benchmarks random_analyses``."""

import pytest

from benchmarks.random_analyses.comparing import disagreements

# 546: a side of a systematic that differs from the nominal by rounding. 1168: a cut on tight objects in a blind region.
# 1503: efficiencies that pull the weights of a sparse bin below 0.
SEEDS = [*range(24), 546, 1168, 1503]


@pytest.mark.filterwarnings("error:invalid value:RuntimeWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_analysis_agrees_with_the_event_loop_and_its_rewriting(seed):
    assert disagreements(seed) == []
