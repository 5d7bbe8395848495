import math

import numpy as np
import pytest

import fakemodel as fm
from tests.brute_force import matrix_weight
from tests.helpers import reference
from tests.random_workspaces import random_objects


def brute_rate(spec, shift=0.0):
    """The fake yield for >=2T and its variance, with ``shift`` sigma of the systematic "shared"."""

    def value(efficiency):
        size = efficiency["syst"]["shared"]
        return efficiency["value"] + shift * (
            (size["hi"] - size["lo"]) / 2 if isinstance(size, dict) else size
        )

    known = {
        c["name"]: (value(c["real_efficiency"]), value(c["fake_efficiency"])) for c in spec["categories"]
    }
    total = variance = 0
    for label, n in spec["observations"][0]["data"][0].items():
        real, fake = zip(*(known[word[:-2]] for word in label.split()))
        tight = [word[-1] == "T" for word in label.split()]
        weight = matrix_weight(real, fake, tight, lambda tight, fake: sum(tight) >= 2 and any(fake))
        total, variance = total + n * weight, variance + n * weight**2
    return total, variance


@pytest.mark.parametrize("sizes", [(1, 2), (3, 4), (2, 5)], ids=str)
def test_equals_the_inverted_kronecker_product(sizes):
    spec = random_objects(7, "tree", sizes, bins=1).to_dict()
    result = fm.fit(spec, "A")
    total, variance = brute_rate(spec)
    sources = result.breakdown.by_source
    assert result.fake_rate.value == pytest.approx(total)
    assert sources["data statistics"] == pytest.approx(math.sqrt(variance))
    assert sources["shared"] == pytest.approx(abs(brute_rate(spec, 1e-4)[0] - total) / 1e-4, rel=1e-3)
    assert result.fake_rate.up == pytest.approx(np.linalg.norm(list(sources.values())))


def test_a_negative_rate_is_reported_with_a_warning():
    result = fm.fit(reference("one_object"), "A")
    assert result.fake_rate.value == pytest.approx(-0.2)
    assert "negative fake yield" in result.warnings[0]


@pytest.mark.parametrize("method", "AB")
def test_breakdowns_add_up(method):
    result = fm.fit(fm.example("dilepton"), method, gof_toys=0)
    parts, rate = result.breakdown, result.fake_rate
    assert sum(entry.value for entry in parts.by_bin.values()) == pytest.approx(rate.value)
    assert sum(parts.by_makeup.values()) == pytest.approx(rate.value)
    assert np.linalg.norm(list(parts.by_source.values())) == pytest.approx(
        (rate.up + rate.down) / 2, rel=0.05
    )


def test_a_source_is_the_shift_that_moving_its_measurement_causes():
    spec = reference("uncertain_efficiencies")
    found = fm.fit(spec, gof_toys=0)
    settings = spec["measurements"][0]["config"]["parameters"]
    name = found.pulls[0].name
    settings.append({"name": name, "auxdata": [0.01]})
    moved = fm.fit(spec, gof_toys=0).fake_rate.value - found.fake_rate.value
    assert found.pulls[0].fake_rate_impact == pytest.approx(moved / 0.01, rel=0.01)
    assert found.breakdown.by_source[name] == abs(found.pulls[0].fake_rate_impact)
