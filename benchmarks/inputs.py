"""Inputs other than skimmed ntuples: NanoAOD with its jets and their combinations, and histograms."""

import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot
import vector
import yaml

import fakemodel as fm
from benchmarks.full_size import make_search, search_is_missing
from benchmarks.measuring import ROOT, cpu_times, line, peak_megabytes
from fakemodel.analysis.counting.sums import TIGHT, WEIGHTED
from fakemodel.analysis.file.document import open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.analysis.histograms.regions import gather
from fakemodel.analysis.loose_events import efficiencies_of, own_loose_events
from fakemodel.commands.analyses.reading import Reader

BASKET = 100_000


def _nanoaod(path, baskets):
    """With the multiplicities of top pairs."""
    rng = np.random.default_rng(1)

    def collection(mean, **fields):
        counts = rng.poisson(mean, BASKET)
        size = counts.sum()
        found = {
            "pt": 15 + rng.exponential(45, size),
            "eta": rng.normal(0, 1.5, size),
            "phi": rng.uniform(-3.14, 3.14, size),
        }
        found = {name: own.astype("f4") for name, own in found.items()} | {
            name: draw(size) for name, draw in fields.items()
        }
        things = ak.unflatten(ak.zip(found), counts)
        return things[ak.argsort(things.pt, ascending=False)]

    def falling(mean):
        return lambda size: rng.exponential(mean, size).astype("f4")

    events = {
        "Electron": collection(0.7),
        "Muon": collection(0.7),
        "Jet": collection(6, mass=falling(8), btagCSVV2=falling(0.35)),
    }
    with uproot.recreate(path) as file:
        file.mktree("Events", {name: own.type.content for name, own in events.items()})
        for _ in range(baskets):
            file["Events"].extend(events)


def _in_awkward(path):
    vector.register_awkward()
    found = np.zeros((2, 2))
    for arrays in uproot.iterate(
        f"{path}:Events", step_size=BASKET, filter_name=["Electron_pt", "Muon_pt", "Jet_*"], how="zip"
    ):
        el, mu, jets = arrays.Electron, arrays.Muon, ak.with_name(arrays.Jet, "Momentum4D")
        el, mu, jets = el[el.pt > 25], mu[mu.pt > 25], jets[jets.pt > 25]
        jets = jets[(ak.num(el) + ak.num(mu) == 1) & (ak.num(jets) >= 4)]
        tags = ak.sum(jets.btagCSVV2 > 0.5, axis=1)
        a, b, c = ak.unzip(ak.combinations(jets[tags >= 2], 3))
        triples = (a + b + c)[(a.btagCSVV2 > 0.5) | (b.btagCSVV2 > 0.5) | (c.btagCSVV2 > 0.5)]
        masses = ak.flatten(triples[ak.argmax(triples.pt, axis=1, keepdims=True)].mass)
        found[0] += np.histogram(ak.to_numpy(ak.sum(jets[tags == 1].pt, axis=1)), [0, 250, np.inf])[0]
        found[1] += np.histogram(ak.to_numpy(masses), [0, 250, np.inf])[0]
    return found


def top_pairs(path):
    """The yields of the two regions, in events."""
    keys = yaml.safe_load((ROOT / "benchmarks" / "grand_challenge.yaml").read_text())
    keys["samples"] = [
        {"name": "ttbar", "role": "signal", "files": str(path), "weight": 1, "normfactor": "mu"}
    ]
    built = fm.build(fm.Analysis(keys | {"systematics": []}), cache=False, workers=1)
    return np.array([channel["samples"][0]["data"] for channel in built["channels"]])


def collections():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.root"), Path(folder, "large.root")
        _nanoaod(small, 10)
        _nanoaod(large, 40)
        top_pairs(small)
        (ours, theirs), found = cpu_times(partial(top_pairs, small), partial(_in_awkward, small))
        np.testing.assert_allclose(*found, rtol=1e-3)
        line(
            "top pairs, over plain awkward", f"{ours:.3g} s against {theirs:.3g} s", ours / theirs, at_most=1
        )
        peaks = [
            peak_megabytes(f"from benchmarks.inputs import top_pairs\ntop_pairs({str(own)!r})")
            for own in (large, small)
        ]
        line(
            "  memory with four times the events",
            "{:.0f} MB against {:.0f} MB".format(*peaks),
            peaks[0] / peaks[1],
            at_most=1.2,
        )


def _as_histogram(edges, values, squares):
    found = hist.Hist.new.Var(np.nan_to_num(edges, posinf=1e4, neginf=-1e4)).Weight()
    found[...] = np.column_stack([values, squares])
    return found


