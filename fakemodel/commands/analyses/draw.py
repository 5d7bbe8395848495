"""The ``draw`` command."""

import dataclasses
from pathlib import Path

from fakemodel.analysis.file.document import AnalysisLike, open_analysis
from fakemodel.commands.analyses.outputs import FOR_DRAWING, OutputFolder, write_figures
from fakemodel.commands.job import Job
from fakemodel.errors import InputError
from fakemodel.inference.settings import Settings
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import STYLES, Style
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.keeping.encoding import decode
from fakemodel.support.keeping.store import Store
from fakemodel.support.records import Progress
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.version import __version__


@public
def draw(
    results: PathLike,
    *,
    analysis: AnalysisLike | None = None,
    style: str = "plain",
    variations: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """The figures of an earlier ``run``, from its folder alone. Returns their paths.

    Args:
        results: The output folder of that run, which gets them.
        analysis: One whose key ``figures`` is to take the place of that of the run.
        variations: Whether to draw each systematic, for each sample and region.

    Example:
        >>> _ = fm.run(fm.example("simple"), "results", limits=False, figures=False)
        >>> paths = fm.draw("results", style="CMS")
    """
    check_choice("style", style, STYLES)
    try:
        kept = decode(Path(results, FOR_DRAWING).read_bytes())
    except OSError:
        raise InputError(f"{source_name(results)}: this is not the output folder of a run") from None
    if not (
        isinstance(kept, tuple)
        and len(kept) == 2
        and kept[0] == __version__
        and isinstance(kept[1], RunResult)
    ):
        raise InputError(
            f"{source_name(results)}: its results are damaged, or of another release; run the analysis again"
        )
    result = kept[1]
    if analysis is not None:
        result = dataclasses.replace(
            result, style=Style.read(open_analysis(analysis).spec.get("figures", {}))
        )
    folder = OutputFolder(Path(results))
    with Job(Settings(), Pool(workers), 0, progress) as job:
        images = write_figures(folder, result, style, variations, job, Store(False))
    return [Path(results, f"{name}.{kind}") for name in images for kind in result.style.formats]
