"""The checks of the files and sums of weights that a sample or a systematic names."""

from collections.abc import Iterator

from fakemodel.ntuples.layout import as_list
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.wording import quote, suggest

Faults = Iterator[tuple[Place, str]]


def _unknown_eras(place: Place, given: Json, eras: list[str]) -> Faults:
    for name in given:
        if name not in eras:
            yield place, f"unknown era {quote(name)}{suggest(name, eras)}"


def files_faults(place: Place, entry: Json, eras: list[str]) -> Faults:
    """``eras`` are those in which the entry acts."""
    files, total = entry.get("files"), entry.get("sum_of_weights")
    with_files = list(files) if isinstance(files, dict) else eras
    if isinstance(files, dict):
        yield from _unknown_eras((*place, "files"), files, eras)
    elif any(("{era}" in path) != bool(eras) for path in as_list(files)) and len(eras) != 1:
        cause = "each era needs its own files; write {era} in the path, or give the files by era"
        yield (*place, "files"), cause if eras else "there are no eras"
    place = (*place, "sum_of_weights")
    forms = ({"histogram", "bin"}, {"tree", "branch"}, {"tree", "branch", "relative"}, {"eras"})
    if isinstance(total, dict) and total.keys() not in forms:
        yield place, "needs histogram and bin, or tree and branch, or eras"
    if len(with_files) > 1 and isinstance(total, int | float):
        yield place, "each era has its own; write {eras: {NAME: number}}, or read it from the files"
    if isinstance(total, dict) and "eras" in total:
        yield from _unknown_eras(place, total["eras"], eras)
        if total["eras"].keys() != set(with_files):
            yield place, "needs a number for each era that has files"
