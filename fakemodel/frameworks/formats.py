"""The formats in which a reduced model can be written."""

from pathlib import Path
from typing import TYPE_CHECKING

from fakemodel.support.files import source_name
from fakemodel.support.records import log

if TYPE_CHECKING:  # the options of the command line must load quickly
    from fakemodel.model.setup import Setup

FILE_NAMES = {
    "pyhf": "reduced.json",
    "combine": "datacard.txt",
    "hs3": "hs3.json",
    "histograms": "histograms.root",
}
FORMATS = tuple(FILE_NAMES)


def write_for(kind: str, reduced: "Setup", path: Path) -> list[str]:
    """Any format but pyhf's. Returns warnings about what it cannot hold."""
    from fakemodel.frameworks import combine, histograms, hs3, templates

    model = templates.templates_of(reduced)
    writers = {
        "combine": combine.write_combine,
        "hs3": hs3.write_hs3,
        "histograms": histograms.write_templates,
    }
    _, *beside = writers[kind](model, path)
    for other in beside:
        log.info(f"{source_name(other.name)} belongs with {source_name(path.name)}")
    return [f"{kind}: {text}" for text in model.warnings]
