"""The ``reduce`` command."""

from collections.abc import Mapping
from pathlib import Path

from fakemodel.commands.workspaces.saving import finished
from fakemodel.errors import InputError
from fakemodel.frameworks.formats import FILE_NAMES, FORMATS, write_for
from fakemodel.frameworks.pyhf.measurements import with_settings_for_pyhf
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings
from fakemodel.inference.settings import MINIMIZERS
from fakemodel.methods.estimate import BinEstimates
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.reduction import reduced_setup
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace
from fakemodel.workspace.writing import channels_json, measurement_json


def _estimates(experiment: Experiment, method: str, fakes_from: str) -> tuple[BinEstimates, list[str]]:
    """With their warnings."""
    if not experiment.setup.has_objects:
        return experiment.matrix.estimates(), []
    if method == "A":
        return experiment.matrix.estimates(), experiment.matrix.warnings()
    from fakemodel.inference.diagnostics.fit_warnings import diagnose
    from fakemodel.methods.loose_fit import LooseFit

    if fakes_from == "all":
        return experiment.fit.estimates(), diagnose(experiment, 0, None, Pool(1))[1]
    fit = LooseFit(experiment)
    return fit.estimates(), fit.warnings()


class Reduced:
    """The reduced workspace, and its warnings."""

    def __init__(
        self, experiment: Experiment, method: str, fakes_from: str, negative_background: bool
    ) -> None:
        original = experiment.setup
        estimates, warnings = _estimates(experiment, method, fakes_from)
        self.warnings = [*original.warnings, *warnings, *gaussian_warnings(original, method)]
        reduced = reduced_setup(original, estimates, experiment.tight, None, negative_background)
        self._setup = setup = with_settings_for_pyhf(reduced).in_histfactory()
        self.warnings += [text for text in setup.doubts if text not in reduced.doubts]
        measurement = measurement_json(setup)
        self._needs_our_modifiers = bool(setup.constraints) or any(s.functions for _, s in setup.samples())
        if not self._needs_our_modifiers:
            measurement["config"].pop("pois", None)  # pyhf has one, and leaves the others free
        self.workspace = Workspace(
            {"version": "1.0.0", **channels_json(setup.regions), "measurements": [measurement]}
        )

    def check_plain(self) -> None:
        if self._needs_our_modifiers:
            raise InputError(
                "plain pyhf has no formulas, couplings or constraints; use export, which gives pyhf our modifiers, or "
                "the format combine"
            )

    def write(self, kind: str, path: PathLike) -> None:
        if kind == "pyhf":
            self.check_plain()
            self.workspace.save(path)
        else:
            self.warnings += write_for(kind, self._setup, Path(path))


@public
@keeps_inputs
def reduce(
    workspace: WorkspaceLike,
    method: str = "C",
    *,
    output: PathLike | None = None,
    format: str = "pyhf",
    fakes_from: str | None = None,
    negative_background: bool = False,
    minimizer: str = "newton",
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """A plain pyhf workspace: the tight count of each bin, and the fakes as Method A or C estimates them.

    Args:
        method: "A" or "C".
        format: That of the ``output``: "pyhf", "combine", "hs3" or "histograms".
        fakes_from: Whether Method C takes "all" events, or the "loose" ones: those that are not tight. That is the
            default except for pyhf.

    Example:
        >>> import pyhf
        >>> model = pyhf.Workspace(fm.reduce(fm.example("simple"))).model()
    """
    if method == "B":
        raise InputError("Method B keeps the full likelihood and has no reduced form; use A or C, or export")
    check_choice("method", method, ("A", "C"))
    check_choice("minimizer", minimizer, MINIMIZERS)
    check_choice("format", format, FORMATS)
    fakes_from = fakes_from or ("loose" if format != "pyhf" and method == "C" else "all")
    check_choice("fakes_from", fakes_from, ("all", "loose"))
    if method == "A" and fakes_from == "loose":
        raise InputError(
            "the matrix method needs the tight events too; use Method C, or the fakes from all events"
        )
    if format != "pyhf" and negative_background:
        raise InputError("only the format pyhf can hold a negative background")
    if format != "pyhf" and (output is None or (output == "-" and format != "hs3")):
        raise InputError(f"the format {format} needs an output file, such as {FILE_NAMES[format]}")
    experiment = Experiment(
        MeasurementChoice(measurement, poi, fixed).setup_of(open_workspace(workspace, patch, patch_name)),
        minimizer,
    )
    reduced = Reduced(experiment, method, fakes_from, negative_background)
    if format == "pyhf":
        reduced.check_plain()
    if output is not None:
        reduced.write(format, Path(output, FILE_NAMES[format]) if Path(output).is_dir() else output)
    return finished(reduced.workspace, reduced.warnings, None)
