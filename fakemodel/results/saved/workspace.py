"""The workspace that an analysis leaves."""

from collections.abc import Iterable

from fakemodel.model.setup import BLIND_MEASUREMENT
from fakemodel.results.outline import Outline
from fakemodel.workspace.annex import as_plain_pyhf
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.writing import workspace_json


def saved_workspace(outline: Outline, warnings: Iterable[str] = (), signal: str | None = None) -> Workspace:
    """With all regions, and by default the first signal. The template method's is plain pyhf, and the name of its
    measurement tells a user of pyhf if it is blind."""
    setup = outline.model_of(outline.channels(lambda region: True), signal).with_doubts(warnings)
    if setup.has_objects:
        return Workspace(workspace_json(setup))
    if outline.is_blind:
        setup = setup.with_measurement(name=BLIND_MEASUREMENT)
    return Workspace(as_plain_pyhf(workspace_json(setup)))
