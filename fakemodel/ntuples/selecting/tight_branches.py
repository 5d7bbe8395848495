"""Cuts on the branches that define the tight flag. They remove the very events from which the fakes are estimated."""

from collections.abc import Iterable

from fakemodel.errors import InputError
from fakemodel.ntuples.variables import Events
from fakemodel.support.wording import listing, quote

# A tight cut often depends on these, and a cut on them treats tight and loose objects alike.
HARMLESS = {"pt", "eta", "abseta", "phi", "charge", "flavour", "pdgid", "mass", "tight"}


def _is_harmless(name: str) -> bool:
    return name.lower().rpartition("_")[2] in HARMLESS


def tight_branch_warnings(events: Events, texts: Iterable[str]) -> list[str]:
    """Raises ``InputError`` for a branch that is the flag itself."""
    layout, flags, inputs = events.layout, set[str](), set[str]()
    for collection in layout.collections:
        names = {name.removeprefix(collection.prefix) for name in layout.names_behind([collection.tight])}
        own = {name for name in names if not _is_harmless(name) and events.belongs_to_objects(name)}
        inputs |= {prefix + name for name in own for prefix in ("", collection.prefix)}
        if (flag := collection.tight.strip()).isidentifier():
            flag = flag.removeprefix(collection.prefix)
            flags |= {flag, collection.prefix + flag} - {"tight"}
    warnings = []
    for text in texts:
        names = layout.names_behind([text])
        if used := sorted(names & flags):
            raise InputError(
                f"{events.chunk.source}: {quote(text)}: {used[0]} is the tight flag, so this removes the loose events "
                "that give the fakes; write tight in its place"
            )
        if used := sorted(names & inputs):
            warnings.append(
                f"{quote(text)} uses {listing(used)}, which also decides which objects are tight. If it treats tight "
                "and loose objects differently, the efficiencies do not hold; write tight in its place"
            )
    return warnings
