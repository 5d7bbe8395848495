"""Events from a TTree or an RNTuple."""

from collections.abc import Iterator

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.formats.columnar import CHUNK_EVENTS, cut_into_chunks, flat_column
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root_files import open_root, reading
from fakemodel.support.wording import listing, quote, suggest


def root_chunks(path: PathLike, layout: Layout, tree_name: str | None = None) -> Iterator[Chunk]:
    file, source = open_root(path), source_name(path)
    with reading(path):
        kinds = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"]
        trees = list(dict.fromkeys(file.keys(cycle=False, filter_classname=kinds)))
        likely = [name for name in trees if name.lower() == "events"] or trees
        name = tree_name or layout.spec.get("tree", likely[0] if len(likely) == 1 else None)
        if name not in trees:
            cause = (
                f"no tree {quote(name)}{suggest(name, trees)}" if name else f"its trees are: {listing(trees)}"
            )
            raise InputError(
                f'{source}: {cause}; name one as "tree" in the layout' if trees else f"{source}: no tree"
            )
        tree = file[name]
        keys = {key.replace(".", "_"): key for key in tree.keys(full_paths=not hasattr(tree, "branches"))}
        edges = [*range(0, tree.num_entries, CHUNK_EVENTS), tree.num_entries]
        if hasattr(tree, "branches"):
            edges = sorted({0, *map(int, tree.common_entry_offsets()), tree.num_entries})

    def read(start: int, stop: int, name: str) -> Column:
        with reading(path, f"the branch {quote(keys[name])}"):
            array = tree[keys[name]].array(entry_start=start, entry_stop=stop)
        return flat_column(array, name)

    yield from cut_into_chunks(source, layout, keys, edges, read)
