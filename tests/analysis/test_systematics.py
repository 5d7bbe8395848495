"""Corrections, friends and systematics, against sums of weights."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fakemodel as fm
from fakemodel.analysis.counting import files as counted_files
from tests.analysis.small_analyses import (
    DATA,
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
    write_correction,
)

pytestmark = in_empty_folder
NOMINAL, MET = scaled(WZ), WZ["met"]
WITH_SF = layout(corrections={"sf": "sf.json:ID"})


def with_one(entry, branches=None, sums=None, **keys):
    """The result for WZ with one systematic, named x."""
    root("wz.root", Events=WZ | (branches or {}), Runs=runs() | (sums or {}))
    return run(analysis(simulation(), systematics=[{"name": "x"} | entry], **keys))


def members(size):
    """(events, members). They tilt the two bins in different ways."""
    rng = np.random.default_rng(1)
    return 1 + rng.normal(0, 0.05, size) + np.outer(MET / 100 - 1, rng.normal(0, 0.1, size))


def test_a_scale_factor_from_correctionlib():
    write_correction("sf.json", "ID", [10, 40, 100], nominal=[0.9, 0.97], up=[0.95, 0.98])
    entry = {"name": "x", "up": {"factor": "prod(sf(pt, 'up') / sf(pt, 'nominal'))"}}
    sample = simulation("wz", WZ, weight="genWeight * prod(sf(pt, 'nominal'))")
    result, is_soft = run(analysis(sample, systematics=[entry], layout=WITH_SF)), electron(WZ, "pt") < 40
    assert prefit(result) == approx(scaled(WZ, np.where(is_soft, 0.9, 0.97)))
    assert sides(result)[0] == approx(scaled(WZ, np.where(is_soft, 0.95, 0.98)))


def test_a_histogram_gives_its_nearest_bin_beyond_its_edges():
    vertices = np.arange(300) % 60
    root("pileup.root", ratio=(np.array([1.2, 0.7]), np.array([0.0, 20.0, 40.0])))
    sample = simulation("wz", WZ | {"nPV": vertices}, weight="genWeight * pileup(nPV)")
    result = run(analysis(sample, layout=layout(corrections={"pileup": "pileup.root:ratio"})))
    assert prefit(result) == approx(scaled(WZ, np.where(vertices < 20, 1.2, 0.7)))


@pytest.mark.parametrize(("text", "part"), [(":2", slice(2)), ("1:", slice(1, None)), ("1:2", slice(1, 2))])
def test_a_product_over_a_slice(text, part):
    factors = [[0.9, 1.2, 0.5][: i % 4] for i in range(300)]
    result = run(
        analysis(simulation("wz", WZ | {"jetSF": factors}, weight=f"genWeight * prod(jetSF[{text}])"))
    )
    assert prefit(result) == approx(scaled(WZ, np.array([np.prod(own[part]) for own in factors])))


def test_friend_trees():
    expected = 0
    for stem, table, step in (("wz_1", WZ, 3), ("wz_2", TT, 5)):
        factor = 1 + np.arange(len(table["met"])) % step / 10
        root(f"{stem}.root", Events=table, Runs=runs(500))
        root(f"friends/{stem}_sf.root", Friends={"sf": factor})
        expected += scaled(table, factor)
    path = analysis(
        simulation(files="wz_*.root", weight="genWeight * sf", friends=["friends/{stem}_sf.root:Friends"])
    )
    assert prefit(run(path)) == approx(expected)


GOLDEN = '{"1": [[1, 4], [9, 9]], "2": [[3, 11]]}'
GOOD_RUN_LIST = """<LumiRangeCollection><NamedLumiRange><Name>good</Name>
<LumiBlockCollection><Run>1</Run><LBRange Start="1" End="4"/><LBRange Start="9" End="9"/></LumiBlockCollection>
<LumiBlockCollection><Run>2</Run><LBRange Start="3" End="11"/></LumiBlockCollection>
</NamedLumiRange></LumiRangeCollection>"""


@pytest.mark.parametrize(
    ("name", "text"), [("golden.json", GOLDEN), ("list.xml", GOOD_RUN_LIST)], ids=["CMS", "ATLAS"]
)
def test_good_runs(name, text):
    number, block = (1 + np.arange(200) % 3).astype("u4"), (1 + np.arange(200) % 11).astype("u4")
    files = root("data.root", Events=DATA | {"run": number, "luminosityBlock": block})
    Path(name).write_text(text)
    result = run(analysis({"name": "data", "role": "data", "files": files, "good_runs": name}, data=[]))
    is_good = (number == 1) & ((block <= 4) | (block == 9)) | (number == 2) & (block >= 3)
    assert result.regions["SR"].data == approx(tight(DATA, is_good))


def test_the_cache_notices_a_correction_a_friend_and_a_good_run_list():
    def write(sf, friend, last_run):
        write_correction("sf.json", "ID", [10, 100], nominal=[sf])
        if friend:
            root("friend.root", Friends={"k": np.full(300, friend)})
        Path("golden.json").write_text(json.dumps({last_run: [[1, 1]]}))
        result = run("analysis.yaml", cache=True)
        return sum(prefit(result)) / NOMINAL.sum(), sum(result.regions["SR"].data)

    data = {
        "name": "data",
        "role": "data",
        "files": root("data.root", Events=DATA),
        "good_runs": "golden.json",
    }
    sample = simulation(
        "wz", WZ, weight="genWeight * k * prod(sf(pt, 'nominal'))", friends=["friend.root:Friends"]
    )
    analysis(data, sample, data=[], layout=WITH_SF)
    assert write(0.9, 1.0, "1") == approx((0.9, 120))
    assert write(0.8, None, "1") == approx((0.8, 120))
    assert write(0.8, 2.0, "1") == approx((1.6, 120))
    assert write(0.8, None, "2") == approx((1.6, 0))


@pytest.mark.parametrize(
    ("keys", "entry", "message"),
    [
        ({"weight": "prod(fs(pt, 'nominal'))"}, None, "fs"),
        ({"weight": "prod(sf(pt))"}, None, "2 arguments"),
        ({"friends": ["short.root:Friends"]}, None, "299"),
        ({}, {"set": {"factors": "scales", "members": [0, 9], "combine": "envelope"}}, "no member 9"),
    ],
)
def test_a_slip_is_told_before_the_long_read(keys, entry, message, monkeypatch):
    write_correction("sf.json", "ID", [10, 100], nominal=[0.9])
    root("short.root", Friends={"k": np.ones(299)})
    sample = simulation("wz", WZ | {"scales": members(9).tolist()}, **keys)
    monkeypatch.setattr(counted_files, "_count_file", None)
    with pytest.raises(fm.InputError, match=rf"line \d+.*{message}"):
        run(analysis(sample, layout=WITH_SF, systematics=[{"name": "x"} | entry] if entry else None))


def test_a_factor_keeps_each_samples_own_weight():
    wz, tt = (table | {"puUp": 1 + table["met"] / 1000} for table in (WZ, TT))
    samples = simulation("wz", wz, weight="1.3 * genWeight"), simulation("tt", tt)
    result = run(analysis(*samples, systematics=[{"name": "x", "up": {"factor": "puUp"}}]))
    assert sides(result)[0] == approx(1.3 * scaled(WZ, wz["puUp"]))
    assert sides(result, sample="tt")[0] == approx(scaled(TT, tt["puUp"]))


def test_a_column_may_be_an_expression():
    result = with_one(
        {"up": {"columns": {"met": "met * 0.9 + 15"}}, "down": {"columns": {"met": "met * 0.8"}}}
    )
    assert sides(result) == approx(
        np.array([scaled(WZ | {"met": met}) for met in (MET * 0.9 + 15, MET * 0.8)])
    )


@pytest.mark.parametrize("by_files", [False, True])
def test_other_trees_are_one_parameter(by_files):
    shifted, entries = {}, [{"name": "x", "up": {"tree": "JES_up"}}]
    for name, table in (("wz", WZ), ("tt", TT)):
        shifted[name] = table | {"met": 0.9 * table["met"]}
        root(f"{name}.root", Events=table, JES_up=shifted[name], Runs=runs())
    if by_files:
        entries = [
            {"name": "x", "samples": [name], "up": {"files": f"{name}.root:JES_up"}} for name in shifted
        ]
    result = run(analysis(simulation(), simulation("tt"), systematics=entries))
    for name, table in shifted.items():
        assert sides(result, sample=name)[0] == approx(scaled(table))


def test_a_sum_of_weights_leaves_the_acceptance():
    side = {"factor": "scaleUp", "sum_of_weights": {"tree": "Runs", "branch": "sumUp"}}
    result = with_one({"up": side}, {"scaleUp": 1.1 + MET / 1000}, {"sumUp": np.array([1150.0])})
    assert sides(result)[0] == approx(scaled(WZ, 1.1 + MET / 1000) / 1.15)


@pytest.mark.parametrize("method", ["A", "B"])
def test_a_nonclosure_from_event_to_event(method):
    entry = {"name": "x", "samples": ["fakes"], "up": {"factor": "where(met > 100, 1.4, 1.1)"}}
    result = run(analysis(simulation("wz", WZ), systematics=[entry]), method=method)
    assert sides(result, sample="fakes")[0] == approx(np.multiply(prefit(result, "fakes"), [1.1, 1.4]))


def test_one_parameter_has_a_size_for_each_region():
    regions = [
        region("SR", [100, 200], cut="met >= 100"),
        region("CR", [0, 100], cut="met < 100", role="control"),
    ]
    entries = [{"name": "x", "regions": ["SR"], "up": 1.2}, {"name": "x", "regions": ["CR"], "up": 1.05}]
    result = run(analysis(simulation("wz", WZ), systematics=entries, regions=regions))
    assert [sides(result, name=name)[0, 0] for name in ("CR", "SR")] == approx(NOMINAL * [1.05, 1.2])
    with pytest.raises(fm.InputError, match="twice for the same events"):
        run(analysis(simulation(), systematics=[*entries, {"name": "x", "up": 1.1}], regions=regions))


@pytest.mark.parametrize("combine", ["envelope", "rms", "hessian"])
def test_a_set(combine):
    factors, chosen = members(30), [0, 1, 3, 5, 7, 8]
    entry = {"set": {"factors": "LHEWeight", "combine": combine, "members": chosen}}
    yields = np.array([scaled(WZ, factors[:, k]) for k in chosen])
    expected = {
        "envelope": [np.maximum(yields.max(axis=0), NOMINAL), np.minimum(yields.min(axis=0), NOMINAL)],
        "rms": NOMINAL + np.outer([1, -1], yields.std(axis=0, ddof=1)),
        "hessian": NOMINAL + np.outer([1, -1], np.linalg.norm(yields - NOMINAL, axis=0)),
    }
    assert sides(with_one(entry, {"LHEWeight": factors.tolist()})) == approx(np.array(expected[combine]))


def test_shape_only_keeps_the_sum():
    result = with_one(
        {"shape_only": True, "up": {"factor": "1 + met / 500"}, "down": {"factor": "1 - met / 800"}}
    )
    varied = scaled(WZ, 1 + MET / 500), scaled(WZ, 1 - MET / 800)
    assert sides(result) == approx(np.array([own * NOMINAL.sum() / own.sum() for own in varied]))


def test_sides_that_go_one_way_are_listed_until_they_are_symmetrised():
    entry = {"up": {"factor": "1 + met / 500"}, "down": {"factor": "1 + met / 2000"}}
    assert [own.reason for own in with_one(entry).odd_variations] == ["both sides go the same way"]
    result, half = (
        with_one(entry | {"symmetrise": True}),
        (scaled(WZ, MET / 500) - scaled(WZ, MET / 2000)) / 2,
    )
    assert sides(result) == approx(np.array([NOMINAL + half, NOMINAL - half]))
    assert not result.odd_variations


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_keeps_the_trend_and_the_sum(seed):
    """Another generator has 100 events in each of 20 bins."""
    met, edges = np.random.default_rng(seed).uniform(0, 200, 2000), np.linspace(0, 200, 21)
    root("wz.root", Events=events(40_000, share=10, met=(np.arange(40_000) + 0.5) / 200), Runs=runs(80_000))
    root(
        "other.root", Events=events(2000, share=10, met=met, genWeight=2 * (0.8 + met / 500)), Runs=runs(4000)
    )
    entry = {"name": "x", "smooth": True, "samples": ["wz"], "up": {"files": "other.root"}}
    result = run(analysis(simulation(), systematics=[entry], regions=[region(edges=edges.tolist())]))
    raw, truth = np.histogram(met, edges, weights=0.8 + met / 500)[0] / 20, 5 * (0.8 + (edges[1:] - 5) / 500)
    assert np.linalg.norm(sides(result)[0] - truth) < 0.6 * np.linalg.norm(raw - truth)
    assert sides(result)[0].sum() == approx(raw.sum())
    assert result.regions["SR"].samples["wz"].unsmoothed["x"].up == approx(raw)
    assert len(fm.plots.variation(result, "x", "wz", "SR").axes[0].get_legend().get_texts()) == 5


def test_pruning_lists_what_it_leaves_out():
    entries = [
        {"name": "tiny", "up": {"factor": "1 + met / 1e5"}},
        {"name": "one_bin", "up": {"factor": "where(met > 100, 1.02, 1)"}},
    ]
    result = run(analysis(simulation("wz", WZ), systematics=entries, prune=0.005))
    assert [(own.systematic, own.sample, own.region) for own in result.pruned] == [("tiny", "wz", "SR")]
    assert {"tiny", "one_bin"} & set(result.fit.parameters) == {"one_bin"}


def test_the_other_commands_read_events_in_the_same_way():
    """Half of the blocks are certified, the second stream repeats the first, and a friend has the cut."""
    block = (1 + np.arange(200) % 4 // 2).astype("u4")
    for name in ("a", "b"):
        root(f"{name}.root", Events=DATA | {"luminosityBlock": block})
        root(f"{name}_friend.root", Friends={"clean": np.arange(200) % 7 > 0})
    Path("golden.json").write_text('{"1": [[1, 1]]}')
    more = {"friends": ["{stem}_friend.root:Friends"], "good_runs": "golden.json", "cut": "clean"}
    common, maps = {"layout": layout(**more), "workers": 1}, ["real.el=0.9", "fake.el=0.2"]
    flags = electron(DATA, "tight")[(block == 1) & (np.arange(200) % 7 > 0)]
    fakes = (0.2 * (0.9 - flags) / 0.7).sum()
    files = ["a.root", "b.root"]
    assert fm.weights(files, efficiencies=maps, selection="1T", **common).fake_rate.value == approx(fakes)
    built = fm.build(files, efficiencies=maps, selection="1T", **common)
    assert fm.fit(built, "A", gof_toys=0).fake_rate.value == approx(fakes)
    assert fm.measure(files, **common).maps[0].bins[0].value == approx(flags.mean())


@pytest.mark.parametrize("side", [1.3, {"factor": 1.3}])
def test_a_nonclosure_of_one_era(side):
    for era, first in (("a", 0), ("b", 610)):  # the same electrons, in events with other numbers
        root(f"data_{era}.root", Events=DATA | {"event": DATA["event"] + first})
        root(f"wz_{era}.root", Events=WZ, Runs=runs())
    keys = {"eras": [{"name": era, "luminosity": 100} for era in "ab"], "luminosity": None}
    entry = {"name": "x", "samples": ["fakes"], "eras": ["a"], "up": side}
    result = run(
        analysis(simulation(files="wz_{era}.root"), data=["data_{era}.root"], systematics=[entry], **keys)
    )
    assert sides(result, sample="fakes")[0] == approx(1.15 * np.array(prefit(result, "fakes")))


@pytest.mark.parametrize("method", ["A", "B"])
@pytest.mark.parametrize(
    "entry",
    [
        {"up": {"factor": "k"}},
        {"up": {"factor": "k"}, "smooth": True},
        {"set": {"factors": "ks", "combine": "hessian"}},
    ],
    ids=["factor", "smoothed", "set"],
)
def test_a_variation_of_the_loose_events_alone_moves_the_fakes(entry, method):
    factor = np.where(electron(WZ, "tight"), 1.0, 1.5)
    sample = simulation("wz", WZ | {"k": factor, "ks": factor[:, None].tolist()})
    path = analysis(sample, systematics=[{"name": "x"} | entry], efficiencies={"factor.el": 0.25})
    result = run(path, method=method)
    change = sides(result, sample="fakes")[0].sum() - sum(prefit(result, "fakes"))
    assert change == approx(-0.5 * 0.25 * 0.2 * 30, rel=1e-3)


def test_a_distribution_is_scaled_as_its_region_is():
    regions = [region(distributions=[{"name": "low", "variable": "met", "edges": [0, 100]}])]
    result = with_one({"shape_only": True, "up": {"factor": "1 + met / 100"}}, regions=regions)
    own = result.regions["SR"].distributions["low"].samples["wz"]
    assert own.variations["x"].up == approx(sides(result)[0, :1])


def test_the_fakes_of_a_distribution_are_scaled_as_those_of_its_region():
    regions = [region(distributions=[{"name": "low", "variable": "met", "edges": [0, 100]}])]
    entry = {"samples": ["fakes"], "shape_only": True, "up": {"factor": "where(met > 100, 1.4, 1.1)"}}
    result = with_one(entry, regions=regions)
    nominal = np.array(prefit(result, "fakes"))
    own = result.regions["SR"].distributions["low"].samples["fakes"]
    assert own.variations["x"].up == approx(
        nominal[:1] * 1.1 / np.average([1.1, 1.4], weights=nominal), rel=1e-3
    )


def test_a_file_without_a_tree_needs_no_friend():
    root("wz_1.root", Events=WZ, Runs=runs(500))
    root("wz_2.root", Runs=runs(500))
    sample = simulation(files="wz_?.root", weight="k", friends=["friends/{stem}.root:Friends"])
    with pytest.raises(fm.InputError, match=r"line \d+.*wz_1.root"):
        run(analysis(sample))
    root("friends/wz_1.root", Friends={"k": np.full(300, 2.0)})
    assert prefit(run(analysis(sample))) == approx(NOMINAL)


def test_whole_numbers_may_have_a_point():
    entry, factors = {"set": {"factors": "w", "combine": "hessian", "members": [1.0]}}, members(2)
    result = with_one(entry, {"w": factors.tolist()}, regions=[region(objects=1.0, label="\U0001d6fc")])
    assert sides(result)[0] == approx(NOMINAL + np.abs(scaled(WZ, factors[:, 1]) - NOMINAL))
    assert result.regions["SR"].label == "\U0001d6fc"
