"""The ``build`` command."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.arrays import Array
from fakemodel.efficiencies.categories import Categories, MapCategory
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.errors import InputError
from fakemodel.events.counting import Counted, count
from fakemodel.events.findings import Findings
from fakemodel.events.layout import Layout, LayoutLike
from fakemodel.events.notation import EventSelection
from fakemodel.events.reading import Reader
from fakemodel.events.shaping import SHAPES, Shaper, bins_differ, choose_groups
from fakemodel.events.sources import EventsLike, check_output
from fakemodel.files import PathLike
from fakemodel.records import Progress, log
from fakemodel.text import check_choice, listing, plural, quote
from fakemodel.workspace.cells import labels, tight_and_loose
from fakemodel.workspace.components import Background, Channel, Component, Fakes, Signal
from fakemodel.workspace.core import Workspace
from fakemodel.workspace.selection import MAX_OBJECTS, Selection

SIGNAL, FAKES = "signal", "fakes"


def _in_bins(sample: Counted, bins: range) -> Counted:
    rows = (sample.cells[:, 0] >= bins.start) & (sample.cells[:, 0] < bins.stop)
    return sample._replace(
        **{key: getattr(sample, key)[rows] for key in ("cells", "events", "weights", "squares")}
    )


def _occupied(categories: Categories, samples: dict[str | None, Counted]) -> list[int]:
    """The categories that hold objects. The samples are renumbered to match."""
    objects = np.concatenate([sample.cells[:, 1:].ravel() for sample in samples.values()])
    used = np.unique(objects[objects >= 0] // 2).tolist() or list(range(len(categories.items)))
    for sample in samples.values():
        view = sample.cells[:, 1:]
        view[:] = np.where(view >= 0, 2 * np.searchsorted(used, view // 2) + view % 2, -1)
    for k in used:
        categories.items[k].check()
    return used


def _simulation_warnings(name: str, sample: Counted, categories: Sequence[MapCategory]) -> list[str]:
    """The model takes simulated objects to be real, and so tight at the real efficiency."""
    objects = sample.cells[:, 1:]
    efficiency = np.array([item.real.value for item in categories])[objects // 2] * (objects >= 0)
    excess = tight_and_loose(sample.cells)[0] - efficiency.sum(axis=1)
    total, miss = sample.weights @ (objects >= 0).sum(axis=1), sample.weights @ excess
    found = []
    if abs(miss) > max(0.02 * abs(total), 3 * math.sqrt(sample.squares @ excess**2)) and total > 0:
        expected = sample.weights @ efficiency.sum(axis=1) / total
        found.append(
            f"sample {quote(name)}: {expected + miss / total:.1%} of its objects are tight, but the real efficiencies "
            f"give {expected:.1%}; check them, and keep fake objects out with simulation > cut in the layout"
        )
    if (
        np.bincount(objects[objects >= 0] // 2, np.repeat(sample.weights, (objects >= 0).sum(axis=1))) < 0
    ).any():
        found.append(
            f"sample {quote(name)}: some category has a negative sum of weights, and gets a share of 0"
        )
    return found


def _tight(sample: Counted, values: Array, selection: Selection, bins: range) -> Array:
    passes = selection.passes(*tight_and_loose(sample.cells))
    return np.bincount(sample.cells[passes, 0] - bins.start, values[passes], len(bins)).astype(float)


def _channel(
    title: str,
    bins: range,
    samples: dict[str | None, Counted],
    shaper: Shaper,
    kind: str,
    selection: Selection,
) -> Channel:
    data = _in_bins(samples[None], bins)
    components: list[Component] = []
    if SIGNAL not in samples:
        components.append(Signal(shaper.any_signal(f"{SIGNAL}_{title}_shape")))
    for name, whole in samples.items():
        sample = _in_bins(whole, bins)
        if name is None or (shape := shaper.simulated(sample, f"{name}_{title}_shape")) is None:
            continue
        yields, stat = (
            _tight(sample, sample.weights, selection, bins),
            np.sqrt(_tight(sample, sample.squares, selection, bins)),
        )
        if yields.min() < 0:
            raise InputError(
                f"sample {quote(name)}, bin {bins[yields.argmin()]}: its weights sum to {yields.min():.3g}; merge bins "
                "or samples"
            )
        components.append(
            (Signal if name == SIGNAL else Background)(shape, yields.tolist(), stat=stat.tolist(), name=name)
        )
    rough = np.bincount(data.cells[:, 0] - bins.start, data.events, len(bins)) / 20 + 0.5
    components.append(Fakes(shaper.fakes(kind, data, f"{FAKES}_{title}_shape"), rough.tolist()))
    observed: list[dict[str, float]] = [{} for _ in bins]
    for b, label, n in zip(data.cells[:, 0].tolist(), labels(data.cells, shaper.names), data.events.tolist()):
        observed[b - bins.start][label] = int(n)
    return Channel(title, components, observed, selection.text)


def build(
    events: EventsLike,
    *,
    efficiencies: EfficienciesLike,
    selection: str,
    layout: LayoutLike = None,
    signal: EventsLike = None,
    backgrounds: Mapping[str, EventsLike] | None = None,
    shape: str = "auto",
    name: str = "SR",
    output: PathLike | None = None,
    drop_invalid: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Workspace:
    """A workspace from data with loose objects, efficiency maps, and simulated ``signal`` and prompt ``backgrounds``.

    Without ``signal``, the signal is one tight event of real objects, so mu is a number of events.
    """
    check_choice("shape", shape, SHAPES)
    simulations = ({} if signal is None else {SIGNAL: signal}) | dict(backgrounds or {})
    if reserved := {SIGNAL, FAKES} & set(backgrounds or ()):
        raise InputError(f"a background cannot be named {listing(sorted(reserved))}")
    check_output(output, events, *simulations.values())
    maps, plan, chosen = load_efficiencies(efficiencies), Layout(layout), EventSelection(selection)
    if plan.bin_count > 1 and signal is None:
        raise InputError(
            "several bins need a signal simulation, to share the signal out; or build one bin at a time"
        )
    categories, findings = Categories(maps), Findings()
    reader = Reader(plan, chosen, categories, workers, progress)
    samples: dict[str | None, Counted] = {None: count(reader, events, findings)}
    data, read = samples[None], findings.read
    for key, source in simulations.items():
        samples[key] = count(reader, source, findings, key)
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
    used = _occupied(categories, samples)
    items = [categories.items[k] for k in used]
    for key in simulations:
        warnings += _simulation_warnings(key, samples[key], items)
        if not _tight(samples[key], samples[key].weights, chosen.counts, range(plan.bin_count)).any():
            if key == SIGNAL:
                raise InputError("no event of the signal passes the cuts and the selection")
            warnings.append(f"sample {quote(key)}: no event passes the cuts and the selection")
    groups = (
        choose_groups(items, list(samples.values()), shape == "grouped") if shape != "composition" else None
    )
    smallest = next(m for m in range(1, MAX_OBJECTS + 1) if chosen.admits(m))
    shaper = Shaper(items, groups, np.concatenate([s.cells for s in samples.values()]), [smallest])
    how = plan.bins.get("shapes", "auto")
    separate = plan.bin_count > 1 and (
        how == "separate" or (how == "auto" and any(map(bins_differ, samples.values())))
    )
    spans = (
        {f"{name}_bin{b}": range(b, b + 1) for b in range(plan.bin_count)}
        if separate
        else {name: range(plan.bin_count)}
    )
    workspace = Workspace.build(
        categories=[categories.for_workspace(k) for k in used],
        channels=[
            _channel(title, bins, samples, shaper, shape, chosen.counts) for title, bins in spans.items()
        ],
    )
    fakes = workspace["channels"][0]["samples"][-1]["modifiers"][-1]
    summary = f"{data.events.sum():,.0f} of {plural(read, 'event')} in {plural(len(used), 'category', 'categories')}"
    summary += f"; the fakes' shape is {fakes['type']}" + (
        f" ({listing(fakes['data']['groups'])})" if "groups" in fakes["data"] else ""
    )
    log.info(summary + "; each bin is a channel with its own shapes" * separate)
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        workspace.save(output)
    return workspace
