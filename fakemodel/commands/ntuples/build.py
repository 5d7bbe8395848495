"""The ``build`` command."""

from collections.abc import Mapping

import numpy as np

from fakemodel.analysis.channels import FAKES, SIGNAL, Channels
from fakemodel.analysis.counting import Counted, count
from fakemodel.analysis.shapes.fakes import SHAPES
from fakemodel.analysis.shapes.grouping import bins_differ
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.functions import BINNING_NOTE, mean_values
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike, check_output
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import Reader
from fakemodel.ntuples.selected_events import Request
from fakemodel.objects.cells import Cells
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, log
from fakemodel.support.wording import check_choice, listing, plural, quote
from fakemodel.workspace.document import Workspace


def _used_categories(categories: Categories, samples: list[Counted]) -> list[int]:
    """Those that hold objects."""
    cells = Cells.joined([sample.cells for sample in samples])
    used = np.unique(cells.category[cells.is_present]).tolist() or [
        k for k, item in enumerate(categories.items) if not item.fault
    ]
    return used


def _channel_bins(name: str, layout: Layout, samples: list[Counted]) -> dict[str, range]:
    how = layout.bins.get("shapes", "auto")
    if layout.bin_count > 1 and (how == "separate" or (how == "auto" and any(map(bins_differ, samples)))):
        return {f"{name}_bin{b}": range(b, b + 1) for b in range(layout.bin_count)}
    return {name: range(layout.bin_count)}


def _summary(workspace: Workspace, data: Counted, read: int) -> str:
    shape = workspace["channels"][0]["samples"][-1]["modifiers"][-1]
    categories = plural(len(workspace["categories"]), "category", "categories")
    text = f"{data.events.sum():,.0f} of {plural(read, 'event')} in {categories}; the fakes' shape is {shape['type']}"
    text += f" ({listing(shape['data']['groups'])})" if len(shape["data"].get("groups", ())) > 1 else ""
    return text + "; each bin is a channel with its own shapes" * (len(workspace["channels"]) > 1)


@keeps_inputs
def build(
    events: EventsLike,
    *,
    efficiencies: EfficienciesLike,
    selection: str,
    layout: LayoutLike = None,
    signal: EventsLike = None,
    backgrounds: Mapping[str, EventsLike] | None = None,
    shape: str = "auto",
    nonclosure: float = 0.0,
    name: str = "SR",
    output: PathLike | None = None,
    drop_invalid: bool = False,
    bad_bins: str = "error",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Workspace:
    """A workspace from data with loose objects, efficiency maps, and simulated ``signal`` and prompt ``backgrounds``.

    Without ``signal``, the signal is one tight event of real objects, so mu is a number of events.
    ``nonclosure`` is a relative error on the tight fakes that the loose events cannot reduce.
    """
    if not (isinstance(nonclosure, int | float) and 0 <= nonclosure <= 0.999):
        raise InputError(
            f"nonclosure must be a relative error from 0 to 0.999 (0.3 for 30%), not {quote(nonclosure)}"
        )
    check_choice("shape", shape, SHAPES)
    simulations = ({} if signal is None else {SIGNAL: signal}) | dict(backgrounds or {})
    if reserved := {SIGNAL, FAKES} & set(backgrounds or ()):
        raise InputError(f"a background cannot be named {listing(sorted(reserved))}")
    maps, plan, chosen = load_efficiencies(efficiencies), Layout(layout), EventSelection(selection)
    check_output(output, events, *simulations.values())
    if plan.bin_count > 1 and signal is None:
        raise InputError(
            "several bins need a signal simulation, to share the signal out; or build one bin at a time"
        )
    categories, findings = Categories(maps, bad_bins=bad_bins, gev=plan.gev), Findings()
    reader = Reader(Request(plan, chosen, categories), workers, progress)
    data, read = count(reader, events, findings), findings.read
    simulated = {key: count(reader, source, findings, key) for key, source in simulations.items()}
    warnings = [*maps.warnings, *findings.conclude(drop_invalid)]
    if (data.weights != data.events).any() or (data.squares != data.events).any():
        raise InputError(
            'the data have weights, and the likelihood needs counts; in the layout, put the weight under "simulation" '
            '(and set "weight": "1" to ignore a column of that name)'
        )
    if not len(data.cells):
        warnings.append(
            f"none of {plural(read, 'event')} of data passes the cuts and could pass the selection"
        )
    samples = [data, *simulated.values()]
    if categories.functions:
        categories.settle(mean_values(*(sample.function_sums for sample in samples)))
        log.info(BINNING_NOTE)
    used = _used_categories(categories, samples)
    numbers = np.searchsorted(used, np.arange(len(categories.items)))
    samples = [sample._replace(cells=sample.cells.renumbered(numbers)) for sample in samples]
    data, simulated = samples[0], dict(zip(simulated, samples[1:]))
    channels = Channels(
        data, simulated, [categories.items[k] for k in used], chosen.counts, shape, nonclosure
    )
    warnings += [text for key in simulated for text in channels.check(key)]
    workspace = Workspace.build(
        categories=[categories.for_workspace(k) for k in used],
        channels=[
            channels.channel(title, bins) for title, bins in _channel_bins(name, plan, samples).items()
        ],
    )
    log.info(_summary(workspace, data, read))
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        workspace.save(output)
    return workspace
