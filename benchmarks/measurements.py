"""Measurements: the pulls of an unfolding with fakes, and the speed of EFT fits, unified intervals and impacts."""

import itertools
import json
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

import fakemodel as fm
from benchmarks.measuring import PUBLIC, cpu_times, line, peak_megabytes
from fakemodel.workspace.loading import open_workspace

QUICK = {"limits": False, "gof_toys": 0, "workers": 1, "calculator": "asymptotic"}
DATA_SETS = 500
TRUTH_EDGES = [40, 80, 130, 200]
REAL, FAKE = 0.9, 0.25
SIMULATED = 100_000
# The true signal events, the loose events with a fake, and the number of bins that are fitted.
UNFOLDINGS = {"dense": (3000, 6000, 9), "sparse": (300, 60, 60)}


def _true_values(rng, size, harder=None):
    """The data are ``harder`` than the simulation. Their ratio doubles along the spectrum: "in steps" from one bin of
    the truth to the next, or "smoothly". The second changes the migrations too, which no unfolding can know."""
    values = 20 + 180 * rng.beta(1.0, 1.6, 3 * size + 50)
    along = np.digitize(values, TRUTH_EDGES) / 3 if harder == "in steps" else (values - 20) / 180
    is_kept = rng.random(len(values)) < ((1 + along) / 2 if harder else 1)
    return values[is_kept][:size]


def _events(rng, met, tight_chance, **more):
    size = len(met)
    electron = {"Electron_pt": np.full(size, 30.0), "Electron_eta": np.zeros(size)}
    return (
        electron
        | {"Electron_tight": rng.random(size) < tight_chance, "met": np.clip(met, 20.1, 199.9)}
        | more
    )


@cache
def _true_shares(harder):
    many = _true_values(np.random.default_rng(0), 3_000_000, harder)
    return np.histogram(many, [20, *TRUTH_EDGES])[0] / len(many)


def _seen(rng, true_values):
    return true_values + rng.normal(0, 12, len(true_values))


def _unfolding_pulls(kind, harder, seed):
    """Of each bin of the truth, under A and B."""
    signal_events, loose_fakes, bins = UNFOLDINGS[kind]
    rng = np.random.default_rng([seed, bins])
    simulated = _true_values(rng, SIMULATED)
    signal = _events(rng, _seen(rng, simulated), REAL, true_met=simulated)
    real = _events(rng, _seen(rng, _true_values(rng, rng.poisson(signal_events), harder)), REAL)
    fakes = _events(rng, 20 + rng.exponential(50, rng.poisson(loose_fakes)) % 180, FAKE)
    analysis = fm.Analysis(
        layout={"objects": [{"flavour": "el", "prefix": "Electron_"}]},
        efficiencies={"real.el": REAL, "fake.el": FAKE},
        samples=[
            {"name": "data", "role": "data", "files": {key: np.r_[real[key], fakes[key]] for key in real}},
            {
                "name": "w",
                "role": "signal",
                "files": signal,
                "weight": signal_events / SIMULATED,
                "truth": {"variable": "true_met", "edges": [20, *TRUTH_EDGES]},
            },
        ],
        regions=[
            {
                "name": "SR",
                "selection": "1T",
                "bins": {"variable": "met", "edges": list(np.linspace(20, 200, bins + 1))},
            }
        ],
    )
    truth = signal_events * _true_shares(harder)
    workspace, pulls = fm.build(analysis, workers=1), []
    for method in "AB":
        found = fm.run(workspace, method=method, **QUICK).unfolded["w"]
        pulls.append((found.value - truth) / np.where(found.value > truth, found.down, found.up))
    return pulls


def unfolding():
    print("| Bins | Harder | Method | Mean pull of each bin of the truth | Width |")
    with ProcessPoolExecutor() as pool:
        for harder, kind in itertools.product(("in steps", "smoothly"), UNFOLDINGS):
            pulls = np.array(
                list(pool.map(partial(_unfolding_pulls, kind, harder), range(DATA_SETS), chunksize=10))
            )
            for method, own in zip("AB", pulls.swapaxes(0, 1)):
                means, widths = (
                    ", ".join(map(form.format, row))
                    for form, row in (("{:+.2f}", own.mean(0)), ("{:.2f}", own.std(0)))
                )
                print(f"| {kind} | {harder} | {method} | {means} | {widths} |", flush=True)


