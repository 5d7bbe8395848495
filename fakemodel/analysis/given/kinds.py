"""Which entries of an analysis have histograms or yields."""

from typing import Any

from fakemodel.support.json_documents import Json

TIGHT_KEY, LOOSE_KEY = "histograms", "loose_histograms"


def is_given(sample: Json) -> bool:
    return "files" not in sample


def has_histograms(side: Any) -> bool:
    return isinstance(side, dict) and bool(side.keys() & {TIGHT_KEY, LOOSE_KEY})


def has_loose_histograms(spec: Json) -> bool:
    """Whether they give the fakes."""
    return any(LOOSE_KEY in sample and sample.get("role") == "data" for sample in spec["samples"])


def has_ntuples(spec: Json) -> bool:
    return not all(map(is_given, spec["samples"]))
