"""What the commands on a workspace share: their settings, their workers, and the checks of their fit."""

from typing import TYPE_CHECKING

from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.experiment import Experiment
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import last_setup

if TYPE_CHECKING:  # Method A must not wait for Numba to load
    from fakemodel.inference.hypothesis_tests import EngineMaker, Tester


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

    def experiment(self, workspace: Workspace, measurement: str | None) -> Experiment:
        return Experiment(last_setup(workspace, measurement), self.settings.minimizer)

    def diagnosis(self, experiment: Experiment) -> Diagnosis:
        return Diagnosis(experiment, self.settings.seed, self.gof_toys, self.pool)

    @property
    def make_engine(self) -> "EngineMaker | None":
        if self.settings.engine == "native":
            return None
        from fakemodel.frameworks.pyhf.engine import PyhfCalculators

        return PyhfCalculators

    def tester(self, experiment: Experiment, method: str) -> "Tester":
        from fakemodel.inference.hypothesis_tests import tester_for

        return tester_for(experiment, method, self.settings, self.pool, self.progress, self.make_engine)
