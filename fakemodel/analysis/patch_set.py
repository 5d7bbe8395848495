"""Several signals as a pyhf patch set."""

import hashlib
import json
from collections.abc import Mapping

from fakemodel.support.json_documents import Json


def patch_set(workspaces: Mapping[str, Json]) -> Json:
    """``workspaces`` differ only in the signal that each is named after. The patches apply to the first."""
    (first, base), *_ = workspaces.items()
    patches = []
    for signal, spec in workspaces.items():
        steps: list[Json] = []
        for i, (old, new) in enumerate(zip(base["channels"], spec["channels"])):
            path = f"/channels/{i}/samples/0"  # a signal comes first, where a channel has it
            if old["samples"][0]["name"] == first:
                steps.append({"op": "remove", "path": path})
            if new["samples"][0]["name"] == signal:
                steps.append({"op": "add", "path": path, "value": new["samples"][0]})
        patches.append({"metadata": {"name": signal, "values": [signal]}, "patch": steps})
    digest = hashlib.sha256(json.dumps(base, sort_keys=True, ensure_ascii=False).encode(errors="replace"))
    metadata = {
        "description": "signals",
        "digests": {"sha256": digest.hexdigest()},
        "labels": ["signal"],
        "references": {"hepdata": "ins0000000"},  # pyhf demands one, also before there is a publication
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}
