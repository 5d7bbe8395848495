"""From the counts of all regions to one workspace."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from fakemodel.analysis.channels import Channels, TemplateChannels, observed_events
from fakemodel.analysis.gathering.records import Gathered, RegionCounts
from fakemodel.analysis.plan import ANY_SIGNAL, POI, Plan, RegionPlan
from fakemodel.analysis.shapes.channels import ShapedChannels
from fakemodel.errors import InputError
from fakemodel.objects.cells import labels
from fakemodel.support.json_documents import Json, normalise
from fakemodel.support.wording import plural, quote
from fakemodel.workspace.components import compile_workspace

MOST_ALIKE = 3  # warnings. More would bury the others.


@dataclass(frozen=True)
class Compiled:
    """``spec`` has every region and every signal, and no tight event in a blind region."""

    spec: Json
    channels: dict[str, tuple[RegionPlan, range]]  # each one's region, and its bins there
    warnings: list[str]
    signals: list[str]  # those that have events in a fitted region

    def names(self, wanted: Callable[[RegionPlan], bool]) -> list[str]:
        return [name for name, (region, _) in self.channels.items() if wanted(region)]

    def part(self, channels: Collection[str], without: Collection[str] = ()) -> Json:
        """Only these channels, ``without`` some samples."""
        kept = []
        for channel in self.spec["channels"]:
            if channel["name"] in channels:
                kept.append(
                    channel | {"samples": [s for s in channel["samples"] if s["name"] not in without]}
                )
        observations = [entry for entry in self.spec["observations"] if entry["name"] in channels]
        return self.spec | {"channels": kept, "observations": observations}


def with_warnings(spec: Json, warnings: Iterable[str]) -> Json:
    """So that whoever uses the workspace later sees them too."""
    texts = list(dict.fromkeys(warnings))
    return spec | {"warnings": texts} if texts else spec


def _takes_any_signal(plan: Plan) -> bool:
    """Without a simulated signal, only a single signal bin can have a limit."""
    bins = sum(region.size for region in plan.regions if region.role == "signal")
    return not plan.signals and bins == 1 and all(sample.name != ANY_SIGNAL for sample in plan.samples)


def no_events(signal: str) -> str:
    return f"no event of the signal {quote(signal)} passes the cuts and the selection"


def _has_events(sample: str, regions: Iterable[Channels]) -> bool:
    return any(own.samples[sample].yields.any() for own in regions if own.plan.is_fitted)


def _sample_warnings(plan: Plan, regions: Collection[Channels]) -> list[str]:
    found, negative = [], []
    if any(own.region.lacks_real_maps for own in regions) and not plan.with_role("background"):
        found.append(
            "without real efficiencies this is the fake-factor method, and there is no simulated background to "
            "subtract, so real objects that fail the tight cut count as fakes"
        )
    for sample in plan.with_role("signal", "background"):
        if not _has_events(sample.name, regions) and sample.name not in plan.subtracted:
            found.append(f"sample {quote(sample.name)}: no event passes the cuts and the selection")
        for own in regions:
            where = f"region {quote(own.name)}, " if len(regions) > 1 else ""
            texts = own.check(sample.name)
            if sample.role == "signal" and own.plan.role == "signal":
                texts += own.signal_warnings(sample.name)
            found += [f"{where}sample {quote(sample.name)}: {text}" for text in texts]
            negative += [
                f"{where}sample {quote(sample.name)}: {text}" for text in own.negative_bins(sample.name)
            ]
    if len(negative) > MOST_ALIKE:
        negative = [
            f"the weights of a simulation nearly cancel in {len(negative)} bins; the first: {negative[0]}"
        ]
    return [*found, *negative]


def _channels(plan: Plan, gathered: Gathered, region: RegionCounts) -> Channels:
    if not plan.has_fakes:
        return TemplateChannels(region, gathered)
    if region.plan.categories == "all":
        return ShapedChannels(region, gathered, plan.shape)
    return Channels(region, gathered)


def _shared_entries(channel: str, gathered: Gathered, channels: Collection[str]) -> list[Json]:
    """Of the channel's observation: one for each pair of bins that has events in common with a later channel."""
    categories, entries = [item.name for item in gathered.items], dict[tuple[str, int, int], Json]()
    for (first, second), shared in gathered.shared.items():
        if first == channel and second in channels:
            bins = zip(shared.first.bin.tolist(), shared.second.bin.tolist())
            events = zip(labels(shared.first, categories), labels(shared.second, categories), shared.events)
            for (here, there), (label_here, label_there, count) in zip(bins, events):
                new = {"channel": second, "bins": [here, there], "events": []}
                entries.setdefault((second, here, there), new)["events"].append(
                    [label_here, label_there, int(count)]
                )
    return list(entries.values())


def compile_plan(plan: Plan, gathered: Gathered, any_signal: bool = False) -> Compiled:
    """With ``any_signal``, each signal region gets a signal of one event."""
    any_signal = any_signal or _takes_any_signal(plan)
    regions = [_channels(plan, gathered, region) for region in gathered.regions]
    declared = [own for own in regions if not own.plan.parent]
    warnings, channels, places = [*gathered.warnings, *_sample_warnings(plan, declared)], [], {}
    for own in declared:
        if not len(own.data.cells) and (plan.has_fakes or not own.plan.blind):
            read = plural(gathered.events_read, "event") if gathered.events_read else "the events"
            warnings.append(
                f"region {quote(own.name)}: none of {read} of data passes the cuts and could pass the selection"
            )
    for own in regions:
        for title, bins in own.bins().items():
            if title in places:
                raise InputError(
                    f"a region and a bin of another one are both named {quote(title)}; rename one"
                )
            channels.append(own.channel(title, bins, any_signal and own.plan.role == "signal"))
            places[title] = own.plan, bins
    spec = normalise(compile_workspace(gathered.categories, channels, POI, ()), "")
    moved = {own.name: own.region.weights_only for own in regions if own.region.weights_only.events.any()}
    for entry in spec["observations"]:
        if entry["name"] in moved:
            entry["weights_only"] = observed_events(
                moved[entry["name"]], gathered.items, places[entry["name"]][1]
            )
        if shared := _shared_entries(entry["name"], gathered, places):
            entry["shared"] = shared
    return Compiled(spec, places, warnings, [name for name in plan.signals if _has_events(name, declared)])
