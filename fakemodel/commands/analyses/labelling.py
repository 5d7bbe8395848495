"""Labels and colours change no number. So results are worked out without them, and get them afterwards."""

from dataclasses import replace

from fakemodel.model.description import Description
from fakemodel.model.parameters import Note
from fakemodel.results.outline import Outline
from fakemodel.results.regions import RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.support.labels import Label


def without_labels(description: Description) -> Description:
    """The names that the analysis makes up keep theirs."""
    regions = {
        name: replace(own, label=None, axis_label=None, axes=[replace(axis, label=None) for axis in own.axes])
        for name, own in description.regions.items()
    }
    samples = {name: replace(own, label=None, colour=None) for name, own in description.samples.items()}
    notes = {
        name: own if own.origin else replace(own, label=None) for name, own in description.parameters.items()
    }
    notes = {name: own for name, own in notes.items() if own != Note()}
    return replace(description, regions=regions, samples=samples, parameters=notes)


def labelled_region(region: RegionResult, name: str, outline: Outline) -> RegionResult:
    given, described = outline.regions[name].description, outline.samples
    samples = {
        key: replace(own, label=described[key].label, colour=described[key].colour)
        for key, own in region.samples.items()
    }
    groups = {
        group: replace(
            own,
            colour=next((one.colour for one in samples.values() if one.group == group and one.colour), None),
        )
        for group, own in region.groups.items()
    }
    return replace(
        region,
        label=given.label,
        axis_label=given.axis_label,
        axes=tuple(given.axes),
        samples=samples,
        groups=groups,
    )


def with_parameter_labels(result: RunResult, outline: Outline) -> RunResult:
    notes = outline.description.parameters
    titles = {name: Label(note.label) for name, note in notes.items() if note.label and not note.origin}
    ranking = tuple(replace(pull, name=titles.get(pull.name, pull.name)) for pull in result.ranking)
    found = result.correlations
    correlations = found and replace(found, names=tuple(titles.get(name, name) for name in found.names))
    return replace(result, labels=outline.labels(), ranking=ranking, correlations=correlations)
