"""Several signals as a pyhf patch set."""

import hashlib
import json
import re
from collections.abc import Mapping

from fakemodel.support.json_documents import Json
from fakemodel.support.wording import safe_names

NO_PUBLICATION = "ins0000000"  # pyhf demands an id


def patch_set(workspaces: Mapping[str, Json], publication: str | None) -> Json:
    """``workspaces`` differ only in the signal that each is named after. The patches apply to the first. pyhf allows
    only letters, digits and _ in their names, so each has its signal's own name as its value."""
    names = {name: name for name in workspaces if re.fullmatch(r"\w+", name, re.ASCII)}
    names |= safe_names((name for name in workspaces if name not in names), reserved=names)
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
        patches.append({"metadata": {"name": names[signal], "values": [signal]}, "patch": steps})
    digest = hashlib.sha256(json.dumps(base, sort_keys=True, ensure_ascii=False).encode(errors="replace"))
    metadata = {
        "description": "signals",
        "digests": {"sha256": digest.hexdigest()},
        "labels": ["signal"],
        "references": {"hepdata": publication or NO_PUBLICATION},
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}
