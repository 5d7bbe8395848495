"""From the counts of all regions to one workspace."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from fakemodel.analysis.channels import Channels
from fakemodel.analysis.gathering import Gathered, RegionCounts
from fakemodel.analysis.plan import ANY_SIGNAL, POI, Plan, RegionPlan
from fakemodel.analysis.shapes.channels import ShapedChannels
from fakemodel.errors import InputError
from fakemodel.support.json_documents import Json, normalise
from fakemodel.support.wording import plural, quote
from fakemodel.workspace.components import compile_workspace


@dataclass(frozen=True)
class Compiled:
    """``spec`` has every region and every signal, and no tight event in a blind region."""

    spec: Json
    channels: dict[str, tuple[RegionPlan, range]]  # each one's region, and its bins there
    warnings: list[str]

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


def _sample_warnings(plan: Plan, regions: Iterable[Channels]) -> list[str]:
    found = []
    for sample in plan.samples:
        if sample.role == "data":
            continue
        if not any(own.samples[sample.name].yields.any() for own in regions if own.plan.is_fitted):
            if sample.role == "signal":
                raise InputError(
                    f"no event of the signal {quote(sample.name)} passes the cuts and the selection"
                )
            found.append(f"sample {quote(sample.name)}: no event passes the cuts and the selection")
        for own in regions:
            where = f"region {quote(own.name)}, " if len(plan.regions) > 1 else ""
            texts = own.check(sample.name)
            if sample.role == "signal" and own.plan.role == "signal":
                texts += own.signal_warnings(sample.name)
            found += [f"{where}sample {quote(sample.name)}: {text}" for text in texts]
    return found


def _channels(plan: Plan, gathered: Gathered, region: RegionCounts) -> Channels:
    if region.plan.categories == "all":
        return ShapedChannels(region, gathered, plan.factors, plan.bin_nonclosures, plan.shape)
    return Channels(region, gathered, plan.factors, plan.bin_nonclosures)


def compile_plan(plan: Plan, gathered: Gathered) -> Compiled:
    regions = [_channels(plan, gathered, region) for region in gathered.regions]
    warnings, channels, places = [*gathered.warnings, *_sample_warnings(plan, regions)], [], {}
    for own in regions:
        if not len(own.data.cells):
            read = plural(gathered.events_read, "event") if gathered.events_read else "the events"
            warnings.append(
                f"region {quote(own.name)}: none of {read} of data passes the cuts and could pass the selection"
            )
        for title, bins in own.bins().items():
            if title in places:
                raise InputError(
                    f"a region and a bin of another one are both named {quote(title)}; rename one"
                )
            channels.append(own.channel(title, bins, _takes_any_signal(plan) and own.plan.role == "signal"))
            places[title] = own.plan, bins
    return Compiled(
        normalise(compile_workspace(gathered.categories, channels, POI, ()), ""), places, warnings
    )
