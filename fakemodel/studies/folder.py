"""A study on disk: ``study.json`` says what is computed, and ``chunks/`` holds the rows that are done."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fakemodel.errors import InputError, ValidationError
from fakemodel.studies.results import StudyResult, study_result
from fakemodel.studies.rows import ROW, read_csv, to_csv
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, make_folder, source_name, write_text
from fakemodel.support.json_documents import Json, read_json, write_json
from fakemodel.support.records import announce
from fakemodel.support.schema import check_schema, version_problems
from fakemodel.support.wording import listing
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.reading import read_setup
from fakemodel.workspace.writing import workspace_json

FORMAT_KEY = "fakemodel_study"
MANIFEST = "study.json"


def chunks_of(manifest: Json) -> Iterator[range]:
    total, size = manifest["plan"]["datasets"], manifest["chunk"]
    return (range(first, min(first + size, total)) for first in range(0, total, size))


def _differences(old: Json, new: Json) -> list[str]:
    old, new = ({**plan, **plan["settings"], "settings": None} for plan in (old, new))
    for plan in (
        (old, new) if old["workspace"] != new["workspace"] else ()
    ):  # one model may be written in two ways
        plan["workspace"] = workspace_json(read_setup(spec_of(Workspace(plan["workspace"]))))
    return [
        f"another {key}" if key in ("workspace", "truth") else f"{key} {old.get(key)}, not {value}"
        for key, value in new.items()
        if old.get(key) != value
    ]


class StudyFolder:
    def __init__(self, path: PathLike) -> None:
        self.path, self.name = Path(path), source_name(path)

    def manifest(self) -> Json:
        path = self.path / MANIFEST
        manifest: Json = read_json(path)
        if newer := version_problems(manifest, FORMAT_KEY, source_name(path)):
            raise ValidationError(newer)
        check_schema(manifest, "study", source_name(path))
        return manifest

    def claim(self, wanted: Json) -> Json:
        """Start the study here, or return the manifest of the same study if it was started before."""
        make_folder(self.path)
        if not (self.path / MANIFEST).exists():
            if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
                raise InputError(
                    f"{self.name}: holds other files, and no study; choose a new or empty folder"
                )
            write_json(self.path / MANIFEST, wanted)
        found = self.manifest()
        if differences := _differences(found["plan"], wanted["plan"]):
            raise InputError(f"{self.name}: holds a study with {listing(differences)}; choose another folder")
        is_same_truth = np.isclose(found["true_values"]["fake_rate"], wanted["true_values"]["fake_rate"])
        if not (found["release"] == wanted["release"] and is_same_truth) and not all(
            map(self.has, chunks_of(found))
        ):
            raise InputError(
                f"{self.name}: fakemodel {listing([found['release']])} began this study; finish it with that "
                "release, or choose another folder"
            )
        make_folder(self.path / "chunks")
        return found

    def _file(self, chunk: range) -> Path:
        return self.path / "chunks" / f"{chunk.start:08d}.csv"

    def has(self, chunk: range) -> bool:
        return self._file(chunk).exists()

    def save(self, chunk: range, rows: Array) -> None:
        write_text(self._file(chunk), to_csv(rows))

    def result(self, manifest: Json) -> StudyResult:
        methods = manifest["plan"]["methods"]
        parts = [
            read_csv(self._file(chunk), chunk, methods) for chunk in chunks_of(manifest) if self.has(chunk)
        ]
        return study_result(np.concatenate([np.zeros(0, ROW), *parts]), manifest)

    def finish(self, manifest: Json) -> StudyResult:
        result = self.result(manifest)
        write_text(self.path / "results.csv", to_csv(result.rows))
        write_json(self.path / "summary.json", result.to_dict())
        return result


@public
def load_study(path: PathLike) -> StudyResult:
    """The result in a study's folder; for an unfinished study, that of the data sets so far.

    Args:
        path: The folder.

    Example:
        >>> done = fm.study(fm.example("simple"), datasets=5, methods="A", limits=False, workers=1, output="study")
        >>> fm.load_study("study").datasets
        5
    """
    folder = StudyFolder(path)
    return announce(folder.result(folder.manifest()))
