"""Reading repeated and left-over entries as pyhf does, with a warning for each."""

from collections.abc import Iterable
from operator import itemgetter

from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote


def _last_of_each(entries: Iterable[Json], what: str, warnings: list[str], *more_keys: str) -> list[Json]:
    key_of, kept = itemgetter("name", *more_keys), dict[object, Json]()
    for entry in entries:
        key = key_of(entry)
        if key in kept:
            warnings.append(
                f"{what} {quote(entry['name'])} is listed twice; as in pyhf, only the last one counts"
            )
        kept[key] = entry
    return list(kept.values())


def _channels(listed: list[Json], warnings: list[str]) -> list[Json]:
    joined: dict[str, Json] = {}
    for channel in listed:
        if before := joined.get(channel["name"]):
            warnings.append(
                f"channel {quote(channel['name'])} is listed twice; as in pyhf, its samples are joined"
            )
            channel = channel | {"samples": [*before["samples"], *channel["samples"]]}
        joined[channel["name"]] = channel
    channels = []
    for name, channel in joined.items():
        samples = []
        for sample in _last_of_each(channel["samples"], f"channel {quote(name)}: sample", warnings):
            what = f"channel {quote(name)}, sample {quote(sample['name'])}: modifier"
            samples.append(sample | {"modifiers": _last_of_each(sample["modifiers"], what, warnings, "type")})
        channels.append(channel | {"samples": samples})
    return channels


def channels_once(spec: Json) -> Json:
    """For a workspace of which only the channels are known to be sound."""
    return spec | {"channels": _channels(spec["channels"], [])}


def without_repeats(spec: Json, warnings: list[str]) -> Json:
    """A copy in which every name stands once, and every observation has its channel."""
    channels = _channels(spec["channels"], warnings)
    names = {channel["name"] for channel in channels}
    observations = []
    for entry in _last_of_each(spec["observations"], "observation", warnings):
        if entry["name"] in names:
            observations.append(entry)
        else:
            warnings.append(f"observation {quote(entry['name'])} has no channel, so it is not used")
    measurements: dict[str, Json] = {}
    for entry in spec["measurements"]:
        if measurements.setdefault(entry["name"], entry) is not entry:
            warnings.append(
                f"measurement {quote(entry['name'])} is listed twice; as in pyhf, only the first one counts"
            )
    return spec | {
        "channels": channels,
        "observations": observations,
        "measurements": list(measurements.values()),
    }
