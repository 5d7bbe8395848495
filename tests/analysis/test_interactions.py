"""Where two features meet. The right values are sums by hand, or those of the same analysis written another way."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import yaml

import fakemodel as fm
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
    told,
)

pytestmark = in_empty_folder
MEASURED = {"real.el": 0.9, "fake.el": {"measured_in": "MR"}}
JETS = {"jets": np.arange(300) % 7}
WITH_MEASUREMENT = [region(cut="jets > 2"), {"name": "MR", "role": "measurement", "cut": "jets <= 2"}]


def in_eras(*samples, first=None, second=None, **keys):
    for number, era in enumerate((2017, 2018), 1):
        root(f"data_{era}.root", Events=events(300, 0, 6, run=np.full(300, number, "u4"), **JETS))
        root(f"wz_{era}.root", Events=WZ | JETS, Runs=runs(10_000))
    eras = [{"name": era, "luminosity": 100} | (own or {}) for era, own in ((2017, first), (2018, second))]
    samples = samples or [simulation(files="wz_{era}.root")]
    return analysis(*samples, data=["data_{era}.root"], eras=eras, luminosity=None, **keys)


def fake_errors(result):
    return result.regions["SR"].samples["fakes"].prefit.error


def write_maps(path, edge):
    rows = ["el,fake,10,inf,0.2,0.04", f"el,real,10,{edge},0.9,0", f"el,real,{edge},inf,0.92,0"]
    Path(path).write_text("\n".join(["flavour,kind,pt_low,pt_high,value,stat", *rows]))
    return path


def test_one_map_under_two_names_has_one_error():
    Path("link.csv").symlink_to(write_maps("maps.csv", 50))
    errors = [
        fake_errors(
            run(in_eras(first={"efficiencies": "maps.csv"}, second={"efficiencies": name}, efficiencies=None))
        )
        for name in ("maps.csv", "./link.csv")
    ]
    assert errors[1] == pytest.approx(errors[0])


@pytest.mark.parametrize(("edge", "is_shared"), [(50, True), (60, False)])
def test_combine_shares_the_errors_of_the_same_maps_alone(edge, is_shared):
    parts = []
    for i, own in enumerate((50, edge)):
        data = root(f"data{i}.root", Events=events(20_000, 50_000 * i, 6))
        maps = write_maps(f"maps{i}.csv", own)
        parts.append(
            fm.build(data, efficiencies=maps, selection="1T", layout=layout(), name=f"R{i}", workers=1)
        )
    errors = [fm.fit(part, "A").fake_rate.up for part in parts]
    wanted = sum(errors) if is_shared else np.hypot(*errors)
    assert fm.fit(fm.combine(*parts), "A").fake_rate.up == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("name", ["el_fake_stat0", "fakes_SR_norm", "staterror_SR"])
def test_a_made_up_name_is_refused(name):
    path = analysis(
        simulation(table=WZ), efficiencies=write_maps("m.csv", 50), systematics=[{"name": name, "up": 1.1}]
    )
    with pytest.raises(fm.InputError, match=f"line .*{name}.* makes itself"):
        run(path)


@pytest.mark.parametrize("group", ["mu", "data statistics"])
def test_a_group_is_no_part_of_the_statistics(group):
    samples = simulation(table=WZ), simulation("tt", TT, role="signal")
    impacts = [
        run(analysis(*samples, systematics=[{"name": "x", "up": 1.3, "group": name}])).impacts
        for name in ("other", group)
    ]
    assert sorted(impacts[1].values()) == pytest.approx(sorted(impacts[0].values()))


def test_an_era_without_good_runs_is_named():
    Path("golden.json").write_text('{"1": [[1, 10]]}')
    assert told(
        run(in_eras(layout=layout(good_runs="golden.json"))), 'era "2018" is left after the step "good runs"'
    )


def test_one_friend_cannot_serve_two_eras():
    root("sf.root", Friends={"sf": np.ones(300)})
    with pytest.raises(fm.InputError, match="friend of both"):
        run(in_eras(simulation(files="wz_{era}.root", friends="sf.root:Friends")))


def test_a_friend_is_compared_in_every_entry():
    table, order = events(4000, 1000), np.r_[0:1500, 1501, 1500, 1502:4000]
    root("sf.root", Friends={"event": table["event"][order]})
    with pytest.raises(fm.InputError, match="another order"):
        run(analysis(simulation(table=table, friends="sf.root:Friends")))


def test_streams_with_different_ids_get_a_warning():
    slim = {key: values for key, values in DATA.items() if key != "luminosityBlock"}
    assert told(
        run(analysis(data=[root("a.root", Events=DATA), root("b.root", Events=slim)])), "different ids"
    )


def test_a_pattern_that_catches_another_sample():
    signal = simulation("tt_H", TT, role="signal")
    root("tt_1.root", Events=WZ, Runs=runs())
    assert told(run(analysis(simulation("tt", files="tt_*.root"), signal)), "also matches tt_H.root")


@pytest.mark.parametrize("faulty", ["up", "shifted"])
def test_a_dropped_event_is_dropped_everywhere(faulty):
    is_sound = np.arange(300) % 7 > 0
    columns = {"up": np.ones(300), "shifted": WZ["met"] + 0.01}
    columns[faulty] = np.where(is_sound, columns[faulty], np.nan)
    entries = [{"name": "w", "up": {"factor": "up"}}, {"name": "x", "up": {"columns": {"met": "shifted"}}}]
    result = run(analysis(simulation(table=WZ | columns), systematics=entries, drop_invalid=True))
    for got in (prefit(result), *sides(result), *sides(result, "w")):
        assert got == pytest.approx(scaled(WZ, is_sound))


def test_a_ratio_to_a_weight_of_zero():
    pileup = np.where(np.arange(300) % 50, 1.05, 0.0)
    sample = simulation(table=WZ | {"pu": pileup, "up": 1.1 * pileup}, weight="genWeight * pu")
    result = run(analysis(sample, systematics=[{"name": "x", "up": {"factor": "up / pu"}}]))
    assert sides(result)[0] == pytest.approx(scaled(WZ, 1.1 * pileup))


@pytest.mark.parametrize(
    ("cut", "passes"),
    [
        ("abs(jet[0] - jet[1]) > 3", [0, 0, 1]),
        ("not abs(jet[0] - jet[1]) > 3", [1, 1, 0]),
        ("jet[1] < 0.15", [1, 0, 1]),
        ("sum(jet[flag]) > 0.15", [0, 1, 1]),
        ("where(jet[0] > 1, 999, flag[0]) > 100", [0, 0, 1]),
    ],
)
def test_missing_entries_and_small_integers(cut, passes):
    flags = ak.values_astype(ak.Array([[1], [0, 1], [1, 0]] * 100), "i1")
    table = WZ | {"jet": ak.Array([[0.1], [0.1, 0.2], [2.0, -2.0]] * 100), "flag": flags}
    assert prefit(run(analysis(simulation(table=table, cut=cut)))) == pytest.approx(
        scaled(WZ, np.tile(passes, 100))
    )


def test_swapped_axes_of_a_scale_factor():
    root("sf.root", sf=(np.ones((2, 2)), np.array([0, 1.2, 2.4]), np.array([20, 50, 100.0])))
    for arguments, is_swapped in (("abs(eta), pt", False), ("pt, abs(eta)", True)):
        sample = simulation(table=WZ, weight=f"prod(sf({arguments}))")
        result = run(analysis(sample, layout=layout(corrections={"sf": "sf.root:sf"})))
        assert told(result, "beyond the edges") == is_swapped


def test_smoothing_keeps_the_trend_of_the_subtraction():
    met = np.repeat([25.0, 75, 125, 175], 1000)
    sample = simulation(table=events(4000, share=5, met=met), cross_section=0.1)
    regions, found = [region(edges=[0, 50, 100, 150, 200])], []
    for smooth in (False, True):
        entry = {"name": "x", "up": {"factor": "where(tight[0], 1, 1 + (met - 100) / 250)"}, "smooth": smooth}
        path = analysis(sample, regions=regions, efficiencies={"factor.el": 0.25}, systematics=[entry])
        found.append(sides(run(path, method="A"), sample="fakes"))
    assert np.ptp(found[0][0] - found[0][1]) > 1
    assert found[1] == pytest.approx(found[0])


def test_a_formula_of_a_map_does_not_depend_on_the_order_of_the_data():
    low, high = (
        root(f"{first}.root", Events=events(500, first, 6, met=met))
        for first, met in ((0, np.linspace(0, 99, 500)), (999, np.linspace(90, 199, 500)))
    )
    maps = {"factor.el": "column:0.18 - 0.06 * exp(-met / 40)"}
    first, second = (
        prefit(run(analysis(data=data, efficiencies=maps), method="A"), "fakes")
        for data in ([low, high], [high, low])
    )
    assert second == pytest.approx(first)


@pytest.mark.parametrize("column", ["met", "Electron_eta"])
def test_a_shifted_column_may_serve_one_pass_alone(column):
    maps = MEASURED | {"fake.el": {"measured_in": "MR"}}
    regions = [WITH_MEASUREMENT[0], WITH_MEASUREMENT[1] | {"probe": "abs(eta) < 1"}]
    entry = {"name": "x", "up": {"columns": {column: f"{column} * 0.9"}}}
    result = run(in_eras(regions=regions, efficiencies=maps, systematics=[entry]))
    shifted = WZ | {"met": WZ["met"] * (0.9 if column == "met" else 1)}
    assert sides(result)[0] == pytest.approx(0.2 * scaled(shifted, JETS["jets"] > 2))


def test_a_map_is_measured_only_in_the_eras_that_use_it():
    result = run(in_eras(first={"efficiencies": MEASURED}, regions=WITH_MEASUREMENT))
    assert list(result.measured_maps) == ["measured_maps_2017"]


def test_a_huge_map_is_refused_before_it_is_made():
    bins = {name: list(range(1001)) for name in ("pt", "eta", "met")}
    with pytest.raises(fm.InputError, match="1,000,000,000 bins"):
        run(
            in_eras(
                regions=WITH_MEASUREMENT,
                efficiencies=MEASURED | {"fake.el": {"measured_in": "MR", "bins": bins}},
            )
        )


def test_blind_events_beyond_the_edges_reach_no_warning():
    regions = [region(edges=[100, 150], cut="met > 100", blind=True), region("CR", [0, 100], role="control")]
    is_hidden = (DATA["met"] > 150) & (electron(DATA, "tight") == 1)
    warnings = []
    for table in (DATA, {key: values[~is_hidden] for key, values in DATA.items()}):
        warnings.append(
            run(analysis(simulation(table=WZ), data=[root("d.root", Events=table)], regions=regions)).warnings
        )
    assert warnings[0] == warnings[1]


def test_two_normalisations_that_the_control_region_cannot_tell_apart():
    regions = [
        region(edges=[100, 150, 200], cut="met > 100"),
        {"name": "CR", "selection": "1T", "cut": "met < 100", "role": "control"},
    ]
    samples = (
        simulation(table=WZ, normfactor="k_wz"),
        simulation("tt", TT, normfactor="k_tt", weight="met / 50"),
    )
    assert (
        run(analysis(*samples, regions=regions, efficiencies=None)).regions["SR"].background.background_only
        is None
    )
    assert told(
        run(analysis(*samples, regions=regions[1:], efficiencies=None)), 'cannot tell "k_wz", "k_tt" apart'
    )


def test_sides_that_both_rise_have_an_impact():
    """At either side, 20 more events of background take 0.4 from mu."""
    background = fm.Background(yields=100, name="b", histosys={"shower": ([120], [120])})
    workspace = fm.Workspace.build(components=[fm.Signal(yields=50), background], observed=150)
    assert run(workspace).impacts["shower"] == pytest.approx(0.4, rel=0.15)


def grid(points, size):
    root("s.root", Events=TT, Runs=runs())
    signals = [
        simulation(f"s{i}", files="s.root", role="signal", cross_section=size(*p), point=p)
        for i, p in enumerate(points)
    ]
    return analysis(simulation(table=WZ), *signals, efficiencies=None)


def test_a_grid_in_decades():
    def size(mass, coupling):
        return coupling / 3e-5 * np.exp((200 - mass) / 150)

    points = [(mass, coupling) for mass in (100, 200, 300) for coupling in (1e-6, 1e-5, 1e-4, 1e-3)]
    result = run(grid(points, size), limits=True)
    excluded = result.exclusion.limits["s0"][0] * size(*points[0])
    (line,) = result.exclusion.observed
    assert [size(*point) for point in line] == pytest.approx([excluded] * len(line), rel=0.02)
    assert fm.plots.exclusion(result).axes[0].get_yscale() == "log"


def test_ctrl_c_in_a_grid_keeps_the_finished_limits():
    def interrupt(step, done, total):
        if (step, done) == ("signals", 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(grid([[1], [2], [3]], float), output="out", limits=True, progress=interrupt)
    assert [
        point["name"] for point in json.loads(Path("out/results.json").read_text())["limit"]["points"]
    ] == ["s0", "s1"]


def test_files_of_a_run_are_replaced_together_and_old_exports_go():
    samples = simulation(table=WZ), simulation("tt", TT, role="signal")
    run(analysis(*samples), output="out", export=["combine"], hepdata=True, limits=True, cl=0.9)
    for name, qualifier in (
        ("limits", {"name": "CL", "value": "90%"}),
        ("yields_SR", {"name": "stage", "value": "observed"}),
    ):
        assert yaml.safe_load(Path(f"out/hepdata/{name}.yaml").read_text())["dependent_variables"][0][
            "qualifiers"
        ] == [qualifier]
    before, blind = Path("out/results.json").read_text(), analysis(*samples, regions=[region(blind=True)])
    Path("out/yields.csv").unlink()
    Path("out/yields.csv").mkdir()
    with pytest.raises(fm.InputError, match=r"out/yields\.csv: cannot write"):
        run(blind, output="out")
    assert Path("out/results.json").read_text() == before
    Path("out/yields.csv").rmdir()
    run(blind, output="out")
    assert not list(Path("out").glob("datacard*"))
