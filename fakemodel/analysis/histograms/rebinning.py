"""The counts of a region in wider bins, exactly as if the events had been counted in those."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.counting.counts import COUNTED_FIELDS, Counted, FileCounts, added, region_and_row
from fakemodel.analysis.counting.sums import CROSS
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.support.arrays import Array


def rebinned(counts: FileCounts, region: str, new_bins: Array) -> FileCounts:
    """``new_bins`` has the new number of each bin."""
    starts = np.flatnonzero(np.diff(new_bins, prepend=-1))

    def is_own(key: str) -> bool:
        return region_and_row(key)[0] == region

    def moved(cells: Cells, name: str = region) -> Cells:
        return cells.moved_to(new_bins[cells.bin]) if name == region else cells

    def merged(counted: Counted) -> Counted:
        found = added([counted._replace(cells=moved(counted.cells))])
        return found.where(found.events != 0)._replace(leading=found.leading, softest=found.softest)

    changed: dict[str, Any] = {}
    for kind in COUNTED_FIELDS:
        changed[kind] = {
            key: merged(own) if is_own(key) else own for key, own in getattr(counts, kind).items()
        }
    for kind in ("flip_yields", "varied", "sets", "given"):
        tables = getattr(counts, kind).items()
        changed[kind] = {
            key: np.add.reduceat(own, starts, axis=-1) if is_own(key) else own for key, own in tables
        }
    changed["shared"] = {
        pair: SharedEvents.joined(
            [SharedEvents(moved(own.first, pair[0]), moved(own.second, pair[1]), own.events)]
        )
        for pair, own in counts.shared.items()
    }
    changed["migrations"] = dict(counts.migrations)
    for key in filter(is_own, counts.migrations):
        entries = counts.migrations[key].tocoo()
        after, before = new_bins[entries.row], new_bins[entries.col]
        stays = after == before
        changed["varied"][region][region_and_row(key)[1], CROSS] += np.bincount(
            after, entries.data * stays, len(starts)
        )
        changed["migrations"][key] = csr_array((entries.data * ~stays, (after, before)), (len(starts),) * 2)
    return dataclasses.replace(counts, **changed)
