"""The sum of weights that a simulated file holds."""

import fnmatch
import json
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.expressions import evaluate
from fakemodel.ntuples.formats.root import tree_table
from fakemodel.ntuples.inputs import EventFile
from fakemodel.support.arrays import Array
from fakemodel.support.files import first_bytes, source_name
from fakemodel.support.json_documents import Json
from fakemodel.support.root.files import open_root, reading
from fakemodel.support.wording import listing, quote, suggest


def sum_key(where: Json) -> str:
    return json.dumps(where, sort_keys=True)


def holder_of(where: Json) -> str:
    return str(where.get("histogram") or where["tree"])


def _find(file: Any, name: str) -> str:
    """The name may be a pattern that one object matches."""
    if name in file:
        return name
    names = list(dict.fromkeys(file.keys(cycle=False)))
    matches = [key for key in names if fnmatch.fnmatchcase(key, name)]
    if len(matches) > 1:
        raise InputError(f"{quote(name)} must match one object, and matches {listing(matches)}")
    if not matches:
        raise InputError(f"no {quote(name)}{suggest(name, names)}")
    return str(matches[0])


def _from_tree(path: str, file: Any, name: str, branch: str, by_member: bool) -> Array:
    if not hasattr(file[name], "arrays"):
        raise InputError(f"{quote(name)} is not a tree")
    table = tree_table(path, file, name)
    size = table.edges[-1]
    chunk = Chunk(table.source, 0, size, table.names, lambda column, text: table.read(0, size, column))
    if not chunk.has(branch.replace(".", "_")) and branch.isidentifier():
        raise InputError(f"{quote(name)} has no branch {quote(branch)}{suggest(branch, table.names)}")
    plain = branch.replace(".", "_")
    values, counts, _ = chunk.column(plain) if chunk.has(plain) else evaluate(branch, chunk.column)
    if by_member:
        if counts is None or len(set(counts.tolist())) > 1:
            raise InputError(
                f"{quote(branch)} must be a list of one length, with a sum for each member of the set"
            )
        return np.asarray(values.reshape(size, -1).sum(axis=0, dtype=float))
    if counts is not None and (counts != 1).any():
        raise InputError(
            f"{quote(branch)} is a list of sums of weights; name the nominal one, as in {branch}[0]"
        )
    if np.asarray(values).dtype.kind not in "iuf":
        raise InputError(f"{quote(branch)} is not a number")
    return np.array(np.sum(values, dtype=float))


def _from_histogram(histogram: Any, name: str, number: int) -> float:
    if hasattr(histogram, "arrays") or not hasattr(histogram, "axes"):
        raise InputError(f"{quote(name)} is not a histogram")
    values = histogram.values()
    if values.ndim != 1 or number > len(values):
        raise InputError(f"{quote(name)} has no bin {number}")
    return float(values[number - 1])


def stored_sum(given: EventFile, where: Json) -> Array:
    """A number; or for a set, one for each member."""
    path = given.path
    if given.in_memory or ("://" not in path and first_bytes(path) != b"root"):
        raise InputError(
            f"{source_name(path)}: only a ROOT file can hold its sum_of_weights; give the number"
        )
    with open_root(path) as file, reading(path):
        try:
            name = _find(file, holder_of(where))
            if "tree" in where:
                total = _from_tree(path, file, name, where["branch"], where.get("by_member", False))
            else:
                total = np.array(_from_histogram(file[name], name, int(where["bin"])))
            if not np.isfinite(total).all():
                raise InputError(f"its sum of weights in {quote(name)} is {total}")
            return total
        except InputError as error:
            raise InputError(f"{source_name(path)}: {error}") from None
