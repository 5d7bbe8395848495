"""Events from a TTree or an RNTuple."""

from collections.abc import Collection
from typing import Any

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.formats.columnar import CHUNK_EVENTS, ColumnSource, flat_column
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import object_name, open_root, reading
from fakemodel.support.wording import listing, quote, suggest

BOOKKEEPING = {"Runs", "LuminosityBlocks", "MetaData", "ParameterSets", "sumWeights"}


def trees_of(file: Any) -> list[str]:
    kinds = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"]
    return list(dict.fromkeys(file.keys(cycle=False, filter_classname=kinds)))


def tree_table(path: PathLike, file: Any, name: str) -> ColumnSource:
    with reading(path):
        tree = file[name]
        is_ttree = hasattr(tree, "branches")
        keys = {key.replace(".", "_"): key for key in tree.keys(full_paths=not is_ttree)}
        edges, weight = [*range(0, tree.num_entries, CHUNK_EVENTS), tree.num_entries], 1.0
        if is_ttree:
            edges = sorted({0, *map(int, tree.common_entry_offsets()), tree.num_entries})
            weight = float(tree.member("fWeight"))

    def read(start: int, stop: int, column: str) -> Column:
        with reading(path, f"the branch {quote(keys[column])}"):
            array = tree[keys[column]].array(entry_start=start, entry_stop=stop)
        return flat_column(array, column)

    return ColumnSource(source_name(path), keys, edges, read, weight, name)


def root_table(path: PathLike, name: str | None, beside: Collection[str] = ()) -> ColumnSource | None:
    """None for a file that a skim left with nothing but its bookkeeping, or with what is known to lie ``beside``
    the tree."""
    file, source = open_root(path), source_name(path)
    with reading(path):
        trees = trees_of(file)
    of_events = [tree for tree in trees if tree not in BOOKKEEPING and tree not in beside]
    if name is None:
        likely = [tree for tree in trees if tree.lower() == "events"] or of_events
        name = likely[0] if len(likely) == 1 else None
    if name is not None and object_name(name) in trees:
        return tree_table(path, file, object_name(name))
    if not of_events and (trees or beside):
        return None
    if not trees:
        raise InputError(f"{source}: no tree")
    cause = f"no tree {quote(name)}{suggest(name, trees)}" if name else f"its trees are: {listing(trees)}"
    raise InputError(f'{source}: {cause}; name one as "tree" in the layout')
