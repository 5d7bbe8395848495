"""The ``generate`` command."""

from fakemodel.inference.calculators.toys import generator
from fakemodel.inference.settings import check_count
from fakemodel.likelihood.model import Model
from fakemodel.studies.truth import STREAM, Truth, check_truth
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import log
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_setup


@keeps_inputs
def generate(
    workspace: WorkspaceLike,
    *,
    mu: float | None = None,
    seed: int = 0,
    events: int | None = None,
    asimov: bool = False,
    truth: WorkspaceLike | None = None,
    dataset: int = 0,
    output: PathLike | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """The workspace with toy observations and auxiliary measurements, drawn at its nominal values.

    ``mu`` replaces the POI's initial value. The number of events is Poisson unless ``events`` fixes it.
    With ``truth``, the counts come from that workspace. ``dataset`` picks that data set of a ``study``.
    """
    check_truth(mu, seed, events)
    check_count("dataset", dataset, 0)
    setup = open_setup(workspace, measurement, patch, patch_name)
    model = Model(setup)
    source = Truth(model, None if truth is None else Model(open_setup(truth)), mu, events)
    data = source.asimov() if asimov else source.draw(generator(seed, STREAM, dataset))
    result = Workspace(source.workspace(data))
    for warning in (*setup.warnings, *source.warnings()):
        log.warning(warning)
    if output is not None:
        result.save(output)
    return result
