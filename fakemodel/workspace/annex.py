"""A workspace that passes pyhf's validation, and still has all that is ours.

pyhf's schema allows no further key anywhere, but pyhf ignores an observation that has no channel. So the keys that
it does not know go, as JSON, into the name of one such observation: the annex.
"""

import json
from typing import Any

from fakemodel.errors import Problem, ValidationError
from fakemodel.support.json_documents import Json, parse_json
from fakemodel.support.schema import check_schema
from fakemodel.workspace.formulas import has_functions

PREFIX = "fakemodel annex: "
_OF_WORKSPACE = ("version", "channels", "observations", "measurements")
_OF_CHANNEL = ("name", "samples")
_OF_SAMPLE = ("name", "data", "modifiers")


def _split(entry: Json, known: tuple[str, ...]) -> tuple[Json, Json]:
    """What pyhf knows, and the rest."""
    return {key: entry[key] for key in known}, {
        key: value for key, value in entry.items() if key not in known
    }


def as_plain_pyhf(spec: Json) -> Json:
    """Of a workspace that has only ordinary channels. One with formulas stays as it is, so that pyhf refuses it."""
    if has_functions(spec):
        return spec
    plain, of_workspace = _split(spec, _OF_WORKSPACE)
    annex: Json = {"workspace": of_workspace, "channels": {}, "samples": {}}
    plain["channels"] = []
    for entry in spec["channels"]:
        channel, of_channel = _split(entry, _OF_CHANNEL)
        samples = [_split(sample, _OF_SAMPLE) for sample in entry["samples"]]
        plain["channels"].append(channel | {"samples": [sample for sample, _ in samples]})
        if of_channel:
            annex["channels"][entry["name"]] = of_channel
        if of_samples := {sample["name"]: rest for sample, rest in samples if rest}:
            annex["samples"][entry["name"]] = of_samples
    plain["measurements"] = []
    for entry in spec["measurements"]:
        config, of_config = _split(entry["config"], ("poi", "parameters"))
        plain["measurements"].append(entry | {"config": config})
        if of_config:
            annex.setdefault("measurements", {})[entry["name"]] = of_config
    if any(annex.values()):
        plain["observations"] = [*plain["observations"], {"name": PREFIX + json.dumps(annex), "data": [0]}]
    return plain


def _is_annex(entry: Any) -> bool:
    return isinstance(entry, dict) and str(entry.get("name")).startswith(PREFIX)


def _with_keys(entries: Any, by_name: Json) -> Any:
    """What is not as it should be is left for the checks to find."""
    if not isinstance(entries, list):
        return entries
    return [
        by_name.get(str(entry.get("name")), {}) | entry if isinstance(entry, dict) else entry
        for entry in entries
    ]


def _with_config(entry: Any, by_name: Json) -> Any:
    if not (isinstance(entry, dict) and isinstance(entry.get("config"), dict)):
        return entry
    return entry | {"config": by_name.get(str(entry.get("name")), {}) | entry["config"]}


def with_annex_opened(document: Any, source: str) -> Any:
    """The keys are back in their places. pyhf's ``combine`` leaves several annexes, whose warnings all count."""
    observations = document.get("observations") if isinstance(document, dict) else None
    if not isinstance(observations, list) or not any(map(_is_annex, observations)):
        return document
    spec = document | {"observations": [entry for entry in observations if not _is_annex(entry)]}
    for entry in filter(_is_annex, observations):
        try:
            annex = parse_json(entry["name"].removeprefix(PREFIX), source)
            check_schema(annex, "annex", source)
        except ValidationError as error:
            cause = f"our annex among them is damaged ({error.problems[0].message}); remove it, or write the file anew"
            raise ValidationError([Problem("observations", cause, source)]) from None
        warnings = [*spec.get("warnings", ()), *annex["workspace"].get("warnings", ())]
        spec = annex["workspace"] | spec | ({"warnings": warnings} if warnings else {})
        if "measurements" in annex and isinstance(spec.get("measurements"), list):
            spec["measurements"] = [
                _with_config(entry, annex["measurements"]) for entry in spec["measurements"]
            ]
        spec["channels"] = _with_keys(spec.get("channels"), annex["channels"])
        for channel in spec["channels"] if isinstance(spec["channels"], list) else ():
            if isinstance(channel, dict) and (of_samples := annex["samples"].get(str(channel.get("name")))):
                channel["samples"] = _with_keys(channel.get("samples"), of_samples)
    return spec


def is_plain_pyhf(document: Json) -> bool:
    """Of a valid workspace: whether it has no key of ours outside an annex."""
    samples = (sample for channel in document["channels"] for sample in channel["samples"])
    parts = ([document], _OF_WORKSPACE), (document["channels"], _OF_CHANNEL), (samples, _OF_SAMPLE)
    return all(entry.keys() <= set(known) for entries, known in parts for entry in entries)


def with_annex_like(spec: Json, document: Json) -> Json:
    """An edited workspace stays plain pyhf if it can, and if the ``document`` that it came from was so."""
    has_objects = any("selection" in channel for channel in spec["channels"])
    return as_plain_pyhf(spec) if is_plain_pyhf(document) and not has_objects else spec
