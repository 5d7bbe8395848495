"""From the model to the JSON of its workspace."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fakemodel.model.channels import Region, Sample
from fakemodel.model.measurement import ARRAY_SETTINGS, ParameterSettings
from fakemodel.model.parameters import ParameterSet
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import category_to_json
from fakemodel.objects.cells import Counts, labels
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json

NO_BOUND = 1e12


def _whole(number: float) -> float:
    return int(number) if number.is_integer() else number


def _loose_events_json(sample: Sample, categories: Sequence[str]) -> Json:
    loose = sample.loose_events
    assert loose
    has_passing = loose.nominal.passing.any() or any(sides[:, 0].any() for sides in loose.variations.values())

    def parts(passing: Array, weighted: Array) -> Json:
        return ({"passing": passing.tolist()} if has_passing else {}) | {"weighted": weighted.tolist()}

    found = {"tight": sample.data.tolist(), **parts(*loose.nominal), "stat": loose.stat.tolist()}
    for key, slopes in (("slopes", loose.slopes), ("factor_slopes", loose.factor_slopes)):
        if slopes.any():
            found[key] = {
                categories[k]: slopes[k].tolist() for k in np.flatnonzero(slopes.any(axis=1)).tolist()
            }
    variations = {name: {"hi": parts(*hi), "lo": parts(*lo)} for name, (hi, lo) in loose.variations.items()}
    return found | {"variations": variations}


def sample_json(sample: Sample, categories: Sequence[str]) -> Json:
    entry: Json = {"name": sample.name, "role": "fake"} if sample.is_fake else {"name": sample.name}
    entry |= {
        "data": sample.data.tolist(),
        "modifiers": [modifier.to_json() for modifier in sample.modifiers],
    }
    if sample.loose_events and not sample.loose_events.is_implied:
        entry["loose_events"] = _loose_events_json(sample, categories)
    return entry


def _channel_json(region: Region, categories: Sequence[str]) -> Json:
    options = {
        "selection": region.selection and region.selection.text,
        "merge_tight": region.merges_tight,
        "categories": region.by_weights and "loose",
        "fake_factors": region.by_factors,
        "blind": region.is_blind,
    }
    samples = [sample_json(sample, categories) for sample in region.samples]
    return {
        "name": region.name,
        **{key: value for key, value in options.items() if value},
        "samples": samples,
    }


def _counts_json(counts: Counts, bins: int, categories: Sequence[str]) -> list[Json]:
    by_bin: list[Json] = [{} for _ in range(bins)]
    for b, label, events in zip(
        counts.cells.bin.tolist(), labels(counts.cells, categories), counts.values.tolist()
    ):
        by_bin[b][label] = _whole(events)
    return by_bin


def _shared_json(region: Region, categories: Sequence[str]) -> list[Json]:
    """An entry for each pair of bins."""
    entries: dict[tuple[str, int, int], Json] = {}
    for other, (here, there, events) in region.observed.shared.items():
        rows = zip(labels(here, categories), labels(there, categories), map(_whole, events.tolist()))
        for bin_here, bin_there, row in zip(here.bin.tolist(), there.bin.tolist(), rows):
            new = {"channel": other, "bins": [bin_here, bin_there], "events": []}
            entries.setdefault((other, bin_here, bin_there), new)["events"].append(list(row))
    return list(entries.values())


def observation_json(region: Region, categories: Sequence[str]) -> Json:
    observed, bins = region.observed, len(region.bins)
    if not region.selection:
        events = np.bincount(observed.counts.cells.bin, observed.counts.values, bins).astype(float)
        return {"name": region.name, "data": list(map(_whole, events.tolist()))}
    entry = {"name": region.name, "data": _counts_json(observed.counts, bins, categories)}
    if len(observed.weights_only.values):
        entry["weights_only"] = _counts_json(observed.weights_only, bins, categories)
    if shared := _shared_json(region, categories):
        entry["shared"] = shared
    return entry


def _settings_json(name: str, settings: ParameterSettings) -> Json:
    arrays = {
        key: values.tolist() for key in ARRAY_SETTINGS if (values := getattr(settings, key)) is not None
    }
    return {"name": name, **arrays} | ({} if settings.fixed is None else {"fixed": settings.fixed})


def fixing_json(item: ParameterSet) -> Json:
    """The settings that keep its fixed entries where they are. No setting fixes single bins, so those get no room."""
    if item.fixed.all():
        return {"inits": item.inits.tolist(), "fixed": True}
    bounds = np.where(item.fixed, item.inits, np.clip([item.lower, item.upper], -NO_BOUND, NO_BOUND))
    return {"inits": item.inits.tolist(), "bounds": bounds.T.tolist()}


def measurement_json(setup: Setup) -> Json:
    measurement = setup.measurement
    entries = {name: _settings_json(name, settings) for name, settings in measurement.settings.items()}
    for name, item in setup.parameters.items() if measurement.held else ():
        if measurement.held.keys() & {name, *item.labels}:
            entries[name] = entries.get(name, {"name": name}) | fixing_json(item)
    for name in sorted(setup.in_formulas - entries.keys()):  # which may be all that declares them
        entries[name] = {"name": name}
    config: Json = {"poi": measurement.poi, "parameters": list(entries.values())}
    if pois := [name for name in measurement.pois if name in setup.parameters]:
        config["pois"] = pois
    if setup.constraints:
        config["constraints"] = [dataclasses.asdict(term) for term in setup.constraints]
    return {"name": measurement.name, "config": config}


def description_json(part: Any) -> Any:
    """Without what is empty."""
    if dataclasses.is_dataclass(part):
        fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
        return {name: description_json(value) for name, value in fields.items() if value}
    if isinstance(part, Mapping):
        return {name: description_json(value) for name, value in part.items()}
    if isinstance(part, list | tuple):
        return list(map(description_json, part))
    return str(part) if isinstance(part, str) or math.isinf(part) else part


def channels_json(regions: Sequence[Region], categories: Sequence[str] = ()) -> Json:
    return {
        "channels": [_channel_json(region, categories) for region in regions],
        "observations": [observation_json(region, categories) for region in regions],
    }


def workspace_json(setup: Setup) -> Json:
    spec: Json = {"version": "1.0.0", "fakemodel": 1}
    if setup.categories:
        spec["categories"] = list(map(category_to_json, setup.category_table.categories))
    unfitted = setup.description.validation_channels
    spec |= channels_json(
        [region for region in setup.regions if region.name not in unfitted], setup.categories
    )
    spec["measurements"] = [measurement_json(setup)]
    if validation := [region for region in setup.regions if region.name in unfitted]:
        spec["validation"] = channels_json(validation, setup.categories)
    if description := description_json(setup.description):
        spec["description"] = description
    return spec | ({"warnings": list(setup.doubts)} if setup.doubts else {})
