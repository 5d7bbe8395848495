"""The files that ``run`` writes."""

from pathlib import Path

from fakemodel.analysis.patch_set import patch_set
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results import RunResult
from fakemodel.analysis.tables import csv_text, latex_text, uncertainty_rows, yield_rows
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.support.files import atomic, refuse_overwrite
from fakemodel.support.json_documents import dumps

_OPTIONAL = ("patchset.json", "limit.pdf", "ranking.pdf")


def write_outputs(
    folder: Path,
    title: str,
    style: str,
    result: RunResult,
    predictions: Predictions,
    experiment: Experiment,
    settings: Settings,
) -> None:
    """All are made before the first is written. What an earlier run wrote and this one lacks is removed."""
    from fakemodel.plots.analysis_page import STAGES, analysis_figures, analysis_page

    figures = analysis_figures(result, style)
    texts = {
        "workspace.json": dumps(result.workspace.to_dict()) + "\n",
        "results.json": dumps(result.to_dict()) + "\n",
        "yields.csv": csv_text(yield_rows(result), result.warnings),
        "yields.tex": latex_text(*map(result.yield_table, STAGES), warnings=result.warnings),
        "uncertainties.csv": csv_text(uncertainty_rows(result), result.warnings),
        "uncertainties.tex": latex_text(result.uncertainty_table(), warnings=result.warnings),
        "report.html": analysis_page(title, result, figures, experiment, settings),
    }
    if len(signals := predictions.plan.signals) > 1:
        texts["patchset.json"] = (
            dumps(patch_set({name: predictions.workspace(name) for name in signals})) + "\n"
        )
    contents = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
    contents |= {f"{name}.pdf": figure.render("pdf") for name, figure in figures.items()}  # type: ignore[attr-defined]
    for name in contents:
        refuse_overwrite(folder / name)
    for name, content in contents.items():
        with atomic(folder / name) as scratch:
            scratch.write_bytes(content)
    for name in _OPTIONAL:
        if name not in contents:
            refuse_overwrite(folder / name)
            (folder / name).unlink(missing_ok=True)
