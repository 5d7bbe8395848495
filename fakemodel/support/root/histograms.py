"""Histograms of one or two dimensions, from ROOT files or from objects such as those of ``hist``."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import open_root, reading
from fakemodel.support.wording import quote, suggest


@dataclass(frozen=True, eq=False)
class Binned:
    """Each axis of ``values`` and ``squares`` starts with the underflow, and ends with the overflow."""

    where: str  # for messages
    edges: tuple[Array, ...]
    values: Array
    squares: Array | None  # the sums of the squared weights, if it has them

    def __post_init__(self) -> None:
        self._check("content", self.values)

    def _check(self, what: str, array: Array) -> None:
        if not np.isfinite(array).all():
            place = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
            raise InputError(f"{self.where}: the {what} of bin {place} is NaN or infinite")

    @property
    def variances(self) -> Array:
        """Without squares, the events count as unweighted."""
        if self.squares is None:
            return np.abs(self.values)
        self._check("error", np.where(self.squares < 0, np.nan, self.squares))
        return self.squares

    @property
    def is_weighted(self) -> bool:
        return bool((self.values != np.round(self.values)).any() or (self.values < 0).any())

    def has_edges_of(self, other: "Binned") -> bool:
        return len(self.edges) == len(other.edges) and all(
            np.array_equal(ours, theirs)
            or (
                len(ours) == len(theirs)
                and np.allclose(ours, theirs, rtol=1e-6, atol=1e-6 * np.diff(ours).min())
            )
            for ours, theirs in zip(self.edges, other.edges)
        )


def _check_dimensions(dimensions: int, where: str) -> None:
    if dimensions not in (1, 2):
        raise InputError(f"{where}: it has {dimensions} axes; project or slice it to one or two")


def _of_root(given: Any, where: str) -> Binned:
    if not getattr(given, "classname", "").startswith(("TH1", "TH2", "TH3")) or given.classname == "TH2Poly":
        raise InputError(f"{where}: it is a {getattr(given, 'classname', 'folder')}, and no histogram")
    _check_dimensions(len(given.axes), where)
    values, squares = np.asarray(given.values(flow=True), float), given.member("fSumw2", none_if_missing=True)
    has_squares = squares is not None and len(squares) == values.size
    return Binned(
        where,
        tuple(np.asarray(axis.edges(), float) for axis in given.axes),
        values,
        np.asarray(squares, float).reshape(values.shape[::-1]).T if has_squares else None,
    )


def is_histogram(given: object) -> bool:
    return hasattr(given, "axes") and hasattr(given, "variances")


def binned_of(given: Any, where: str) -> Binned:
    """Of an object of uproot, hist or boost-histogram."""
    if hasattr(given, "classname"):
        return _of_root(given, where)
    if given.kind != "COUNT":
        raise InputError(f"{where}: it holds means, and no events")
    _check_dimensions(len(given.axes), where)
    if any(axis.traits.discrete and not axis.traits.ordered for axis in given.axes) and len(given.axes) > 1:
        raise InputError(
            f"{where}: it has an axis of categories; pick one of them, as in histogram[..., 'nominal']"
        )
    lacking = [(int(not axis.traits.underflow), int(not axis.traits.overflow)) for axis in given.axes]
    squares = given.variances(flow=True)
    return Binned(
        where,
        tuple(np.asarray(axis.edges, float) for axis in given.axes),
        np.pad(np.asarray(given.values(flow=True), float), lacking),
        None if squares is None else np.pad(np.asarray(squares, float), lacking),
    )


class HistogramFiles:
    """Each file is opened once, and closed at the end of a ``with`` block."""

    def __init__(self) -> None:
        self._files: dict[PathLike, Any] = {}
        self._folders: dict[tuple[PathLike, str], Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files.values():
            file.close()

    def find(self, path: PathLike, name: str) -> Binned | None:
        if path not in self._files:
            self._files[path] = open_root(path)
        folder, _, last = name.rpartition("/")
        with reading(path, quote(name)):
            try:
                if (path, folder) not in self._folders:
                    self._folders[path, folder] = self._files[path][folder] if folder else self._files[path]
                found = self._folders[path, folder][last]
            except (KeyError, TypeError):  # the second if the folder is none
                return None
            return _of_root(found, f"{source_name(path)}, histogram {quote(name)}")

    def read(self, path: PathLike, name: str) -> Binned:
        if found := self.find(path, name):
            return found
        with reading(path):
            known = self._files[path].keys(cycle=False)
        raise InputError(f"{source_name(path)} has no histogram {quote(name)}{suggest(name, known)}")
