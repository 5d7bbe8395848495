"""Efficiencies from whatever the user has."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fakemodel.efficiencies.formats.correctionlib_json import read_corrections
from fakemodel.efficiencies.formats.csv_table import read_table
from fakemodel.efficiencies.formats.fakebkgtools_root import read_root
from fakemodel.efficiencies.formats.xml_maps import read_xml
from fakemodel.efficiencies.maps import Efficiencies, Map
from fakemodel.efficiencies.named import read_named
from fakemodel.errors import InputError
from fakemodel.objects.categories import one_sided
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, files_read, first_bytes, note_input, read_text, source_name
from fakemodel.support.spreadsheets import is_data_frame

EfficienciesLike = Efficiencies | PathLike | Mapping[str, Any] | Sequence[Any]
_NAMED = re.compile(r"([\w-]+\.[\w.-]+)=(.+)")


def _format(path: PathLike) -> str:
    if os.fspath(path) == "-":
        raise InputError("efficiencies must be in a file, not on standard input")
    if first_bytes(path) == b"root":
        return "root"
    start = {".xml": "<", ".json": "{"}.get(os.path.splitext(path)[1].lower()) or read_text(path).lstrip()[:1]
    return {"<": "xml", "{": "json"}.get(start, "csv")


def _read_files(paths: list[PathLike], warnings: list[str], earlier_maps: int) -> list[Map]:
    """XML files are read together, as their declarations and labels hold for those that follow."""
    formats = [_format(path) for path in paths]
    for first, second in itertools.combinations(paths, 2):
        if os.path.samefile(first, second):
            raise InputError(f"{source_name(second)} is given twice among the efficiencies")
    maps = read_xml([path for path, kind in zip(paths, formats) if kind == "xml"], warnings, earlier_maps)
    for path, kind in zip(paths, formats):
        if kind == "csv":
            maps += read_table(path)
        elif kind != "xml":
            maps += read_root(path, warnings) if kind == "root" else read_corrections(path, warnings)
    return maps


def _flattened(sources: Sequence[Any]) -> Iterator[Any]:
    for source in sources:
        yield from _flattened(source) if isinstance(source, list | tuple) else [source]


@public
def load_efficiencies(*sources: EfficienciesLike) -> Efficiencies:
    """Read and join efficiency maps.

    Args:
        sources: Each is a file (FakeBkgTools ROOT or XML, correctionlib JSON, or a CSV table); a DataFrame like that
            table; a string such as ``"fake.el=maps.root:name:pt,eta"``, ``"fake.mu=maps.json:name:wp=M"``,
            ``"fake.el=column:fakeEff"``, ``"fake.el.closure_up=0.25"`` or ``"real.el=0.9"``; or a dict from such keys
            to such values or to ``hist`` objects with named axes.

    Example:
        >>> maps = fm.load_efficiencies({"real.el": 0.9, "fake.el": 0.2})
        >>> maps.save("maps.csv")
    """
    maps: list[Map] = []
    warnings: list[str] = []
    paths: list[PathLike] = []
    pairs: list[tuple[str, Any]] = []
    with files_read() as files:
        for source in _flattened(sources):
            if isinstance(source, Efficiencies):
                if set(maps) & set(source.maps):
                    raise InputError("the same efficiencies are given twice")
                maps += source.maps
                warnings += source.warnings
                for path in source.files:
                    note_input(path)
            elif is_data_frame(source):
                maps += read_table(source)
            elif isinstance(source, Mapping):
                pairs += [(str(key), given) for key, given in source.items()]
            elif (
                isinstance(source, str) and not os.path.exists(source) and (match := _NAMED.fullmatch(source))
            ):
                pairs.append((match[1], match[2]))
            elif isinstance(source, str | os.PathLike):
                paths.append(source)
            else:
                raise InputError(
                    f'efficiencies cannot be a {type(source).__name__}; name it, as in {{"fake.el": histogram}}'
                )
        maps = read_named(pairs, maps + _read_files(paths, warnings, len(maps)), warnings)
    if not maps:
        raise InputError("the efficiencies are empty")
    warnings += one_sided(entry.syst for item in maps for entry in item.bins)
    return Efficiencies(tuple(maps), tuple(dict.fromkeys(warnings)), tuple(files))
