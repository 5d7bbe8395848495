"""Histograms and yields as samples, against the same events as ntuples; and the ways to bin."""

import json
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pyhf
import pytest
import uproot

import fakemodel as fm
from fakemodel.analysis.histograms.stand_ins import LADDER, StandIns
from fakemodel.analysis.plan import RegionPlan
from tests.analysis.small_analyses import (
    DATA,
    EDGES,
    QUICK,
    TT,
    WZ,
    analysis,
    electron,
    events,
    in_empty_folder,
    prefit,
    region,
    root,
    run,
    scaled,
    sides,
    simulation,
    tight,
    told,
)

pytestmark = in_empty_folder
TABLES = {"data": (DATA, 1.0), "wz": (WZ, 0.2), "tt": (TT, 0.02)}
ROLES = {"data": "data", "wz": "background", "tt": "signal"}
NAMES = "h.root:{region}/{sample}"


def filled(table, weight, edges=EDGES, is_tight=True, shift=1.0):
    chosen = electron(table, "tight") == is_tight
    weights = np.broadcast_to(weight, len(chosen))[chosen]
    return hist.Hist.new.Var(edges).Weight().fill(shift * table["met"][chosen], weight=weights)


def written(edges=EDGES, loose=False, **replaced):
    with uproot.recreate("h.root") as file:
        for name, (table, weight) in TABLES.items():
            file[f"SR/{name}"] = replaced.get(name, filled(table, weight, edges))
            file[f"SR/{name}_loose"] = filled(table, weight * 0.25, edges, False)
            file[f"SR/{name}_loose_up"] = filled(
                table, weight * 0.25 * (1 + table["met"] / 400), edges, False
            )
            file[f"SR/{name}_jes"] = filled(table, weight, edges, shift=0.9)
    more = {"loose_histograms": f"{NAMES}_loose"} if loose else {}
    return [{"name": name, "role": role, "histograms": NAMES} | more for name, role in ROLES.items()]


def of_histograms(samples, regions=({"name": "SR"},), options=None, **keys):
    return fm.run(fm.Analysis(samples=samples, regions=list(regions), **keys), **QUICK | (options or {}))


def of_ntuples(options, **keys):
    samples = [
        {"name": name, "role": ROLES[name], "files": root(f"{name}.root", Events=table), "weight": weight}
        for name, (table, weight) in list(TABLES.items())[1:]
    ]
    return run(analysis(*samples, **keys), **options)


@pytest.mark.parametrize("method, blind", [("A", False), ("B", False), ("C", False), ("B", True)])
def test_histograms_give_the_results_of_their_events(method, blind):
    options = {"method": method, "limits": True}
    varied = {"name": "factors", "samples": ["fakes"]}
    wanted = of_ntuples(
        options,
        efficiencies={"factor.el": 0.25},
        regions=[region(blind=blind)],
        systematics=[varied | {"up": {"factor": "1 + met / 400"}}, {"name": "lumi", "up": 1.1}],
    )
    systematics = [varied | {"up": {"loose_histograms": f"{NAMES}_loose_up"}}, {"name": "lumi", "up": 1.1}]
    found = of_histograms(
        written(loose=True), [{"name": "SR", "blind": blind}], options, systematics=systematics
    )
    for name in ("fakes", "wz"):
        ours, theirs = (result.regions["SR"].samples[name].prefit for result in (found, wanted))
        assert [*ours.value, *ours.error] == pytest.approx([*theirs.value, *theirs.error], rel=1e-4)
    assert found.limit.CLs.expected == pytest.approx(wanted.limit.CLs.expected, rel=2e-3)