def eft_workspace(couplings, bins=180, processes=6, systematics=50):
    """Without couplings, one POI scales the same processes."""
    rng, names = np.random.default_rng(1), [f"c{i}" for i in range(couplings)]
    samples, observed = [], np.zeros(bins)
    for process in range(processes + 1):
        yields = rng.uniform(2, 20, bins)
        modifiers = [{"name": "stat", "type": "staterror", "data": list(0.05 * yields)}]
        for k in range(systematics):
            change = yields * rng.normal(0, 0.02) * np.linspace(rng.normal(), 1, bins)
            sides = {"hi_data": list(yields + change), "lo_data": list(yields - change)}
            modifiers.append({"name": f"shape{k}", "type": "histosys", "data": sides})
        if process and couplings:
            # In each bin, the mean over a few events of the square of their amplitudes.
            amplitudes = np.random.default_rng(process).normal(0, 0.1, (bins, 4, couplings + 1))
            amplitudes[:, :, 0] = 1
            squares = np.einsum("bei,bej->bij", amplitudes, amplitudes) / 4 * (2 - np.eye(couplings + 1))
            terms = {
                "parameters": names,
                "coefficients": squares[:, *np.tril_indices(couplings + 1)].tolist(),
            }
            modifiers.append({"name": f"eft{process}", "type": "quadratic", "data": terms})
        elif process:
            modifiers.append({"name": "mu", "type": "normfactor", "data": None})
        samples.append({"name": f"process{process}", "data": list(yields), "modifiers": modifiers})
        observed += yields
    settings = [{"name": name, "inits": [0], "bounds": [[-10, 10]]} for name in names]
    config = {"poi": names[0], "pois": names} if couplings else {"poi": "mu"}
    return {
        "version": "1.0.0",
        "fakemodel": 1,
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": rng.poisson(observed).tolist()}],
        "measurements": [{"name": "fit", "config": config | {"parameters": settings}}],
    }


def _fit_of_text(text):
    return fm.fit(json.loads(text), gof_toys=0, workers=1)


def _eft():
    texts = [json.dumps(eft_workspace(couplings)) for couplings in (26, 0)]
    _fit_of_text(texts[1])
    (many, one), _ = cpu_times(*(partial(_fit_of_text, text) for text in texts))
    line(
        "EFT fit, 26 couplings and 180 bins, over one POI",
        f"{many:.3g} s against {one:.3g} s",
        many / one,
        at_most=5,
    )
    code = "from benchmarks.measurements import eft_workspace\nfm.fit(eft_workspace(26), gof_toys=0)"
    line("  its peak memory in GB", "", peak_megabytes(code) / 1024, at_most=2)


def _unified_interval():
    for name in ("harder", "dilepton"):
        workspace, options = fm.example(name), {"calculator": "toys", "workers": 1, "cl": 0.95}
        (interval, limit), _ = cpu_times(
            partial(fm.interval, workspace, "mu", **options),
            partial(fm.limit, workspace, gof_toys=0, **options),
        )
        line(
            f"{name}: unified interval over toy limit",
            f"{interval:.3g} s against {limit:.3g} s",
            interval / limit,
            at_most=3,
        )


def _impacts():
    import cabinetry
    import pyhf

    files = (PUBLIC / f"atlas_ss3l_rpc2l0b_{end}" for end in ("bkg.json.gz", "patch.json"))
    spec = open_workspace(*files).to_dict()
    spec["measurements"][0]["config"]["parameters"].append({"name": "mu_SIG", "bounds": [[-1, 50]]})
    pyhf.set_backend("numpy")

    def theirs():
        return cabinetry.fit.ranking(*cabinetry.model_utils.model_and_data(spec))

    fm.run(spec, **QUICK)
    (ours, slow), (result, ranking) = cpu_times(
        partial(fm.run, json.loads(json.dumps(spec)), **QUICK), theirs
    )
    refitted = [pull for pull in result.ranking if pull.impact and pull.name in ranking.labels]
    for_each = slow / len(ranking.labels) * len(refitted)
    differences = [
        abs(getattr(pull.impact, key) - getattr(ranking, key)[ranking.labels.index(pull.name)])
        for pull in refitted
        for key in ("postfit_up", "postfit_down", "prefit_up", "prefit_down")
    ]
    detail = f"{ours:.3g} s for all of run, against {for_each:.3g} s for the same {len(refitted)} parameters"
    line("refitted impacts, times as fast as cabinetry", detail, for_each / ours, at_least=20)
    line("  largest difference over largest impact", "", max(differences) / refitted[0].largest_impact)


def measurements():
    _eft()
    _unified_interval()
    if find_spec("cabinetry") and PUBLIC.exists():
        _impacts()
