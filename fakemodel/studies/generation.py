"""The ``generate`` command."""

from fakemodel.files import PathLike
from fakemodel.inference.settings import check_count, check_mu
from fakemodel.inference.toys import generator
from fakemodel.likelihood.model import Model
from fakemodel.records import log
from fakemodel.studies.truth import Truth
from fakemodel.workspace.core import Workspace
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_analysis

STREAM = 2000


def check_truth(mu: float | None, seed: int, events: int | None) -> None:
    if mu is not None:
        check_mu(mu)
    check_count("seed", seed, 0, required=True)
    check_count("events", events, 0)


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
    analysis = open_analysis(workspace, measurement, patch, patch_name)
    model = Model(analysis)
    source = Truth(model, None if truth is None else Model(open_analysis(truth)), mu, events)
    data = source.asimov() if asimov else source.draw(generator(seed, STREAM, dataset))
    settings = {entry["name"]: entry for entry in analysis.measurement["config"]["parameters"]}
    for name, values in model.by_name(model.auxdata_of(data)).items():
        if (values != analysis.parameters[name].auxdata).any():
            settings[name] = settings.get(name, {"name": name}) | {"auxdata": values}
    config = {"poi": analysis.poi, "parameters": list(settings.values())}
    measurements = [analysis.measurement | {"config": config}]
    result = Workspace(
        analysis.spec | {"observations": analysis.observations(data.counts), "measurements": measurements}
    )
    for warning in (*analysis.warnings, *source.warnings()):
        log.warning(warning)
    if output is not None:
        result.save(output)
    return result