def _write_histograms(path, output):
    """All that a group's framework would fill for the analysis at this path. Returns the keys of one that reads
    them."""
    document = open_analysis(path)
    plan = plan_of(document)
    counted = gather(plan, Reader(document, False, 1, None, None).count(plan))
    factors = efficiencies_of(counted.items)[:, 1] / (1 - efficiencies_of(counted.items)[:, 1])
    systematics = {}
    with uproot.recreate(output) as file:
        for region in counted.regions:
            name, write = region.plan.name, partial(_as_histogram, region.plan.edges)
            cells, events = region.data.cells, region.data.events
            weights = np.where(
                cells.n_loose, -np.where(cells.is_loose, -factors[cells.category], 1).prod(axis=1), 0
            )
            file[f"{name}/data"] = write(region.tight_data, region.tight_data)
            file[f"{name}/data_loose"] = write(
                *(np.bincount(cells.bin, events * weights**k, region.plan.size) for k in (1, 2))
            )
            for title, sample in region.samples.items():
                loose = own_loose_events(sample, region.selection, counted.items)
                file[f"{name}/{title}"] = write(sample.yields, sample.errors**2)
                file[f"{name}/{title}_loose"] = write(loose.nominal.weighted, loose.stat**2)
                for key, change in sample.changes.items():
                    systematics.setdefault((key, title), []).append(name)
                    for side, sums in zip(("up", "down"), change.sums):
                        file[f"{name}/{title}_{key}_{side}"] = write(
                            sample.yields + sums[TIGHT], sample.errors**2
                        )
                        file[f"{name}/{title}_{key}_{side}_loose"] = write(
                            loose.nominal.weighted + sums[WEIGHTED], loose.stat**2
                        )

    def names(end=""):
        return {
            "histograms": f"{output}:{{region}}/{{sample}}{end}",
            "loose_histograms": f"{output}:{{region}}/{{sample}}{end}_loose",
        }

    kept = ("name", "role", "normfactor")
    samples = [
        {key: own[key] for key in kept if key in own} | names()
        for own in document.spec["samples"]
        if own.get("role") != "data"
    ]
    varied = [
        {
            "name": key,
            "samples": [title],
            "regions": regions,
            "up": names(f"_{key}_up"),
            "down": names(f"_{key}_down"),
        }
        for (key, title), regions in systematics.items()
    ]
    plain = [
        entry
        for entry in document.spec["systematics"]
        if isinstance(entry.get("up"), float) and "eras" not in entry
    ]
    return {
        "samples": [{"name": "data", "role": "data"} | names(), *samples],
        "regions": [{"name": region.name, "role": region.role} for region in plan.regions],
        "systematics": plain + varied,
    }


def _with_fake_factors(path):
    """The search as histograms can hold it: with fake factors that have no errors, and the same in all eras."""
    keys = yaml.safe_load(path.read_text())
    for era in keys["eras"]:
        era.pop("efficiencies", None)
    keys["efficiencies"] = {"factor.el": 0.17, "factor.mu": 0.25}
    keys["systematics"] = [
        entry
        for entry in keys["systematics"]
        if entry.get("samples") != ["fakes"] or (isinstance(entry.get("up"), float) and "eras" not in entry)
    ]
    keys["systematics"] = [entry for entry in keys["systematics"] if "efficiencies" not in str(entry)]
    path.write_text(yaml.safe_dump(keys))
    return path


def _read_with_uproot(path):
    with uproot.open(path) as file:
        return sum(
            len(own.values()) + len(own.variances()) > 0 for own in file.values(filter_classname="TH1*")
        )


def histograms():
    if search_is_missing():
        return
    with tempfile.TemporaryDirectory() as name:
        path, output = _with_fake_factors(make_search(Path(name))), Path(name, "histograms.root")
        given = fm.Analysis(_write_histograms(path, output))
        (ours, theirs), (_, number) = cpu_times(
            partial(plan_of, open_analysis(given)), partial(_read_with_uproot, output)
        )
        line(
            f"reading {number:,} histograms, over uproot",
            f"{ours:.3g} s against {theirs:.3g} s",
            ours / theirs,
            at_most=1.5,
        )
        for title, analysis in (("ntuples", path), ("histograms", given)):
            workspace = fm.build(analysis, cache=False)
            fit, limit = (
                fm.fit(workspace, gof_toys=0),
                fm.limit(workspace, calculator="asymptotic", gof_toys=0).CLs,
            )
            print(
                f"  from {title}: mu {fit.mu_hat:.4f}, fakes {fit.fake_rate}, limit {limit.observed:.4f} "
                f"({limit.expected[2]:.4f})"
            )
