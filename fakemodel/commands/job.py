"""The options that the commands on a workspace share: checked, and turned into their objects, in one place."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.experiment import Experiment
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import Point, last_setup, open_workspace, points

if TYPE_CHECKING:  # Method A must not wait for Numba to load
    from fakemodel.inference.hypothesis_tests import EngineMaker, Tester


class Job:
    """Takes a command's arguments by name; one that the command does not have gets its default.

    Within a ``with`` block, its workers are running.
    """

    def __init__(self, arguments: Mapping[str, Any], processes: bool = False) -> None:
        self._arguments = dict(arguments)
        names = {field.name for field in dataclasses.fields(Settings)} & set(arguments)
        self.settings = Settings(**{name: arguments[name] for name in names})
        self.gof_toys: int | None = arguments.get("gof_toys")
        check_count("gof_toys", self.gof_toys, 0)
        self.pool = Pool(arguments.get("workers"), arguments.get("scheduler"), processes)
        self.progress: Progress | None = arguments.get("progress")

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *exception: object) -> None:
        self.pool.__exit__(*exception)

    def _given(self, *names: str) -> list[Any]:
        return [self._arguments.get(name) for name in names]

    def points(self) -> Iterator[Point]:
        """The patched workspace; with a patch set, one for each of its points."""
        return points(*self._given("workspace", "patch", "patch_name"))

    def experiment(self, point: Point | None = None) -> Experiment:
        workspace = (
            point.workspace if point else open_workspace(*self._given("workspace", "patch", "patch_name"))
        )
        measurement = self._arguments.get("measurement")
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
