"""The ``Model`` class: the likelihood, for the user's own minimiser or sampler."""

from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.errors import InputError
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings, unpooled_warnings
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.records import announce
from fakemodel.support.wording import check_choice, listing, plural
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
class Model:
    """The likelihood on which a method tests the signal. A point ``x`` has one number for each of its ``names``.

    Args:
        method: "A", "B" or "C".

    Attributes:
        names: Those of the parameters, spelt as pyhf's ``par_names``.
        initial: The point from which a fit starts.
        bounds: The lowest and the highest value of each parameter. They are equal if it is fixed.

    Example:
        >>> from iminuit import Minuit
        >>> model = fm.Model(fm.example("one_lepton"))
        >>> fit = Minuit(model.nll, model.initial, name=model.names)
        >>> fit.limits, fit.errordef = model.bounds, Minuit.LIKELIHOOD
        >>> yields = model.expected(fit.migrad().values)["SR"]["fakes"]
    """

    def __init__(
        self,
        workspace: WorkspaceLike,
        method: str = "B",
        *,
        fixed: Mapping[str, float] | None = None,
        poi: str | None = None,
        measurement: str | None = None,
        patch: PatchLike = None,
        patch_name: str | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        setup = MeasurementChoice(measurement, poi, fixed).setup_of(
            open_workspace(workspace, patch, patch_name)
        )
        self._compiled = compiled = Experiment(setup).for_test(method).model
        self._fitter = Fitter(compiled, compiled.observed)
        self.names = list(compiled.labels)
        self.initial = compiled.inits[: len(self.names)].copy()
        self.bounds = list(zip(compiled.lower.tolist(), compiled.upper.tolist()))[: len(self.names)]
        self.warnings = (
            *setup.warnings,
            *(unpooled_warnings(setup) if method == "B" else gaussian_warnings(setup, method)),
        )
        announce(self)

    def _point(self, x: Sequence[float] | Array) -> Array:
        """The kernels do not check the size of their arrays."""
        try:
            point = np.array(x, float)
        except (TypeError, ValueError):
            point = np.zeros((0, 0))
        if point.shape != (len(self.names),):
            raise InputError(f"x must be {plural(len(self.names), 'number')}, for {listing(self.names)}")
        return point if self.names else self._compiled.inits

    def nll(self, x: Sequence[float] | Array) -> float:
        """The negative log likelihood, up to a constant. It is infinite where the data are impossible."""
        return float(self._fitter.slope(self._point(x))[0])

    def gradient(self, x: Sequence[float] | Array) -> Array:
        """The exact first derivatives of ``nll``."""
        return self._fitter.slope(self._point(x))[1][: len(self.names)].copy()

    def hessian(self, x: Sequence[float] | Array) -> Array:
        """Its exact second derivatives."""
        return self._fitter.objective(self._point(x))[2][: len(self.names), : len(self.names)]

    def expected(self, x: Sequence[float] | Array) -> dict[str, dict[str, Array]]:
        """By channel and sample, the tight yield of each bin."""
        values = self._compiled.values(self._point(x))
        found: dict[str, dict[str, Array]] = {}
        for channel, sample in self._compiled.declared.samples():
            name = sample.part_of or sample.name  # a reduced model may hold the fakes as two samples
            found.setdefault(channel.name, {})[name] = self._compiled.tight_yields(channel.name, name, values)
        return found

    def __repr__(self) -> str:
        channels = listing(region.name for region in self._compiled.declared.regions)
        return f"<Model: {plural(len(self.names), 'parameter')}; channels {channels}>"
