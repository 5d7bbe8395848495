"""What the commands on a workspace share: their settings, their workers, and the checks of their fit."""

from typing import TYPE_CHECKING, NamedTuple

from fakemodel.errors import InputError
from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.experiment import Experiment
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import MeasurementChoice, last_setup

if TYPE_CHECKING:  # Method A must not wait for Numba to load
    from fakemodel.inference.hypothesis_tests import EngineMaker, Tester


class Profiled(NamedTuple):
    experiment: Experiment
    parameter: str
    warnings: list[str]


class Job:
    """Within a ``with`` block, its workers are running."""

    def __init__(
        self, settings: Settings, pool: Pool, gof_toys: int | None, progress: Progress | None = None
    ) -> None:
        check_count("gof_toys", gof_toys, 0)
        self.settings, self.pool, self.gof_toys, self.progress = settings, pool, gof_toys, progress

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *exception: object) -> None:
        self.pool.__exit__(*exception)

    def experiment(self, workspace: Workspace, choice: MeasurementChoice) -> Experiment:
        return Experiment(last_setup(workspace, choice), self.settings.minimizer)

    def diagnosis(self, experiment: Experiment) -> Diagnosis:
        return Diagnosis(experiment, self.settings.seed, self.gof_toys, self.pool)

    def profiled(self, experiment: Experiment, method: str, parameter: str | None) -> Profiled:
        """The likelihood in which the method has that parameter, by default the POI."""
        from fakemodel.inference.intervals.profiles import FAKE_RATE

        if parameter == FAKE_RATE and method == "A":
            raise InputError("the matrix method has no likelihood for the fake yield; use Method B")
        warnings = [*experiment.setup.warnings, *self.diagnosis(experiment).warnings(method)]
        if method == "A" and experiment.setup.has_objects:
            warnings += experiment.matrix.warnings()
        if parameter != FAKE_RATE:
            warnings += gaussian_warnings(experiment.setup, method) if method != "B" else []
            reduced = experiment.for_test(method)
            is_there = parameter is None or parameter in reduced.model.labels
            experiment = reduced if is_there else experiment.with_names(method)
        return Profiled(
            experiment, parameter or experiment.model.labels[experiment.model.require_poi()], warnings
        )

    @property
    def make_engine(self) -> "EngineMaker | None":
        if self.settings.engine == "native":
            return None
        from fakemodel.frameworks.pyhf.engine import PyhfCalculators

        return PyhfCalculators

    def tester(self, experiment: Experiment, method: str) -> "Tester":
        from fakemodel.inference.hypothesis_tests import tester_for

        return tester_for(experiment, method, self.settings, self.pool, self.progress, self.make_engine)
