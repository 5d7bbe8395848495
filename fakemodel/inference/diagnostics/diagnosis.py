"""The checks of a fit that go with every result. Each is made once, when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property

from fakemodel.errors import FitError
from fakemodel.inference.results import GoodnessOfFit
from fakemodel.methods.experiment import Experiment
from fakemodel.support.workers import Pool


@dataclass(frozen=True)
class Diagnosis:
    """``toys`` are those of the goodness of fit: none for 0, and as many as it needs for None."""

    experiment: Experiment
    seed: int
    toys: int | None
    pool: Pool

    @cached_property
    def full(self) -> tuple[GoodnessOfFit | None, list[str]]:
        """The goodness of the likelihood fit, and its warnings."""
        from fakemodel.inference.diagnostics.fit_warnings import diagnose  # loads Numba

        return diagnose(self.experiment, self.seed, self.toys, self.pool)

    def _screened(self, experiment: Experiment) -> list[str]:
        from fakemodel.inference.diagnostics.fit_warnings import diagnose
        from fakemodel.inference.diagnostics.goodness_of_fit import (
            has_slow_toys,
            is_clearly_good,
            warnings_without_toys,
        )

        try:
            if self.toys is None and has_slow_toys(fit := experiment.unpooled_maximum):
                return [*warnings_without_toys(fit), *diagnose(experiment, self.seed, 0, self.pool)[1]]
            toys = 0 if self.toys is None and is_clearly_good(experiment.unpooled_maximum) else self.toys
            return diagnose(experiment, self.seed, toys, self.pool)[1]
        except FitError as error:
            return [f"the fit could not be checked: {error}"]

    @cached_property
    def _of_matrix_method(self) -> list[str]:
        return self._screened(self.experiment.for_test("A"))

    def warnings(self, method: str) -> list[str]:
        """For a result that shows no goodness of fit. Toys are made only if the fit may be bad."""
        return self._of_matrix_method if method == "A" else self._screened(self.experiment)
