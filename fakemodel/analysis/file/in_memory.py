"""Events, histograms and maps that an analysis takes from Python. In its keys, a name stands for each."""

import os
from collections.abc import Mapping
from typing import Any

from fakemodel.ntuples.inputs import are_records

_OF_MAPS = ("efficiencies", "flips", "histograms", "loose_histograms")


def _is_paths(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return all(map(_is_paths, given))
    return isinstance(given, str | os.PathLike)


class InMemory(dict[str, Any]):
    """By the name that stands for it."""

    def _named(self, given: Any) -> str:
        """One object has one name, so that events which are given twice are seen to be."""
        name = next(
            (name for name, known in self.items() if known is given), f"<in memory, no. {len(self) + 1}>"
        )
        self[name] = given
        return name

    def _events(self, given: Any, eras: set[str]) -> Any:
        if isinstance(given, str | os.PathLike):
            return os.fspath(given)
        if isinstance(given, Mapping) and (
            set(map(str, given)) <= eras or all(map(_is_paths, given.values()))
        ):
            return {era: self._events(of_era, set()) for era, of_era in given.items()}
        is_list = isinstance(given, list | tuple) and not are_records(given)
        if is_list and not any(isinstance(item, int | float) for item in given):
            return [self._events(item, set()) for item in given]
        return given if given is None or isinstance(given, int | float) else self._named(given)

    def taken_from(self, given: Any, eras: set[str], is_map: bool = False) -> Any:
        """The keys of an analysis with names in the place of such objects, and with text in that of paths."""
        if isinstance(given, Mapping):
            return {
                key: self._events(value, eras)
                if key == "files"
                else self.taken_from(value, eras, is_map or key in _OF_MAPS)
                for key, value in given.items()
            }
        if isinstance(given, list | tuple):
            return [self.taken_from(item, eras, is_map) for item in given]
        if isinstance(given, os.PathLike):
            return os.fspath(given)
        is_object = any(hasattr(given, name) for name in ("maps", "axes", "axis", "evaluate"))
        return self._named(given) if is_map and is_object else given

    def put_back(self, spec: Any) -> Any:
        """A copy of such keys, with the objects themselves."""
        if isinstance(spec, dict):
            return {key: self.put_back(value) for key, value in spec.items()}
        if isinstance(spec, list):
            return list(map(self.put_back, spec))
        return self.get(spec, spec) if isinstance(spec, str) else spec
