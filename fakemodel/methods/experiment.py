"""One data set under the three methods, each computed when first asked for."""

from functools import cached_property
from typing import TYPE_CHECKING

from fakemodel.methods.estimate import FakeRate
from fakemodel.methods.matrix import MatrixMethod
from fakemodel.methods.reduction import reduced_spec
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.workspace.setup import ByBin, Setup

if TYPE_CHECKING:  # Method A must not wait for Numba to load
    from fakemodel.likelihood.model import Dataset, Model
    from fakemodel.methods.likelihood_fit import LikelihoodFit


class Experiment:
    """The setup's own observations, or with ``toy`` another data set for its model."""

    def __init__(
        self, setup: Setup, minimizer: str = "newton", toy: "tuple[Model, Dataset] | None" = None
    ) -> None:
        self.setup, self.minimizer = setup, minimizer
        self.counts = toy[1].counts if toy else setup.counts
        self.auxdata: dict[str, Array] | None = None
        if toy:
            self.model, self.dataset = toy
            self.auxdata = self.model.by_name(self.model.auxdata_of(self.dataset))

    @cached_property
    def model(self) -> "Model":
        from fakemodel.likelihood.model import Model

        model: Model | None = self.setup.model
        if model is None or model.declared is not self.setup:  # a changed copy of a setup needs its own
            model = self.setup.model = Model(self.setup)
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
    def fit(self) -> "LikelihoodFit":
        from fakemodel.methods.likelihood_fit import LikelihoodFit

        return LikelihoodFit(self.model, self.dataset, self.minimizer)

    def fake_rate(self, method: str) -> FakeRate:
        return self.matrix.rate() if method == "A" else self.fit.rate

    def fakes_by_region(self, method: str) -> dict[str, FakeRate]:
        if method == "A":
            return {region.name: self.matrix.rate(list(region.bins)) for region in self.matrix.regions}
        return self.fit.by_region

    def reduced(self, method: str, negative_background: bool = False, keep_names: bool = False) -> Json:
        """A workspace without object channels has nothing to estimate, and keeps all its samples."""
        source = self.fit if method == "C" and self.setup.has_objects else self.matrix
        return reduced_spec(
            self.setup, source.estimates(), self.tight, self.auxdata, negative_background, keep_names
        )

    def for_test(self, method: str, negative_background: bool = False) -> "Experiment":
        """The likelihood on which the method tests a signal."""
        if method == "B" or not self.setup.has_objects:
            return self
        return Experiment(Setup(self.reduced(method, negative_background)), self.minimizer)
