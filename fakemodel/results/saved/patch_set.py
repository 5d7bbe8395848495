"""Several signals as a pyhf patch set."""

import hashlib
import json
import re
from collections.abc import Iterator

from fakemodel.results.outline import Outline
from fakemodel.results.saved.workspace import saved_workspace
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import safe_names
from fakemodel.workspace.writing import sample_json

NO_PUBLICATION = "ins0000000"  # pyhf demands an id


def _steps(base: Json, outline: Outline, signal: str) -> Iterator[Json]:
    """A signal with another best region than the first has other channels too."""
    setup, first, samples = outline.setup, outline.signals_with_events[0], outline.description.samples
    if samples[signal].best_region != samples[first].best_region:
        for key, value in saved_workspace(outline, signal=signal).to_dict().items():
            if value != base.get(key):
                yield {"op": "add", "path": f"/{key}", "value": value}
        return
    for i, channel in enumerate(base["channels"]):
        path = f"/channels/{i}/samples/0"  # a signal comes first, where a channel has it
        if channel["samples"][0]["name"] == first:
            yield {"op": "remove", "path": path}
        for sample in setup.region(channel["name"]).samples:
            if sample.name == signal:
                yield {"op": "add", "path": path, "value": sample_json(sample, setup.categories)}


def patch_set(base: Json, outline: Outline) -> Json:
    """``base`` is the workspace with the first signal. pyhf allows only letters, digits and _ in the names of patches,
    so each has its signal's own name as its value."""
    signals = outline.signals_with_events
    names = {name: name for name in signals if re.fullmatch(r"\w+", name, re.ASCII)}
    names |= safe_names((name for name in signals if name not in names), reserved=names)
    patches = []
    for signal in signals:
        steps = list(_steps(base, outline, signal))
        patches.append({"metadata": {"name": names[signal], "values": [signal]}, "patch": steps})
    digest = hashlib.sha256(json.dumps(base, sort_keys=True, ensure_ascii=False).encode(errors="replace"))
    metadata = {
        "description": "signals",
        "digests": {"sha256": digest.hexdigest()},
        "labels": ["signal"],
        "references": {"hepdata": outline.description.hepdata or NO_PUBLICATION},
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}
