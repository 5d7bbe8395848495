"""The ``generate`` command."""

from collections.abc import Mapping

from fakemodel.errors import InputError
from fakemodel.inference.calculators.toys import generator
from fakemodel.inference.results import FitResult
from fakemodel.inference.settings import check_count
from fakemodel.likelihood.model import CompiledModel
from fakemodel.studies.truth import STREAM, Truth, check_truth
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import log
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.annex import with_annex_like
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.loading import (
    MeasurementChoice,
    PatchLike,
    WorkspaceLike,
    open_setup,
    open_workspace,
)
from fakemodel.workspace.repeats import without_repeats
from fakemodel.workspace.writing import measurement_json, observation_json


def _values(at: FitResult | Mapping[str, float], model: CompiledModel) -> dict[str, float]:
    if isinstance(at, FitResult) and not at.parameters:
        raise InputError("at: the matrix method fits no parameter; give a fit by Method B")
    values = {
        name: float(value) for name, value in (at.parameters if isinstance(at, FitResult) else at).items()
    }
    for name in sorted(values.keys() - set(model.labels)):
        raise InputError(f"at: the workspace has no parameter {quote(name)}{suggest(name, model.labels)}")
    return values


@public
@keeps_inputs
def generate(
    workspace: WorkspaceLike,
    *,
    mu: float | None = None,
    seed: int = 0,
    events: int | None = None,
    asimov: bool = False,
    at: FitResult | Mapping[str, float] | None = None,
    truth: WorkspaceLike | None = None,
    dataset: int = 0,
    output: PathLike | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """The workspace with toy observations and auxiliary measurements. They are drawn at its nominal values, where fakes
    that state no yield have that of their loose events.

    Args:
        events: How many in each data set; by default a Poisson number.
        asimov: Whether every count is its expectation.
        at: A fit, or values by name, to draw at instead.
        dataset: Which data set of a ``study`` with this seed.

    Example:
        >>> workspace = fm.example("simple")
        >>> toy = fm.generate(workspace, at=fm.fit(workspace), seed=1)
    """
    check_truth(mu, seed, events)
    check_count("dataset", dataset, 0)
    document = open_workspace(workspace, patch, patch_name)
    setup = MeasurementChoice(measurement).setup_of(document)
    model = CompiledModel(setup)
    other = None if truth is None else CompiledModel(open_setup(truth))
    source = Truth(model, other, mu, events, None if at is None else _values(at, other or model))
    toy = source.setup(source.asimov() if asimov else source.draw(generator(seed, STREAM, dataset)))
    spec = {
        key: value for key, value in without_repeats(spec_of(document), []).items() if key != "validation"
    }
    spec["observations"] = [observation_json(region, toy.categories) for region in toy.regions]
    result = Workspace(with_annex_like(spec | {"measurements": [measurement_json(toy)]}, document))
    for warning in (*setup.warnings, *source.warnings()):
        log.warning(warning)
    if output is not None:
        result.save(output)
    return result
