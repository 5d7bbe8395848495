"""Samples as groups keep them, against sums of weights."""

import csv
import json
from pathlib import Path

import awkward as ak
import numpy as np
import pyhf
import pytest
import yaml
from pytest import approx

import fakemodel as fm
from tests.analysis.small_analyses import (
    DATA,
    EDGES,
    TT,
    WZ,
    analysis,
    electron,
    events,
    in_empty_folder,
    layout,
    prefit,
    region,
    root,
    run,
    runs,
    scaled,
    sides,
    simulation,
    tight,
    told,
)

pytestmark = in_empty_folder
QUICK = ["--no-limits", "--gof-toys", "0", "--no-cache", "--workers", "1"]


def typed(path, text):
    """The analysis in block style, with ``text`` as it is typed in the place of the value TYPED."""
    Path(path).write_text(yaml.safe_dump(json.loads(Path(path).read_text())).replace("TYPED", text))
    return path


def test_two_trees_of_a_file_share_its_sum_of_weights():
    root("wz.root", ee=WZ, mm=TT, Runs=runs())
    assert prefit(run(analysis(simulation(files=["wz.root:ee", "wz.root:mm"])))) == approx(
        scaled(WZ) + scaled(TT)
    )


def test_a_list_of_sums_of_weights_is_not_added_up():
    root("wz.root", Events=WZ, Runs={"sums": [[1000.0, 1100.0, 900.0]]})
    with pytest.raises(fm.InputError, match=r"sums\[0\]"):
        run(analysis(simulation(sum_of_weights={"tree": "Runs", "branch": "sums"})))
    first = simulation(sum_of_weights={"tree": "Runs", "branch": "sums[0]"})
    assert prefit(run(analysis(first))) == approx(scaled(WZ))


def test_a_pattern_names_the_histogram_of_the_sum_of_weights():
    for number, table, total in ((1, WZ, 600.0), (2, TT, 400.0)):
        sums = {
            f"Book_{number}_{key}": (np.array([5000, x * total]), np.arange(3.0))
            for key, x in (("NOSYS", 1), ("R2", 0.8))
        }
        root(f"wz_{number}.root", Events=table, **sums)
    sample = simulation(files="wz_*.root", sum_of_weights={"histogram": "Book_*_NOSYS", "bin": 2})
    assert prefit(run(analysis(sample))) == approx(scaled(WZ) + scaled(TT))


def test_text_is_no_sum_of_weights():
    root("wz.root", Events=WZ, total="1000")
    with pytest.raises(fm.InputError, match="not a histogram"):
        run(analysis(simulation(sum_of_weights={"histogram": "total", "bin": 1})))


def test_a_file_without_a_tree_gives_its_sum_of_weights():
    root("wz_1.root", Events=WZ, Runs=runs(500))
    root("wz_2.root", Runs=runs(500))
    assert prefit(run(analysis(simulation(files="wz_*.root")))) == approx(scaled(WZ))


def test_the_weight_of_a_tree_counts():
    root("wz.root", 0.1, Events=WZ)
    assert prefit(run(analysis({"name": "wz", "files": "wz.root", "weight": "genWeight"}))) == approx(
        scaled(WZ)
    )


def test_a_pattern_leaves_out_the_files_of_a_variation():
    root("wz_1.root", Events=WZ)
    root("wz_jesUp.root", Events=WZ | {"met": 0.9 * WZ["met"]})
    jes = {"name": "jes", "up": {"files": "wz_jesUp.root", "sum_of_weights": 1000}}
    result = run(analysis(simulation(files="wz_*.root", sum_of_weights=1000), systematics=[jes]))
    assert prefit(result) == approx(scaled(WZ))
    assert told(result, "wz_jesUp.root")


def test_the_folder_of_the_analysis_is_no_pattern():
    root("skim[2]/wz_1.root", Events=WZ, Runs=runs())
    root("skim2/wz_1.root", Events=TT, Runs=runs())
    assert prefit(run(analysis(simulation(files="wz_*.root"), path="skim[2]/analysis.yaml"))) == approx(
        scaled(WZ)
    )


def test_a_number_is_a_weight():
    assert prefit(run(analysis(simulation("wz", WZ, weight=2)))) == approx(scaled(WZ))


def test_a_missing_entry_is_no_weight_of_zero():
    table = WZ | {"weights": [[2.0] * bool(i % 3) for i in range(300)]}
    with pytest.raises(fm.InputError, match='"weights"'):
        run(analysis(simulation("wz", table, weight="weights")))


def test_a_weight_that_hides_a_factor_is_told():
    table = WZ | {key: np.full(300, x) for key, x in (("pu", 1.0), ("puUp", 1.02), ("kFactor", 1.3))}
    own = simulation("wz", table, weight="kFactor")
    assert told(run(analysis(own, layout=layout(simulation={"weight": "genWeight"}))), "lacks its genWeight")
    pileup = {"name": "pileup", "up": {"weight": "genWeight * puUp"}}
    assert told(
        run(analysis(simulation(weight="genWeight * pu * kFactor"), systematics=[pileup])),
        "lacks its kFactor",
    )
    assert not run(analysis(simulation(weight="genWeight * pu"), systematics=[pileup])).warnings


