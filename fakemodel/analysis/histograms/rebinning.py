"""Counts in wider bins, under other names, or with fewer variations: exactly as if the events had been counted so."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.counting.counts import (
    COUNTED_FIELDS,
    Counted,
    FileCounts,
    added,
    region_and_row,
    varied_name,
)
from fakemodel.analysis.counting.cut_flow import cut_step, tight_step
from fakemodel.analysis.counting.sums import CROSS
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote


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


class CountedRegion(NamedTuple):
    name: str
    edges: list[float]
    rest: str  # a digest of all else that decides its counts


@dataclasses.dataclass(frozen=True)
class Adaptation:
    """From counts as they were made to those that are wanted now."""

    names: dict[str, str]  # of the regions
    new_bins: dict[str, Array]  # by old name, of those whose bins are merged
    rows: list[int]  # the old ones, from the nominal on
    drops_rows: bool

    @classmethod
    def between(
        cls, regions: Iterable[tuple[CountedRegion, CountedRegion]], counted: list[str], wanted: list[str]
    ) -> Self | None:
        """``regions`` are as they were and as they are wanted, and the lists have their variations. None if that takes
        the events."""
        names, new_bins = {}, {}
        for old, new in regions:
            if not set(new.edges) <= set(old.edges) or (new.edges[0], new.edges[-1]) != (
                old.edges[0],
                old.edges[-1],
            ):
                return None
            names[old.name] = new.name
            if new.edges != old.edges:
                new_bins[old.name] = np.searchsorted(new.edges, old.edges[:-1], side="right") - 1
        if not set(wanted) <= set(counted):
            return None
        rows = range(len(counted)) if wanted == counted else map(counted.index, wanted)
        return cls(names, new_bins, [0, *(1 + row for row in rows)], not set(counted) <= set(wanted))

    def _keys(self, key: str) -> list[str]:
        region, row = region_and_row(key)
        return [
            varied_name(self.names[region], new) if new else self.names[region]
            for new, old in enumerate(self.rows)
            if old == row
        ]

    def applied(self, counts: FileCounts) -> FileCounts | None:
        """None if a finding may stem from a variation that goes, or if it names a region."""
        findings, renamed = counts.findings, [old for old, new in self.names.items() if old != new]
        if (self.drops_rows and (findings.invalid or findings.beyond_edges)) or any(
            quote(name) in text for name in renamed for text in findings.remarks
        ):
            return None
        for region, new_bins in self.new_bins.items():
            counts = rebinned(counts, region, new_bins)
        changed: dict[str, Any] = {}
        for kind in (*COUNTED_FIELDS, "flip_yields", "needs_factors", "sets", "migrations"):
            changed[kind] = {
                new: own for key, own in getattr(counts, kind).items() for new in self._keys(key)
            }
        changed["varied"] = {self.names[name]: own[self.rows] for name, own in counts.varied.items()}
        changed["shared"] = {
            (self.names[first], self.names[second]): own for (first, second), own in counts.shared.items()
        }
        changed["truth"] = {
            str(new): counts.truth[str(old)] for new, old in enumerate(self.rows) if str(old) in counts.truth
        }
        steps = {step(old): step(new) for old, new in self.names.items() for step in (cut_step, tight_step)}
        changed["cut_flow"] = {steps.get(title, title): own for title, own in counts.cut_flow.items()}
        return dataclasses.replace(counts, **changed)
