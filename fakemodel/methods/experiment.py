"""One data set under the three methods, each computed when first asked for."""

from functools import cached_property
from typing import TYPE_CHECKING

from fakemodel.methods.estimate import FakeRate
from fakemodel.methods.matrix import MatrixMethod
from fakemodel.methods.reduction import reduced_setup
from fakemodel.model.by_weights.pooling import Target
from fakemodel.model.setup import ByBin, Setup
from fakemodel.support.arrays import Array

if TYPE_CHECKING:  # Method A must not wait for Numba to load
    from fakemodel.likelihood.minimisers.fitter import Minimum
    from fakemodel.likelihood.model import CompiledModel, Dataset
    from fakemodel.methods.fit import Fit
    from fakemodel.methods.likelihood_fit import LikelihoodFit


class Experiment:
    """The setup's own observations, or with ``toy`` another data set for its model."""

    def __init__(
        self, setup: Setup, minimizer: str = "newton", toy: "tuple[CompiledModel, Dataset] | None" = None
    ) -> None:
        self.setup, self.minimizer = setup, minimizer
        self.counts = toy[1].counts if toy else setup.counts
        self._with_names: dict[str, Experiment] = {}
        self.lowest: Minimum | None = None  # the best fit of a test, which spares ``fit`` its own search
        self.auxdata: dict[str, Array] | None = None
        if toy:
            self.model, self.dataset = toy
            measured = self.model.by_name(self.model.auxdata_of(self.dataset))
            parameters = self.model.setup.parameters
            self.auxdata = {name: values for name, values in measured.items() if parameters[name].constraint}

    @cached_property
    def model(self) -> "CompiledModel":
        from fakemodel.likelihood.model import CompiledModel

        model: CompiledModel | None = self.setup.compiled
        if model is None or model.declared is not self.setup:  # a changed copy of a setup needs its own
            model = self.setup.compiled = CompiledModel(self.setup, pooled_for=Target.SIGNAL)
        return model

    @cached_property
    def dataset(self) -> "Dataset":
        return self.model.observed

    @cached_property
    def tight(self) -> ByBin:
        return self.setup.tight_counts(self.counts)

    @property
    def n_tight(self) -> float:
        """The tight events of the object channels, or of all channels if there are none."""
        regions = [r for r in self.setup.regions if r.selection or not self.setup.has_objects]
        return float(sum(self.tight[region.bins].sum() for region in regions))

    @cached_property
    def matrix(self) -> MatrixMethod:
        return MatrixMethod(self.setup, self.counts, self.auxdata)

    @cached_property
    def maximum(self) -> "LikelihoodFit":
        """Of the likelihood that tests the signal, in which many sparse bins are pooled."""
        from fakemodel.methods.likelihood_fit import LikelihoodFit

        return LikelihoodFit(self.model, self.dataset, self.minimizer, lowest=self.lowest)

    @cached_property
    def fit(self) -> "Fit":
        """That maximum, with the fakes of each bin."""
        from fakemodel.methods.sparse_fit import with_own_fakes

        return with_own_fakes(self.maximum)

    @cached_property
    def unpooled_maximum(self) -> "LikelihoodFit":
        """With free fakes in each bin. Its mu is too low, but it can fit any spectrum of fakes, as a goodness of fit
        must."""
        from fakemodel.methods.likelihood_fit import LikelihoodFit

        if not self.model.form.is_pooled:
            return self.maximum
        model = self.model.unpooled
        return LikelihoodFit(model, minimizer=self.minimizer, bounds=(model.lower, model.upper))

    @cached_property
    def fitted_matrix(self) -> MatrixMethod:
        """Where it subtracts backgrounds with free normalisations, it takes those of Method A's fit."""
        names = self.matrix.by_normfactor.keys() - (set() if self.setup.is_measurement else {self.setup.poi})
        if not names:
            return self.matrix
        fit = self.with_names("A").fit
        places = {name: fit.model.first[name] for name in names}
        fitted = {name: fit.best.x[[p]] for name, p in places.items()}
        matrix = MatrixMethod(self.setup, self.counts, (self.auxdata or {}) | fitted)
        for name, p in places.items():
            matrix.shifts[name] = matrix.by_normfactor[name] * fit.covariance[p, p] ** 0.5
        return matrix

    def fake_rate(self, method: str) -> FakeRate:
        return self.fitted_matrix.rate() if method == "A" else self.fit.rate

    def fakes_by_region(self, method: str) -> dict[str, FakeRate]:
        if method == "A":
            return {region.name: self.fitted_matrix.rate(list(region.bins)) for region in self.matrix.regions}
        return self.fit.by_region

    def reduced(self, method: str, negative_background: bool = False, keep_names: bool = False) -> Setup:
        """A workspace without object channels has nothing to estimate, and keeps all its samples."""
        source = self.fit if method == "C" and self.setup.has_objects else self.matrix
        return reduced_setup(
            self.setup, source.estimates(), self.tight, self.auxdata, negative_background, keep_names
        )

    def with_names(self, method: str) -> "Experiment":
        """The likelihood of ``for_test``, in which the non-closures and the efficiencies keep their names. What a
        fit learns about them can then be shown, and reach the regions outside it."""
        if method == "B" or not self.setup.has_objects:
            return self
        if method not in self._with_names:
            self._with_names[method] = Experiment(self.reduced(method, keep_names=True), self.minimizer)
        return self._with_names[method]

    def for_test(self, method: str, negative_background: bool = False) -> "Experiment":
        """The likelihood on which the method tests a signal."""
        if method == "B" or not self.setup.has_objects:
            return self
        return Experiment(self.reduced(method, negative_background), self.minimizer)