@pytest.mark.parametrize("cache", [False, True])
def test_an_event_in_two_streams_counts_once(cache):
    streams = [root("egamma.root", Events=DATA), root("muon.root", Events=events(150, 100, 6))]
    for _ in range(1 + cache):
        result = run(analysis(simulation("wz", WZ), data=streams), cache=cache)
        assert result.regions["SR"].data == approx(tight(events(250, 0, 6)))
        assert told(result, "100")


def test_a_veto_tells_of_the_events_without_a_loose_object():
    empty = events(1000, 5000)
    files = [
        root("a.root", Events=DATA),
        root("b.root", Events=empty | {"Electron": empty["Electron"][:, :0]}),
    ]
    result = run(analysis(simulation("wz", WZ), data=[files], regions=[region(selection="0T")]))
    assert told(result, "1,000 events without a loose object")


def test_a_cut_on_the_branch_of_the_tight_flag_loses_no_fakes():
    own = DATA["Electron"]
    root(
        "data.root", Events=DATA | {"Electron": ak.zip({"pt": own.pt, "eta": own.eta, "isTight": own.tight})}
    )
    objects = [{"flavour": "el", "prefix": "Electron_", "tight": "isTight"}]
    path = analysis(data=["data.root"], layout=layout(objects=objects), regions=[region(cut="isTight[0]")])
    with pytest.raises(fm.InputError, match="isTight is the tight flag"):
        run(path)
    path = analysis(data=["data.root"], layout=layout(objects=objects), regions=[region(cut="tight[0]")])
    weights = 0.2 * (0.9 - electron(DATA, "tight")) / 0.7
    assert prefit(run(path, method="A"), "fakes") == approx(
        np.histogram(DATA["met"], EDGES, weights=weights)[0]
    )


def test_nosys_is_replaced_within_a_name():
    shifted = WZ | {"met": 0.8 * WZ["met"], "genWeight": np.full(300, 2.1)}
    branches = {"met_NOSYS_met": WZ["met"], "met_JES__1up_met": shifted["met"]}
    branches |= {"weight_NOSYS": WZ["genWeight"], "weight_JES__1up": shifted["genWeight"]}
    path = analysis(
        simulation("wz", WZ | branches, weight="weight_NOSYS"),
        data=[root("data.root", Events=DATA | {"met_NOSYS_met": DATA["met"]})],
        regions=[region(bins={"variable": "met_NOSYS_met", "edges": EDGES})],
        systematics=[{"name": "x", "up": {"columns": {"_NOSYS": "_JES__1up"}}}],
    )
    assert sides(run(path))[0] == approx(scaled(shifted))


def test_yaml_drops_no_exclamation_mark_and_no_leading_zero():
    path = typed(analysis(simulation("wz", WZ), regions=[region(cut="TYPED")]), "! (met > 100)")
    with pytest.raises(fm.InputError, match="in quotes"):
        run(path)
    root("data_01.root", Events=DATA)
    root("data_1.root", Events=events(50, 0, 6))
    path = typed(analysis(data=["data_{era}.root"], luminosity=None, eras=[{"name": "TYPED"}]), "01")
    assert run(path).regions["SR"].data == approx(tight(DATA))


def test_a_saved_analysis_loads_again():
    before = fm.Analysis.load(
        analysis(data=["d{era}.root"], luminosity=None, eras=[{"name": "08"}, {"name": "1e3"}])
    )
    before.save("saved.yaml")
    assert fm.Analysis.load("saved.yaml").to_dict() == before.to_dict()


def test_the_cut_flow():
    sample = simulation("wz", WZ, cut="met > 20")
    (flow,) = (
        own for own in run(analysis(sample, regions=[region(cut="met < 150")])).cut_flow if own.sample == "wz"
    )
    assert (flow.files, flow.sum_of_weights, flow.scale) == approx((1, 1000, 0.1))
    first, second = WZ["met"] > 20, (WZ["met"] > 20) & (WZ["met"] < 150)
    left = [300, first.sum(), second.sum(), (second * electron(WZ, "tight")).sum()]
    assert sorted({step.events for step in flow.steps}, reverse=True) == left
    assert [step.weighted for step in flow.steps] == approx([0.2 * step.events for step in flow.steps])


def test_tight_events_beyond_a_blind_region_do_not_show():
    regions = [
        region(edges=[100, 150, 200], cut="met > 100", blind=True),
        region("CR", [0, 100], cut="met <= 100", role="control"),
    ]
    results, excess = [], events(7, 5000, 10, met=np.full(7, 500.0))
    for size in (0, 7):
        root("data.root", Events={key: ak.concatenate([DATA[key], excess[key][:size]]) for key in DATA})
        results.append(run(analysis(simulation("wz", WZ), data=["data.root"], regions=regions)).to_dict())
    assert results[0] == results[1]


