"""Several signals as a pyhf patch set."""

import hashlib
import json
import re

from fakemodel.results.outline import Outline
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import safe_names
from fakemodel.workspace.writing import sample_json

NO_PUBLICATION = "ins0000000"  # pyhf demands an id


def patch_set(base: Json, outline: Outline) -> Json:
    """``base`` is the workspace with the first signal. pyhf allows only letters, digits and _ in the names of patches,
    so each has its signal's own name as its value."""
    signals, setup = outline.signals_with_events, outline.setup
    names = {name: name for name in signals if re.fullmatch(r"\w+", name, re.ASCII)}
    names |= safe_names((name for name in signals if name not in names), reserved=names)
    patches = []
    for signal in signals:
        steps: list[Json] = []
        for i, channel in enumerate(base["channels"]):
            path = f"/channels/{i}/samples/0"  # a signal comes first, where a channel has it
            if channel["samples"][0]["name"] == signals[0]:
                steps.append({"op": "remove", "path": path})
            for sample in setup.region(channel["name"]).samples:
                if sample.name == signal:
                    steps.append({"op": "add", "path": path, "value": sample_json(sample, setup.categories)})
        patches.append({"metadata": {"name": names[signal], "values": [signal]}, "patch": steps})
    digest = hashlib.sha256(json.dumps(base, sort_keys=True, ensure_ascii=False).encode(errors="replace"))
    metadata = {
        "description": "signals",
        "digests": {"sha256": digest.hexdigest()},
        "labels": ["signal"],
        "references": {"hepdata": outline.description.hepdata or NO_PUBLICATION},
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}
