"""The ``build`` command."""

from collections.abc import Mapping

from fakemodel.analysis.compiling import compile_plan, no_events
from fakemodel.analysis.counting.cache import Cache
from fakemodel.analysis.counting.files import count_all
from fakemodel.analysis.file.document import AnalysisLike, open_analysis
from fakemodel.analysis.file.maps import map_set
from fakemodel.analysis.file.planning import plan_of
from fakemodel.analysis.histograms.records import Histograms
from fakemodel.analysis.histograms.regions import gather
from fakemodel.analysis.plan import SIGNAL, Era, Files, Plan, RegionPlan, SamplePlan, Systematic
from fakemodel.analysis.shapes.fakes import SHAPES
from fakemodel.commands.analyses.reading import Reader
from fakemodel.commands.inputs import is_analysis
from fakemodel.commands.workspaces.saving import finished
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.errors import InputError
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.model.description import FAKES
from fakemodel.ntuples.inputs import EventsLike, befriended, check_output, inputs_of
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import reading_workers
from fakemodel.ntuples.selecting.good_runs import load_good_runs
from fakemodel.results.outline import Outline
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.stages import failed_validations, fitted_yields
from fakemodel.results.saved.workspace import saved_workspace
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.keeping.store import Store
from fakemodel.support.records import Progress, log
from fakemodel.support.wording import check_choice, listing, plural, quote
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace


def _summary(workspace: Workspace, histograms: Histograms) -> str:
    categories = plural(len(workspace["categories"]), "category", "categories")
    used = histograms.regions[0].data.events.sum()
    text = f"{used:,.0f} of {plural(histograms.events_read, 'event')} in {categories}"
    if histograms.regions[0].plan.categories == "loose":
        return text
    shape = workspace["channels"][0]["samples"][-1]["modifiers"][-1]
    text += f"; the fakes' shape is {shape['type']}"
    text += f" ({listing(shape['data']['groups'])})" if len(shape["data"].get("groups", ())) > 1 else ""
    if len(workspace["channels"]) > 1:
        text += "; each bin is a channel with its own shapes"
    return text


def _of_analysis(reader: Reader, method: str, output: PathLike | None) -> Workspace:
    """The workspace warns of a validation region that fails, so those need the fit."""
    check_choice("method", method, METHODS)
    plan = plan_of(reader.document)
    check_output(output)
    predictor = Predictor(reader.model(plan, method, {}).setup, method)
    outline, failed = predictor.outline, list[str]()
    experiment = Experiment(outline.model_of())
    if outline.tested_regions:
        failed = failed_validations(outline, fitted_yields(predictor, experiment)[0])
    return finished(saved_workspace(outline, failed), [*failed, *experiment.setup.warnings], output)


@public
@keeps_inputs
def build(
    events: EventsLike | AnalysisLike,
    *,
    efficiencies: EfficienciesLike | None = None,
    selection: str | None = None,
    layout: LayoutLike = None,
    signal: EventsLike = None,
    backgrounds: Mapping[str, EventsLike] | None = None,
    categories: str | None = None,
    shape: str = "auto",
    nonclosure: float = 0.0,
    name: str = "SR",
    output: PathLike | None = None,
    drop_invalid: bool = False,
    bad_bins: str = "error",
    method: str = "B",
    cache: PathLike | bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Workspace:
    """The workspace that ``run`` would save for an analysis. Or that of one region, from data with loose objects,
    efficiency maps and simulations.

    Args:
        events: An analysis; or data: a path, a pattern, an awkward array, a dict of arrays, a DataFrame, or a list.
        signal: Its simulation. By default it is one tight event of real objects, so that mu is a number of events.
        backgrounds: Prompt simulations, by name.
        categories: "loose" by default. "all", which any ``shape`` but "auto" implies, is the paper's likelihood.
        shape: There, that of the fakes: "auto", "pooled", "composition", "grouped", "tree" or "free".
        nonclosure: A relative error on the tight fakes that the loose events cannot reduce.
        name: That of the channel.
        method: For an analysis, the one that predicts its blind data and measures its non-closures.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> fm.build(events, efficiencies={"real.el": 0.9, "fake.el": 0.2}, selection="1T")
        <Workspace: 1 category; channels SR>
    """
    is_keys = isinstance(events, Mapping) and {"samples", "regions"} <= events.keys()
    if (efficiencies is None or selection is None) and (is_keys or is_analysis(events)):
        given = efficiencies, selection, layout, signal, backgrounds, categories, nonclosure, drop_invalid
        if any(given) or (shape, name, bad_bins) != ("auto", "SR", "error"):
            raise InputError(
                "an analysis says all about its events itself; give only the method and the output"
            )
        document = open_analysis(events)
        return _of_analysis(Reader(document, cache, workers, None, progress), method, output)
    if efficiencies is None or selection is None:
        raise InputError("events need efficiencies and a selection; or give an analysis file in their place")
    if not (isinstance(nonclosure, int | float) and 0 <= nonclosure <= 0.999):
        raise InputError(
            f"nonclosure must be a relative error from 0 to 0.999 (0.3 for 30%), not {quote(nonclosure)}"
        )
    check_choice("shape", shape, SHAPES)
    categories = categories or ("loose" if shape == "auto" else "all")
    check_choice("categories", categories, ("loose", "all"))
    if categories == "loose" and shape != "auto":
        raise InputError(
            "only the likelihood of all categories has a shape; leave out one of the two options"
        )
    simulations = ({} if signal is None else {SIGNAL: signal}) | dict(backgrounds or {})
    if reserved := {SIGNAL, FAKES} & set(backgrounds or ()):
        raise InputError(f"a background cannot be named {listing(sorted(reserved))}")
    maps, ntuples = load_efficiencies(efficiencies), Layout(layout)
    region = RegionPlan.of_bins(name, selection, ntuples.bins, categories=categories)
    check_output(output, events, *simulations.values())
    if region.size > 1 and signal is None:
        raise InputError(
            "several bins need a signal simulation, to share the signal out; or build one bin at a time"
        )
    own = map_set("", maps, [region], bad_bins, ntuples.gev)
    era = Era("", ntuples, {name: own})
    inputs = befriended(inputs_of(events), ntuples.friends(is_data=True))
    data = Files("data", inputs, era, is_data=True, good_runs=load_good_runs(ntuples.good_runs))
    samples = [SamplePlan("data", "data", [data])]
    for key, source in simulations.items():
        inputs = befriended(inputs_of(source), ntuples.friends(is_data=False))
        files = Files(key, inputs, era, scale=ntuples.scale(key), is_scaled="scale" in ntuples.simulation)
        samples.append(SamplePlan(key, "signal" if key == SIGNAL else "background", [files]))
    systematics = []
    if nonclosure:
        systematics.append(Systematic("nonclosure", [FAKES], factors=(1 + nonclosure, 1 - nonclosure)))
    plan = Plan(
        samples, [region], systematics, shape=shape, drop_invalid=drop_invalid, warnings=maps.warnings
    )
    with Pool(reading_workers(workers)) as pool:
        histograms = gather(plan, count_all(plan, pool, Cache(Store(False)), progress))
    outline = Outline(compile_plan(plan, histograms))
    if plan.signals != outline.signals_with_events:
        raise InputError(no_events(SIGNAL))
    workspace = saved_workspace(outline)
    log.info(_summary(workspace, histograms))
    return finished(workspace, list(outline.setup.doubts), output)
