"""Patches, patch sets and combinations."""

import json

import pytest

import fakemodel as fm
from tests.helpers import dilepton, reference, single_bin


def signal_patch(size):
    return [{"op": "replace", "path": "/channels/0/samples/0/data", "value": [size]}]


def patch_set(pyhf, spec, sizes):
    metadata = {"description": "grid", "labels": ["mass"], "references": {"hepdata": "ins1234567"}}
    patches = [
        {"metadata": {"name": f"m{i}", "values": [100 * i]}, "patch": signal_patch(s)}
        for i, s in enumerate(sizes)
    ]
    grid = {
        "metadata": metadata | {"digests": {"sha256": pyhf.utils.digest(spec)}},
        "patches": patches,
        "version": "1.0.0",
    }
    pyhf.PatchSet(grid).verify(spec)
    return grid


def test_a_limit_for_each_point(pyhf):
    spec = single_bin(3, 1.9, 0.5)
    grid = patch_set(pyhf, spec, [1.0, 2.0, 4.0])
    result = fm.limit(spec, patch=grid)
    assert fm.limit(spec, patch=pyhf.PatchSet(grid)) == result
    assert fm.limit(spec, patch=pyhf.PatchSet(grid)["m2"]) == result.points[2].limit
    assert len(fm.plots.cls_scan(result).axes[0].get_xticks()) == 3
    assert [p.limit.CLs.observed for p in result.points] == pytest.approx(
        [5.5999, 2.79995, 1.39997], rel=1e-4
    )
    assert [p.values for p in result.points] == [{"mass": 0}, {"mass": 100}, {"mass": 200}]
    assert (
        fm.limit(spec, patch=grid, patch_name="m1")
        == result.points[1].limit
        == fm.limit(spec, patch=signal_patch(2.0))
    )
    with pytest.raises(fm.InputError, match="choose one with --patch-name"):
        fm.fit(spec, patch=grid)
    with pytest.raises(fm.InputError, match="made for another workspace"):
        fm.limit(single_bin(4, 1.9, 0.5), patch=grid)


def test_a_failed_point_leaves_the_others_and_fails_the_command(pyhf, cli, tmp_path):
    spec = single_bin(3, 1.9, 0.5)
    (tmp_path / "ws.json").write_text(json.dumps(spec))
    (tmp_path / "grid.json").write_text(json.dumps(patch_set(pyhf, spec, [0.0, 1.0])))
    first, second = cli("limit", "ws.json", "--patch", "grid.json", "--json", status=1)["points"]
    assert first["limit"] is None
    assert "no positive yield" in first["error"]
    assert second["limit"]["CLs"]["observed"] == pytest.approx(5.5999, rel=1e-4)


def test_a_patch_that_does_not_apply_is_named():
    with pytest.raises(fm.InputError, match='operation 0 at "/channels/5"'):
        fm.fit(reference("simple"), patch=[{"op": "remove", "path": "/channels/5"}])


def test_combining_plain_workspaces_equals_pyhf(pyhf):
    left = pyhf.Workspace(single_bin(30, 25, 3, 5))
    right = pyhf.Workspace(single_bin(12, 14, 2, 3)).rename(channels={"SR": "other"}, modifiers={"b": "c"})
    theirs = pyhf.Workspace.combine(left, right, join="outer")
    model = theirs.model()
    ours = fm.cls(fm.combine(dict(left), dict(right)), mu=2, calculator="asymptotic")
    assert ours.CLs == pytest.approx(pyhf.infer.hypotest(2, theirs.data(model), model), abs=1e-4)


def test_combining_object_channels_with_different_categories():
    first = dilepton({"a:L b:L": 40, "a:T b:L": 9, "a:T b:T": 2})
    second = json.loads(json.dumps(reference("harder")).replace('"SR"', '"other"'))
    both = fm.combine(first, second)
    assert len(both["categories"]) == 10
    assert fm.fit(both, "A").fake_rate.value == pytest.approx(
        sum(fm.fit(w, "A").fake_rate.value for w in (first, second))
    )
    rise = [fm.scan(w, values=[2, 6]).delta_nll for w in (both, first, second)]
    assert rise[0][1] - rise[0][0] == pytest.approx(sum(b - a for a, b in rise[1:]), abs=1e-5)
    with pytest.raises(fm.InputError, match="in more than one workspace"):
        fm.combine(first, first)