def test_signals_with_odd_names_or_no_events_keep_the_rest(cli):
    """And a folder stands where the datacard should go, beside a figure of a region that is gone."""
    tables = {
        "stop-500": events(100, 3000),
        "stop-600.5": events(200, 3000),
        "far": events(50, met=np.full(50, 900.0)),
    }
    signals = [simulation(name, table, role="signal") for name, table in tables.items()]
    Path("out", "datacard.txt").mkdir(parents=True)
    Path("out", "old_postfit.pdf").touch()
    Path("out", "notes.txt").touch()
    Path("out", "results.json").write_text('{"regions": {"old": {}}}')
    path = analysis(simulation("wz", WZ), *signals, regions=[region(cut="met < 200")], hepdata="ins1234567")
    assert "datacard.txt" in cli("run", path, "-o", "out", *QUICK, "--export", "combine", status=1).stderr
    names = {path.name for path in Path("out").iterdir()}
    assert {"yields.csv", "cut_flow.csv", "report.html", "notes.txt"} <= names
    assert "old_postfit.pdf" not in names
    patches, base = (
        json.loads(Path("out", name).read_text()) for name in ("patchset.json", "workspace.json")
    )
    assert patches["metadata"]["references"] == {"hepdata": "ins1234567"}
    found = [patch.apply(base)["channels"][0]["samples"][0]["data"] for patch in pyhf.PatchSet(patches)]
    assert np.array(found) == approx(np.array([scaled(tables["stop-500"]), scaled(tables["stop-600.5"])]))


def test_advice_names_a_key_of_the_file():
    table = WZ | {"genWeight": np.where(np.arange(300) == 5, np.nan, 2.0)}
    with pytest.raises(fm.InputError, match="drop_invalid"):
        run(analysis(simulation("wz", table)))


def _measure(cli, *arguments, scale, status=0):
    Path("layout.json").write_text(json.dumps(layout(simulation={"scale": scale})))
    files = [root("data.root", Events=DATA), "--prompt", root("sim_1.root", Events=WZ)]
    return cli("measure", *files, *arguments, "--layout", "layout.json", "-o", "maps.csv", status=status)


def test_a_pattern_that_the_shell_expands_is_no_data(cli):
    assert "--prompt" in _measure(cli, root("sim_2.root", Events=TT), scale=0.2, status=2).stderr


def test_a_varied_efficiency_stays_one(cli):
    assert "prompt_subtraction" in _measure(cli, "--prompt-uncertainty", 0.5, scale=0.33).stderr
    (row,) = csv.DictReader(Path("maps.csv").read_text().splitlines())
    varied = [float(row["value"]) + float(x) for name, x in row.items() if name.startswith("syst")]
    assert min(varied) == approx(0, abs=1e-6)


def test_each_background_has_its_own_colour():
    names = [f"b{i}" for i in range(12)]
    result = run(analysis(*(simulation(name, events(40, 1000)) for name in names)))
    legend = fm.plots.region(result, "SR").axes[0].get_legend()
    shown = zip(legend.get_texts(), legend.legend_handles)
    assert len({handle.get_facecolor() for text, handle in shown if text.get_text() in names}) == len(names)


def test_an_empty_bin_leaves_a_steep_spectrum_logarithmic():
    def steep(size, share):
        return events(size, 0, share, met=np.where(np.arange(size) < 10, 150.0, 50.0))

    data = [root("data.root", Events=steep(1010, 6))]
    result = run(analysis(simulation("wz", steep(3010, 9)), data=data, regions=[region(edges=[*EDGES, 300])]))
    assert fm.plots.region(result, "SR", stage="prefit").axes[0].get_yscale() == "log"


def test_an_analysis_that_is_too_large_is_refused_before_it_is_read(cli):
    regions = [region(f"R{i}", list(range(1001)), cut=f"run == {i}") for i in range(4)]
    path = analysis(simulation("wz", WZ), regions=regions)
    Path("wz.root").write_bytes(b"root")
    for command in (["validate", path], ["run", path, "-o", "out"]):
        assert "4,000 bins (merge bins or regions)" in cli(*command, status=1).stderr


def test_shapes_that_may_be_too_many_are_told_before_they_are_counted():
    simulations = [simulation(f"wz{i}", WZ) for i in range(4)]
    shaped = region(edges=list(range(1001)), categories="all")
    checked = fm.validate(analysis(*simulations, regions=[shaped]))
    assert checked.valid and told(checked, '5,000 for the shapes (leave out "categories: all")')
    shaped["bins"]["shapes"] = "shared"
    assert not told(fm.validate(analysis(*simulations, regions=[shaped])), "for the shapes")
