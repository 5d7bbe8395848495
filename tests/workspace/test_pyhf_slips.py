"""What pyhf builds a model from, although it looks like a slip, is fitted to pyhf's value with a warning."""

import copy

import pytest

import fakemodel as fm
from tests.helpers import modifier, plain, sample


def normsys(size):
    return modifier("norm", "normsys", {"hi": 1 + size, "lo": 1 - size})


def shapefactor_over_unequal_channels(spec):
    free = modifier("free", "shapefactor")
    spec["channels"][0]["samples"].append(sample("free", [5, 5], free))
    spec["channels"].append({"name": "Z", "samples": [sample("free", [100], free)]})
    spec["observations"].append({"name": "Z", "data": [104]})


def observation_without_a_channel(spec):
    spec["observations"].append({"name": "VR", "data": [7]})


def observation_twice(spec):
    spec["observations"].append({"name": "SR", "data": [40, 25]})


def modifier_twice(spec):
    spec["channels"][0]["samples"][1]["modifiers"].append(normsys(0.3))


def sample_twice(spec):
    spec["channels"][0]["samples"].append(sample("background", [25, 22], normsys(0.05)))


def channel_twice(spec):
    spec["channels"].append({"name": "SR", "samples": [sample("more", [4, 4])]})


def measurement_twice(spec):
    second = copy.deepcopy(spec["measurements"][0])
    second["config"]["parameters"] = [{"name": "norm", "fixed": True}]
    spec["measurements"].append(second)


def bin_without_an_error_freed(spec):
    spec["channels"][0]["samples"][1]["modifiers"].append(modifier("stat", "staterror", [0, 2]))
    spec["measurements"][0]["config"]["parameters"] = [{"name": "stat", "fixed": False}]


SLIPS = {
    shapefactor_over_unequal_channels: "unequal size",
    observation_without_a_channel: '"VR" has no channel',
    observation_twice: "listed twice",
    modifier_twice: "listed twice",
    sample_twice: "listed twice",
    channel_twice: "listed twice",
    measurement_twice: "listed twice",
    bin_without_an_error_freed: "100%",
}


@pytest.mark.parametrize("slip", SLIPS, ids=lambda slip: slip.__name__)
def test_same_as_pyhf_with_a_warning(slip, pyhf):
    spec = plain([8, 5], [sample("background", [30, 20], normsys(0.1))], [32, 19])
    slip(spec)
    stock = pyhf.Workspace(spec)
    result = fm.cls(spec, calculator="asymptotic")
    assert result.CLs == pytest.approx(
        pyhf.infer.hypotest(1.0, stock.data(stock.model()), stock.model()), rel=2e-3
    )
    assert any(SLIPS[slip] in text for text in result.warnings)


def test_a_shapefactor_of_one_bin_can_be_the_poi(pyhf):
    spec = plain([8], [sample("background", [30], normsys(0.1))], [32])
    expected = fm.cls(spec, calculator="asymptotic").CLs
    spec["channels"][0]["samples"][0]["modifiers"][0]["type"] = "shapefactor"
    assert fm.cls(spec, calculator="asymptotic").CLs == pytest.approx(expected)


def test_validate_has_a_line_for_each_file_and_refuses_what_is_too_large(cli):
    bins = 6001
    large = plain(
        [1] * bins, [sample("background", [9] * bins, modifier("s", "staterror", [1] * bins))], [9] * bins
    )
    fm.Workspace(large).save("large.json")
    fm.example("simple", output="good.json")
    result = cli("validate", "large.json", "good.json", status=1)
    assert result.stdout == "large.json: has errors\ngood.json: valid\n"
    assert "large.json: the model has 6,002 parameters" in result.stderr
