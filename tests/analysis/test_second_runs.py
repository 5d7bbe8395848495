"""A run that reuses what an earlier one kept gives what a fresh run gives."""

import copy
import json
from pathlib import Path

import pytest

import fakemodel as fm
from fakemodel.analysis.counting import files
from fakemodel.commands.analyses.fitting import ResultSteps
from tests.analysis.small_analyses import TT, WZ, analysis, in_empty_folder, region, run, simulation

pytestmark = in_empty_folder
SYSTEMATICS = [
    {
        "name": "tilt",
        "samples": ["wz"],
        "up": {"weight": "1 + met / 900"},
        "down": {"weight": "1 - met / 999"},
    },
    {"name": "scale", "up": {"columns": {"met": "met * 0.97"}}},
    {"name": "theory", "samples": ["wz"], "up": 1.1, "down": 0.9},
]


def first_analysis():
    regions = [
        region("CR", [0, 30, 60, 100], cut="met < 100"),
        region("SR", [100, 150, 200], cut="met >= 100"),
    ]
    signal = simulation("w", TT, role="signal", cross_section=0.3)
    return analysis(simulation("wz", WZ), signal, regions=regions, systematics=copy.deepcopy(SYSTEMATICS))


def flat(value, path=""):
    if not isinstance(value, dict | list):
        return {path: round(value, 6) if isinstance(value, float) else value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {key: own for name, item in items for key, own in flat(item, f"{path}/{name}").items()}


def counted_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


# The edit, and whether it takes the events or the fits again.
EDITS = {
    "nothing": (lambda keys: None, False, False),
    "a label": (lambda keys: keys["samples"][1].update(label="$WZ$", colour="red"), False, False),
    "a region's label": (lambda keys: keys["regions"][0].update(label="Low"), False, False),
    "merged bins": (lambda keys: keys["regions"][0]["bins"].update(edges=[0, 60, 100]), False, True),
    "a region's name": (lambda keys: keys["regions"][0].update(name="low"), False, True),
    "a size": (lambda keys: keys["systematics"][2].update(up=1.3), False, True),
    "a cross section": (lambda keys: keys["samples"][1].update(cross_section=1.2), False, True),
    "one systematic fewer": (lambda keys: keys["systematics"].pop(0), False, True),
    "a new edge": (lambda keys: keys["regions"][0]["bins"].update(edges=[0, 45, 100]), True, True),
    "another weight": (lambda keys: keys["systematics"][0]["up"].update(weight="1.2"), True, True),
}


@pytest.mark.parametrize("name", EDITS)
def test_a_second_run_equals_a_fresh_one(name, monkeypatch):
    edit, reads_again, fits_again = EDITS[name]
    path = Path(first_analysis())
    run(path, cache="kept")
    keys = json.loads(path.read_text())
    edit(keys)
    path.write_text(json.dumps(keys))
    fresh = run(path)
    reads = counted_calls(monkeypatch, files, "_count_file")
    fits = counted_calls(monkeypatch, ResultSteps, "start")
    second = run(path, cache="kept")
    assert flat(second.to_dict()) == flat(fresh.to_dict())
    assert (bool(reads), bool(fits)) == (reads_again, fits_again)


def test_other_options_are_fitted_again():
    path = first_analysis()
    found = [run(path, cache="kept", limits=True, cl=level).limit.CLs.observed for level in (0.95, 0.9)]
    assert found[1] == run(path, limits=True, cl=0.9).limit.CLs.observed < found[0]


def test_a_damaged_entry_is_made_again():
    path = first_analysis()
    first = run(path, cache="kept")
    for kept in Path("kept").iterdir():
        kept.write_bytes(kept.read_bytes()[:-9])
    assert run(path, cache="kept").to_dict() == first.to_dict()


def test_figures_are_drawn_later_without_the_events():
    run(first_analysis(), output="results", figures=False)
    assert not list(Path("results").glob("*.pdf"))
    for path in Path().glob("*.root"):
        path.unlink()
    drawn = fm.draw("results", workers=1)
    assert Path("results/summary.pdf") in drawn and all(path.stat().st_size for path in drawn)
    with pytest.raises(fm.InputError, match="not the output folder"):
        fm.draw(".")


def test_a_cache_that_cannot_be_read_stops_nothing():
    path = first_analysis()
    assert run(path, cache="x" * 300).parameters == run(path).parameters
