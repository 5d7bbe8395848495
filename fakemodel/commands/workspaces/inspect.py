"""The ``inspect`` command."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fakemodel.model.setup import Setup
from fakemodel.support.api.public import public
from fakemodel.support.records import Record, announce
from fakemodel.support.tables import Table
from fakemodel.support.wording import listing, plural
from fakemodel.workspace.document import spec_of
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@dataclass(frozen=True)
class ChannelSummary:
    """``samples`` has the nominal tight yield of each, in all bins together. ``events`` are the tight ones."""

    bins: int
    selection: str | None
    likelihood: str
    is_fitted: bool
    events: float | None
    samples: Mapping[str, float]


@dataclass(frozen=True)
class ParameterSummary:
    kind: str
    origin: str
    size: int
    constraint: str | None
    is_fixed: bool
    label: str | None
    group: str | None
    samples: tuple[str, ...]  # that it acts on; none if it moves only efficiencies or shapes


@dataclass(frozen=True)
class InspectionResult(Record):
    """A channel's ``events`` are ``None`` if it is blind."""

    poi: str
    measurements: tuple[str, ...]
    categories: tuple[str, ...]
    channels: Mapping[str, ChannelSummary]
    parameters: Mapping[str, ParameterSummary]
    warnings: tuple[str, ...]

    def tables(self) -> Sequence[Table]:
        head = Table([["POI", self.poi], ["measurements", listing(self.measurements)]])
        if self.categories:
            head.append([plural(len(self.categories), "category", "categories"), listing(self.categories)])
        channels = Table([["channel", "bins", "selection", "likelihood", "fitted", "tight events"]])
        samples = Table([["sample", "channel", "nominal yield"]])
        for name, channel in self.channels.items():
            events = "blind" if channel.events is None else f"{channel.events:.10g}"
            is_fitted = "yes" if channel.is_fitted else "no"
            channels.append(
                [name, channel.bins, channel.selection or "-", channel.likelihood, is_fitted, events]
            )
            samples += [[sample, name, events] for sample, events in channel.samples.items()]
        parameters = Table([["parameter", "kind", "entries", "constraint", "origin", "acts on"]])
        for name, item in self.parameters.items():
            constraint = "fixed" if item.is_fixed else item.constraint or "free"
            parameters.append(
                [name, item.kind, item.size, constraint, item.origin, listing(item.samples, 4) or "-"]
            )
        return [head, channels, samples, parameters]


def _channels(setup: Setup) -> Iterator[tuple[str, ChannelSummary]]:
    tight = setup.tight_counts(setup.counts)
    for region in setup.regions:
        likelihood = (
            "loose categories" if region.by_weights else "all categories" if region.selection else "ordinary"
        )
        summary = ChannelSummary(
            len(region.bins),
            region.selection.text if region.selection else None,
            likelihood,
            region.name not in setup.description.validation_channels,
            None if region.is_blind else float(tight[region.bins].sum()),
            {sample.name: float(sample.data.sum()) for sample in region.samples},
        )
        yield region.name, summary


def _parameters(setup: Setup) -> Iterator[tuple[str, ParameterSummary]]:
    users: dict[str, dict[str, None]] = {}
    for _, sample in setup.samples():
        for name in sample.parameter_names:
            users.setdefault(name, {})[sample.name] = None
    for name, item in setup.parameters.items():
        summary = ParameterSummary(
            str(item.kind),
            str(item.note.origin),
            len(item.labels),
            item.constraint or None,
            bool(item.fixed.all()),
            item.note.label,
            item.note.group,
            tuple(users.get(name, ())),
        )
        yield name, summary


@public
def inspect(
    workspace: WorkspaceLike,
    *,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> InspectionResult:
    """What a workspace holds: its channels, samples and parameters. It fits nothing.

    Example:
        >>> list(fm.inspect(fm.example("simple")).channels["SR"].samples)
        ['signal', 'fakes']
    """
    document = open_workspace(workspace, patch, patch_name)
    whole = MeasurementChoice(measurement).setup_of(document, with_validation=True)
    fitted = whole.part({region.name for region in whole.regions} - whole.description.validation_channels)
    result = InspectionResult(
        whole.poi,
        tuple(entry["name"] for entry in spec_of(document)["measurements"]),
        tuple(whole.categories),
        dict(_channels(whole)),
        dict(_parameters(fitted)),
        tuple(fitted.warnings),
    )
    return announce(result)
