"""The files that ``run`` writes."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from fakemodel.commands.analyses.fitting import ResultSteps
from fakemodel.commands.analyses.reading import map_texts
from fakemodel.commands.job import Job
from fakemodel.commands.workspaces.reduce import Reduced
from fakemodel.errors import InputError
from fakemodel.frameworks.formats import FILE_NAMES
from fakemodel.inference.results import FitResult
from fakemodel.results import tables
from fakemodel.results.hepdata import hepdata_files
from fakemodel.results.regions import STAGES
from fakemodel.results.run_result import RunResult
from fakemodel.results.saved.patch_set import patch_set
from fakemodel.support.files import (
    all_or_nothing,
    atomic,
    check_writable,
    make_folder,
    refuse_overwrite,
    source_name,
)
from fakemodel.support.json_documents import dumps
from fakemodel.support.keeping.encoding import encode
from fakemodel.support.keeping.store import Store
from fakemodel.support.tables import Table, latex_text
from fakemodel.support.wording import listing, quote, safe_names
from fakemodel.version import __version__
from fakemodel.workspace.document import Workspace

MANIFEST = ".written.json"
FOR_DRAWING = ".result"  # all that ``draw`` needs
UNFINISHED = "unfinished"
_FIGURES = ("*_prefit.pdf", "*_postfit.pdf")
_OPTIONAL = ("patchset.json", "limit.pdf", "ranking.pdf")  # in a folder without a manifest


def _write_into(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    for name, content in contents.items():
        make_folder((folder / name).parent)
        with atomic(folder / name) as scratch:
            scratch.write_bytes(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )


class OutputFolder:
    """It keeps a list of what it wrote. So a later run can remove an old figure, which might show data that are
    blind by then, and touch nothing else."""

    def __init__(self, path: Path) -> None:
        self.path, self._written = path, list[str]()
        make_folder(path)
        check_writable(path)
        self._earlier = self._read_manifest()

    def _read_manifest(self) -> list[str]:
        try:
            names = json.loads((self.path / MANIFEST).read_text())
        except (OSError, ValueError):
            names = [*_OPTIONAL, *self._figures_of_old_results()]
        inside = self.path.resolve()
        listed = [name for name in names if isinstance(name, str)] if isinstance(names, list) else []
        return [
            name for name in listed if "\0" not in name and inside in (self.path / name).resolve().parents
        ]

    def _figures_of_old_results(self) -> list[str]:
        try:
            regions = json.loads((self.path / "results.json").read_text())["regions"]
            return [f"{stem}_{stage}.pdf" for stem in safe_names(regions).values() for stage in STAGES]
        except (OSError, ValueError, LookupError, TypeError):
            return []

    @contextmanager
    def together(self) -> Iterator[Path]:
        """A scratch folder, whose files become results all at once, or not at all."""

        def note(names: list[str]) -> None:
            self._note([*self._earlier, *self._written, *names])
            self._written += names

        with all_or_nothing(self.path, note) as scratch:
            yield scratch

    def write(self, contents: Mapping[str, str | bytes]) -> None:
        with self.together() as scratch:
            _write_into(scratch, contents)

    def _note(self, names: Iterable[str]) -> None:
        with atomic(self.path / MANIFEST) as scratch:
            scratch.write_text(json.dumps(sorted(set(names))))

    def remove_earlier(self) -> None:
        """All that an earlier run wrote, and this one has not written anew."""
        for name in set(self._earlier) - set(self._written):
            path = self.path / name
            try:
                refuse_overwrite(path)
                path.unlink(missing_ok=True)
            except InputError:  # it has become an input
                continue
            except OSError as error:
                raise InputError(
                    f"{source_name(path)}: cannot remove this old result: {error.strerror}"
                ) from None
            for parent in path.relative_to(self.path).parents[:-1]:
                if (self.path / parent).is_dir() and not any((self.path / parent).iterdir()):
                    (self.path / parent).rmdir()
        self._earlier = []

    def strangers(self, exports: Iterable[str]) -> list[str]:
        """A warning about the files that look like results, and that this run will neither renew nor remove."""
        stems = [Path(name).stem for kind, name in FILE_NAMES.items() if kind not in exports]
        patterns = [*_FIGURES, *(f"{stem}.*" for stem in stems)]
        old = {path.name for pattern in patterns for path in self.path.glob(pattern)} - set(self._earlier)
        if not old:
            return []
        return [
            f"the output folder still has {listing(sorted(old))} from before, which this run has not renewed"
        ]


def _write_exports(folder: Path, final: Path, formats: Iterable[str], fitting: ResultSteps) -> None:
    reduced = None
    for kind in formats:
        with fitting.step(f"the export {quote(kind)} failed", is_needed=True):
            if (target := final / FILE_NAMES[kind]).is_dir():
                raise InputError(f"{source_name(target)}: cannot write: it is a folder")
            method, events = ("A", "all") if fitting.predictor.method == "A" else ("C", "loose")
            reduced = reduced or Reduced(fitting.experiment, method, events, negative_background=False)
            reduced.write(kind, folder / FILE_NAMES[kind])
            fitting.add(*reduced.warnings)


def _table_texts(result: RunResult) -> dict[str, str]:
    """Each as CSV and as LaTeX."""
    distributions = {
        f"{name}/{key}": own
        for name, region in result.regions.items()
        for key, own in region.distributions.items()
    }
    found: dict[str, tuple[tables.Rows, list[Table]]] = {
        "yields": (tables.yield_rows(result.regions), result.yield_tables()),
        "uncertainties": (tables.uncertainty_rows(result), [result.uncertainty_table()]),
    }
    if result.cut_flow:
        shown = [tables.sample_table(result.cut_flow), *map(tables.cut_flow_table, result.cut_flow)]
        found["cut_flow"] = tables.cut_flow_rows(result.cut_flow), shown
    if result.parameters or result.significance:
        found["parameters"] = tables.parameter_rows(result), [result.signal_table()]
    if result.impacts:
        found["impacts"] = tables.impact_rows(result), [result.impact_table()]
    if result.ranking:
        found["ranking"] = tables.ranking_rows(result), [result.ranking_table()]
    if result.unfolded:
        found["unfolded"] = (
            tables.unfolded_rows(result),
            [own.table(name) for name, own in result.unfolded.items()],
        )
    if result.scans:
        found["scans"] = tables.scan_rows(result), [scan.tables()[0] for scan in result.scans.values()]
    if result.contours:
        found["contours"] = tables.plane_rows(result), [plane.tables()[0] for plane in result.contours]
    if result.limit:
        found["limits"] = tables.limit_rows(result), list(result.limit.tables())
    if result.discovery:
        found["discovery"] = tables.discovery_rows(result), [result.discovery_table()]
    if distributions:
        found["distributions"] = (
            tables.yield_rows(distributions),
            list(map(tables.bin_table, *zip(*distributions.items()))),
        )
    if result.exclusion:
        found["exclusion"] = tables.contour_rows(result), [tables.point_table(result.exclusion)]
    texts = {}
    for name, (rows, shown) in found.items():
        texts[f"{name}.csv"] = Table(rows).csv(result.warnings)
        texts[f"{name}.tex"] = latex_text(shown, result.warnings)
    return texts


def _number_texts(fitting: ResultSteps, hepdata: bool, with_workspace: bool) -> dict[str, str]:
    result, outline = fitting.result, fitting.outline
    texts = {
        "results.json": dumps(result.to_dict()) + "\n",
        **_table_texts(result),
        **map_texts(result.measured_maps),
    }
    if with_workspace:
        texts["workspace.json"] = dumps(result.workspace) + "\n"
    if len(outline.description.alternatives) > 1 and outline.signals_with_events:
        texts["patchset.json"] = dumps(patch_set(result.workspace, outline)) + "\n"
    if hepdata:
        texts |= {
            f"hepdata/{name}": text for name, text in hepdata_files(result, fitting.job.settings.cl).items()
        }
    return texts


def write_numbers(
    folder: OutputFolder, fitting: ResultSteps, exports: Sequence[str], hepdata: bool, with_workspace: bool
) -> None:
    """The exports come first, so that the results have their warnings."""
    fitting.add(*folder.strangers(exports))
    with folder.together() as scratch:
        _write_exports(scratch, folder.path, exports, fitting)
        drawn_from = dataclasses.replace(
            fitting.result, workspace=cast(Workspace, None), fit=cast(FitResult, None)
        )
        _write_into(scratch, {FOR_DRAWING: encode((__version__, drawn_from))})
        _write_into(scratch, _number_texts(fitting, hepdata, with_workspace))
    folder.remove_earlier()


def write_figures(
    folder: OutputFolder, result: RunResult, style: str, variations: bool, job: Job, store: Store
) -> dict[str, bytes]:
    """Returns the SVG of each, by name."""
    from fakemodel.plots.analyses.drawing import drawn_figures
    from fakemodel.plots.analyses.styles import style_of

    chosen, images = style_of(style, result), {}
    waiting: dict[str, str | bytes] = {}
    for drawn in drawn_figures(result, chosen, variations, job.pool.workers, job.progress, store):
        waiting |= {f"{drawn.name}.{kind}": drawn.by_format[kind] for kind in chosen.formats}
        images[drawn.name] = drawn.by_format.get("svg", b"")
        if len(waiting) >= 50:
            folder.write(waiting)
            waiting = {}
    folder.write(waiting)
    return images


def write_report(folder: OutputFolder, fitting: ResultSteps, title: str, images: Mapping[str, bytes]) -> None:
    from fakemodel.plots.analyses.page import analysis_page

    folder.write(
        {
            "report.html": analysis_page(
                title, fitting.result, images, fitting.experiment, fitting.job.settings
            )
        }
    )