def test_the_stand_ins_of_any_sums_have_those_sums():
    rng = np.random.default_rng(1)
    by_bin = [
        rng.uniform(0.05, 0.6, rng.poisson(mean)) * rng.choice([1, 1, 1, -0.3])
        for mean in rng.uniform(0, 6, 400)
    ]
    by_bin = [np.append(own, -rng.uniform(0, 0.1, rng.poisson(0.5))) for own in by_bin]
    weights, squares = (np.array([(own**power).sum() for own in by_bin]) for power in (1, 2))
    plan = RegionPlan.of_bins("SR", "2T", {"edges": range(401)})
    found = StandIns(plan, 0).observed_loose(weights, squares)
    each = -np.where(found.cells.is_loose, -LADDER[found.cells.category // 2 - 1], 1).prod(axis=1)
    assert found.events.min() > 0
    assert np.bincount(found.cells.bin, found.events * each, 400) == pytest.approx(weights, abs=1e-8)
    assert np.bincount(found.cells.bin, found.events * each**2, 400) == pytest.approx(squares, abs=1e-8)


def test_the_blind_histogram_is_never_opened():
    samples = written(loose=True)
    samples[0]["histograms"] = "absent.root:{region}"
    assert of_histograms(samples, [{"name": "SR", "blind": True}]).regions["SR"].data is None


def test_eras_pruning_and_smoothing_work_on_histograms():
    for era, share in (("a", 0.25), ("b", 0.75)):
        with uproot.recreate(f"{era}.root") as file:
            file["data"], file["wz"] = filled(DATA, 1.0), filled(WZ, share)
            file["up"], file["tiny"] = filled(WZ, share, shift=0.9), filled(WZ, 1.001 * share)
    samples = [
        {"name": name, "role": ROLES[name], "histograms": "{era}.root:{sample}"} for name in ("data", "wz")
    ]
    systematics = [
        {"name": "x", "eras": ["b"], "up": {"histograms": "b.root:up"}},
        {"name": "noisy", "up": {"histograms": "{era}.root:up"}, "smooth": True},
        {"name": "tiny", "up": {"histograms": "{era}.root:tiny"}},
    ]
    result = of_histograms(samples, eras=[{"name": "a"}, {"name": "b"}], systematics=systematics, prune=0.01)
    assert result.regions["SR"].data == pytest.approx(2 * tight(DATA))
    assert sides(result)[0] == pytest.approx(tight(WZ, 0.25) + filled(WZ, 0.75, shift=0.9).values())
    assert result.regions["SR"].samples["wz"].unsmoothed["noisy"].up == pytest.approx(
        filled(WZ, 1, shift=0.9).values()
    )
    assert [own.systematic for own in result.pruned] == ["tiny"]


def test_a_histogram_of_two_axes_is_unrolled():
    def plane(table, weight):
        axes = hist.Hist.new.Var([20, 50, 81]).Reg(4, 0, 200).Weight()
        return axes.fill(electron(table, "pt"), table["met"], weight=weight)

    samples = written(**{name: plane(*own) for name, own in TABLES.items()})
    result = of_histograms(samples, [{"name": "SR", "bins": [{}, {"edges": EDGES}]}], {"output": "out"})
    wanted = np.histogram2d(electron(WZ, "pt"), WZ["met"], [[20, 50, 81], EDGES])[0].ravel()
    assert prefit(result) == pytest.approx(0.2 * wanted)
    assert result.regions["SR"].samples["wz"].prefit.error == pytest.approx(0.2 * wanted**0.5)
    assert fm.run("out/workspace.json", **QUICK).regions["SR"].bin_names[1] == "[20, 50) x [100, 200)"


def test_an_overflow_is_taken_or_told():
    samples = written([0, 50, 100, 150])
    assert told(of_histograms(samples), 'h.root, histogram "SR/data"')
    result = of_histograms(samples, [{"name": "SR", "bins": {"edges": [0, 100, "inf"]}}])
    assert prefit(result) == pytest.approx(tight(WZ, 0.2)) and not result.warnings


@pytest.mark.parametrize(
    "replaced, words",
    [
        (filled(WZ, 0.2, [0, 90, 200]), "other edges"),
        (filled(WZ, np.where(np.arange(300) == 5, np.nan, 1)), "NaN"),
        ("some text", "no histogram"),
    ],
)
def test_a_bad_histogram_is_named(replaced, words):
    with pytest.raises(fm.InputError, match=rf'h.root, histogram "SR/wz".*{words}'):
        of_histograms(written(wz=replaced))


def test_weights_without_their_squares_are_told():
    assert told(
        of_histograms(written(wz=(tight(WZ, 0.21), np.array(EDGES, float)))),
        "without their squares",
    )


def test_weighted_data_are_refused_for_toys():
    samples = written(data=filled(DATA, 0.513))
    assert of_histograms(samples).regions["SR"].data == pytest.approx(tight(DATA, 0.513))
    with pytest.raises(fm.InputError, match="data have weights"):
        of_histograms(samples, options={"limits": True, "calculator": "toys"})


def test_one_histogram_cannot_serve_several_samples():
    with pytest.raises(fm.InputError, match=r"write \{sample\}"):
        of_histograms(written(), systematics=[{"name": "jes", "up": {"histograms": "h.root:SR/wz_jes"}}])


def test_yields_stand_beside_ntuples_with_maps():
    both = [simulation("wz", WZ), simulation("tt", TT)]
    wanted = run(analysis(*both))
    errors = wanted.regions["SR"].samples["tt"].prefit.error
    found = run(
        analysis(both[0], {"name": "tt", "yields": {"SR": scaled(TT).tolist()}, "errors": {"SR": errors}})
    )
    assert prefit(found, "fakes") == pytest.approx(prefit(wanted, "fakes"), rel=1e-4)


def test_split_shapes_are_those_of_trexfitter_and_cabinetry():
    varied = filled(WZ, 0.2 * (1 + WZ["met"] / 200))
    systematics = [{"name": "x", "samples": ["wz"], "up": {"histograms": {"SR": varied}}}]
    built = fm.build(
        fm.Analysis(samples=written(), regions=[{"name": "SR"}], systematics=systematics, split_shapes=True)
    )
    model = pyhf.Workspace(built.to_dict()).model()
    point = [2.0 if name == "x" else 0.0 if name == "mu" else 1.0 for name in model.config.par_names]
    nominal, norm = tight(WZ, 0.2), varied.values().sum() / tight(WZ, 0.2).sum()
    assert model.expected_actualdata(point) == pytest.approx(norm**2 * (2 * varied.values() / norm - nominal))


def test_merged_bins_are_those_bins_counted_anew():
    samples = [
        simulation("wz", events(3000, 1000), cross_section=0.1),
        simulation("tt", TT, role="signal", cut="met > 90"),
    ]
    jes = {"name": "x", "up": {"columns": {"met": "met * (0.9 + event % 11 / 50)"}}, "smooth": True}

    def result(edges, **bins):
        regions = [region() | {"bins": {"variable": "met", "edges": edges} | bins}]
        return run(analysis(*samples, regions=regions, systematics=[jes]))

    merged = result({"count": 8000, "low": 0, "high": 200}, merge={"signal": 3, "background": 2})
    direct = result(list(merged.regions["SR"].edges))
    assert len(merged.regions["SR"].edges) == 6
    assert sides(merged) == pytest.approx(sides(direct))
    assert prefit(merged, "fakes") == pytest.approx(prefit(direct, "fakes"))


def test_bins_merge_until_the_background_is_precise():
    regions = [
        region()
        | {
            "bins": {
                "variable": "met",
                "edges": {"count": 200, "low": 0, "high": 200},
                "merge": {"error": 0.15},
            }
        }
    ]
    shown = (
        run(analysis(simulation("wz", WZ), regions=regions, efficiencies=None))
        .regions["SR"]
        .background.prefit
    )
    assert len(shown.value) == 5 and np.divide(shown.error, shown.value).max() < 0.15


def test_each_signal_has_its_best_region_whatever_the_data():
    samples = [simulation("wz", events(3000, 1000), cross_section=0.1)]
    samples += [
        simulation(name, events(3000, 9000), cross_section=0.01, role="signal", cut=cut)
        for name, cut in (("soft", "met < 120"), ("hard", "met > 160"))
    ]
    regions = [
        {"name": name, "selection": "1T", "cut": cut}
        for name, cut in (("wide", "met > 50"), ("narrow", "met > 150"))
    ]
    for data in (DATA, events(400, 0, 9, met=np.full(400, 170.0))):
        path = analysis(
            *samples,
            data=[root("data.root", Events=data)],
            regions=regions,
            best_of=["wide", "narrow"],
            efficiencies=None,
        )
        found = run(path, limits=True, output="out" if data is DATA else None).limit.points
        assert [point.region for point in found] == ["wide", "narrow"]
        if data is DATA:
            again = fm.limit(
                "out/workspace.json", patch="out/patchset.json", calculator="asymptotic", gof_toys=0
            )
            assert [p.limit.CLs.observed for p in again.points] == pytest.approx(
                [p.limit.CLs.observed for p in found], 1e-3
            )
    assert json.loads(Path("out/results.json").read_text())["limit"]["points"][1]["region"] == "narrow"


def test_an_analysis_without_objects():
    table = {"met": WZ["met"], "jet_pt": ak.unflatten(np.arange(600.0), 2), "event": np.zeros(300, int)}
    samples = [{"name": "wz", "files": root("wz.root", Events=table), "weight": 0.5}]
    regions = [{"name": "SR", "cut": "jet_pt[1] > 300", "bins": {"variable": "met", "edges": EDGES}}]
    result = of_histograms(samples, regions, layout={"objects": []}, asimov={})
    assert prefit(result) == pytest.approx(0.5 * np.histogram(WZ["met"][150:], EDGES)[0])


def test_a_region_without_any_event_or_parameter_is_told():
    regions = [region(cut="met < 150"), region("empty", cut="met > 500")]
    result = run(analysis(simulation("wz", WZ), regions=regions, efficiencies=None))
    assert prefit(result, name="empty") == (0, 0) and told(result, "no simulated event passes")
