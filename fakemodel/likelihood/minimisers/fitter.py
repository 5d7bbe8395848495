"""Fits of one data set, and of a batch of toys: Newton first, Minuit where that fails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.errors import FitError, ImpossibleData, InputError
from fakemodel.likelihood.graph.bends import effort_for
from fakemodel.likelihood.graph.builder import Handles, Parameters
from fakemodel.likelihood.kernels.batch import fit_batch
from fakemodel.likelihood.kernels.layout import (
    EXACT,
    GRADIENT,
    HESSIAN,
    JACOBIAN,
    Effort,
    Fitting,
    Likelihood,
    Minima,
    Search,
    StepWork,
    Work,
)
from fakemodel.likelihood.kernels.nll import evaluate
from fakemodel.likelihood.minimisers import starts
from fakemodel.likelihood.minimisers.minuit import migrad
from fakemodel.likelihood.minimisers.other_minima import Bounds, further_starts
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.likelihood.sampling import Batch, single
from fakemodel.objects.cells import labels
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import plural, quote

DATA_TOLERANCE = 1e-10
TOY_TOLERANCE = 1e-6
QUICK_TOLERANCE = (
    3e-5  # the rest of the way is extrapolated, which leaves about 1e-6 where the minimum is unique
)
LARGE_TABLE = 20_000  # terms. With this much data, minima do not compete, and each start is costly.
MANY_EVENTS = 5000  # likewise
LARGE_HISTOGRAMS = 250  # parameters. The search along each systematic then stands in for further starts.
MOST_MINIMA = 16
NO_MUS = np.zeros(0)
NO_SEARCH = Effort(0.0, 0.0, 0)


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Parameters
    nll: float

    def is_within(self, bounds: Bounds) -> bool:
        return bool(np.all((bounds[0] <= self.x) & (self.x <= bounds[1])))


def pinned(bounds: Bounds, index: int, low: float, high: float | None = None) -> Bounds:
    """The bounds, with one parameter fixed at ``low`` or kept within [low, high]."""
    lower, upper = bounds[0].copy(), bounds[1].copy()
    lower[index], upper[index] = low, low if high is None else high
    return lower, upper


def plain_search(model: CompiledModel, bounds: Bounds, events: float, is_toy: bool) -> Search:
    """One free fit from the initial values, for data with about so many events."""
    faint = starts.faint_shares(model, events) * (events < MANY_EVENTS)
    tolerance = TOY_TOLERANCE if is_toy else DATA_TOLERANCE
    poi, floor = model.poi or 0, starts.poi_floor(model)
    return Search(
        model.inits[None],
        1,
        *bounds,
        np.zeros((0, 0)),
        tolerance,
        faint,
        starts.multiplied_factors(model, is_toy),
        poi,
        floor,
        NO_MUS,
        1.0,
        model.bends,
        effort_for(model.bends, model.size, is_toy),
    )


class Scratch(NamedTuple):
    """The arrays of a fit. They end up holding a Hessian and its factor, with which a later fit can start."""

    work: Work
    step: StepWork


def scratch_for(model: CompiledModel, batch: Batch) -> Scratch:
    pulled = int(batch.data.gauss_node[-1]) if batch.data.gauss_weight[-1] else None
    return Scratch(model.structure.work(batch.table, pulled), model.structure.step_work(pulled))


def newton(
    model: CompiledModel, batch: Batch, search: Search, scratch: Scratch | None = None
) -> tuple[Array, Array]:
    """The free best fit of each data set, and its NLL there and at each mu. NaN marks a failure."""
    count, restarts = len(batch.data.aux), 2 * len(search.bends.parameter)
    best, nlls = np.zeros((count, model.size)), np.zeros((count, 1 + len(search.mus)))
    # The kernel pins the POI in the bounds, so it gets its own.
    search = search._replace(lower=search.lower.copy(), upper=search.upper.copy())
    work, step = scratch or scratch_for(model, batch)
    minima = Minima(
        np.zeros((MOST_MINIMA, model.size)),
        np.zeros(MOST_MINIMA),
        np.zeros(restarts),
        np.zeros(restarts),
        np.zeros(len(search.bends.probes)),
        np.zeros(model.size, bool),
        np.zeros(1, bool),
    )
    fitting = Fitting(Likelihood(model.graph, batch.table, batch.data, work), search, step, minima)
    fit_batch(fitting, np.zeros((3, model.size)), best, nlls)
    return best, nlls


class Fitter:
    """Fits one data set. Use it from one thread."""

    def __init__(
        self, model: CompiledModel, dataset: Dataset, minimizer: str = "newton", bounds: Bounds | None = None
    ) -> None:
        self.model, self.dataset, self.minimizer = model, dataset, minimizer
        self.bounds = bounds or (model.lower, model.upper)
        self.batch = single(model, dataset)
        self.work = model.structure.work(self.batch.table)
        self.has_large_histograms = model.size > LARGE_HISTOGRAMS and not model.sources
        self.is_large = self.has_large_histograms or len(self.batch.table.coefficient) > LARGE_TABLE
        self.covariances: dict[bytes, Array] = {}  # the last ones, by point and free parameters
        self._last_starts: dict[bytes, list[Parameters]] = {}
        self._kept: tuple[int, float, Scratch] | None = None  # with the node and weight of the spare Gaussian
        self._evaluated: tuple[object, int, float] = (
            None,
            GRADIENT,
            math.nan,
        )  # what ``work`` holds, and its NLL

    def _evaluate(self, x: Parameters, depth: int) -> float:
        data, x = self.batch.data, np.array(x, float)
        key = x.tobytes(), data.gauss_node[-1], data.aux[0, -1], data.gauss_weight[-1]
        if key != self._evaluated[0] or depth > self._evaluated[1]:
            if (
                depth == HESSIAN
            ):  # the kernel clears only the blocks, and the spare Gaussian can reach beyond them
                self.work = self.work._replace(half=np.zeros(self.work.half.shape))
            likelihood = Likelihood(self.model.graph, self.batch.table, data, self.work)
            self._evaluated = key, depth, evaluate(likelihood, 0, x, depth)
        return self._evaluated[2]

    def slope(self, x: Parameters) -> tuple[float, Array]:
        """The NLL and its gradient. The next call overwrites the array."""
        return self._evaluate(x, GRADIENT), self.work.gradient

    @property
    def expected_events(self) -> float:
        """Of all bins, at the point that was evaluated last."""
        return float(self.work.nodes.value[-1])

    def objective(self, x: Parameters) -> tuple[float, Array, Array]:
        """As ``slope``, and the Hessian."""
        return self._evaluate(x, HESSIAN), self.work.gradient, self.work.half + self.work.half.T

    def jacobian(self, x: Parameters, nodes: Sequence[int]) -> Array:
        """(nodes, P): the gradient of each node at x."""
        self._evaluate(x, JACOBIAN)
        links, work = self.model.graph.links, self.work.nodes
        result = np.zeros((len(nodes), self.model.size))
        for row, node in zip(result, nodes):
            span = slice(links.first_input[node], links.first_input[node + 1])
            row[links.input[span]] = work.slope[node] * work.inner[span]
        return result

    def gradients_of(self, x: Parameters, quantities: Handles) -> Array:
        """(quantities, P)."""
        scale = quantities.scale * (quantities.node >= 0)
        return np.asarray(scale[:, None] * self.jacobian(x, np.maximum(quantities.node, 0).tolist()))

    def _moment_start(self) -> Array:
        """Shares from the observed frequencies, and free factors by two steps of expectation-maximisation."""
        model = self.model
        x = starts.interior(
            model, starts.with_observed_shares(model, model.inits, *self.dataset.counts), 0.01
        )
        for _ in range(2):
            expected = self.jacobian(x, [len(model.graph.function) - 1])[0]
            if self.work.nodes.value[-1] > 0 and self.slope(x)[0] < math.inf:
                scaled = model.is_rate & (expected > 0)
                x[scaled] *= np.maximum(1 - ratio(self.work.gradient, expected)[scaled], 0.1)
                x = np.clip(x, model.lower, model.upper)
        return x

    @cached_property
    def starts(self) -> list[Array]:
        moment = self._moment_start()
        if self.is_large:
            return [moment]
        nominal = starts.interior(self.model, self.model.inits)
        return [
            moment,
            nominal,
            *starts.alternatives(self.model, moment),
            *starts.jittered(self.model, moment, 2),
            *starts.corners(self.model, nominal),
        ]

    @cached_property
    def _search(self) -> Search:
        counts = self.dataset.counts
        return plain_search(
            self.model, self.bounds, counts.values[counts.cells.has_objects].sum(), is_toy=False
        )

    def _scratch(self, is_near: bool) -> Scratch:
        """That of the last fit. Its Hessian serves a fit nearby, unless the spare Gaussian has changed much."""
        weight = float(self.batch.data.gauss_weight[-1])
        node = int(self.batch.data.gauss_node[-1]) if weight else -1
        if self._kept is None or self._kept[0] != node:
            self._kept = node, weight, scratch_for(self.model, self.batch)
        _, before, scratch = self._kept
        if not (is_near and abs(weight - before) <= 0.2 * before):
            scratch.step.hessian[0] = EXACT
            self._kept = node, weight, scratch
        return scratch

    def _minuit(self, points: Parameters, bounds: Bounds) -> Minimum:
        results = [migrad(self, start, *bounds)[:2] for start in points]
        return Minimum(*min(results, key=lambda result: result[1] if result[1] == result[1] else 1e300))

    def _revived(self, found: Minimum, bounds: Bounds) -> Minimum:
        """MIGRAD does not look behind a factor that ends at 0."""
        if not (math.isfinite(found.nll) and self._search.usual.any()):
            return found
        search = self._search._replace(starts=found.x[None], lower=bounds[0], upper=bounds[1])
        best, nlls = newton(self.model, self.batch, search)
        return Minimum(best[0], float(nlls[0, 0])) if nlls[0, 0] < found.nll - 1e-4 else found

    def nearest(self, x: Parameters, bounds: Bounds | None = None) -> Minimum:
        """The minimum that x leads to, without a search for lower ones."""
        bounds = bounds or self.bounds
        found = self._descent(x, bounds, is_near=True)
        return found if math.isfinite(found.nll) else self.attempt(bounds, [x], thorough=False)

    def attempt(
        self, bounds: Bounds | None = None, near: Sequence[Array] = (), thorough: bool = True
    ) -> Minimum:
        """The best minimum from the points ``near`` and, if ``thorough``, from the usual starts.

        Its NLL is infinite if the data are impossible within the bounds. Raises ``FitError`` if no fit converges.
        """
        bounds = bounds or self.bounds
        points = np.clip([*near, *self.starts], *bounds)
        always = len(points) if thorough and not self.is_large else max(1, len(near))
        found = Minimum(points[0], math.nan)
        if self.minimizer == "newton" or len(self.model.bends.parameter):
            search = self._search._replace(starts=points, always=always, lower=bounds[0], upper=bounds[1])
            best, nlls = newton(self.model, self.batch, search, self._scratch(len(near) > 0))
            if self.minimizer == "newton":
                found = Minimum(best[0], float(nlls[0, 0]))
            elif math.isfinite(
                nlls[0, 0]
            ):  # MIGRAD finds only the nearest minimum, so it also starts at ours
                points, always = np.vstack([best, points]), always + 1
        for candidates in (points[:always], points[always:]):
            if len(candidates) and not math.isfinite(found.nll):
                found = self._revived(self._minuit(candidates, bounds), bounds)
        if math.isnan(found.nll):
            raise FitError(
                "the fit did not converge with Newton or with Minuit; look for parameters that the data "
                "cannot constrain, and fix or bound them"
            )
        if thorough and len(self.model.curved) and found.nll < math.inf:
            return self.minima_around(found, bounds)[0]
        return found

    def minima_around(
        self, start: Minimum, bounds: Bounds | None = None, reach: float = 0.0
    ) -> list[Minimum]:
        """The minima that the formulas give, the lowest first. The search goes on from each that is the lowest so
        far, or within ``reach`` of that."""
        bounds = bounds or self.bounds
        found, waiting = [start], [start]
        for _ in range(MOST_MINIMA):
            if not waiting:
                break
            origin = waiting.pop()
            for x in self._further_starts(origin.x, bounds):
                other = self._descent(x, bounds)
                is_new = not any(self._is_same(other, known) for known in found)
                if other.nll < math.inf and is_new:
                    found.append(other)
                    waiting.append(other)
            found.sort(key=lambda minimum: round((minimum.nll - start.nll) * 1e5))
            waiting = [m for m in reversed(found) if m in waiting and m.nll <= found[0].nll + reach]
        return found

    def _further_starts(self, x: Parameters, bounds: Bounds) -> list[Parameters]:
        """The last are kept, since the best fit is searched around again for its intervals."""
        key = np.concatenate(
            [x, *bounds, self.batch.data.gauss_weight[-1:], self.batch.data.aux[0, -1:]]
        ).tobytes()
        if key not in self._last_starts:
            self._last_starts = {key: further_starts(self, self.model.curved.tolist(), x, bounds)}
        return self._last_starts[key]

    def _is_same(self, first: Minimum, second: Minimum) -> bool:
        """Whether no ridge lies between two minima."""
        return (
            abs(first.nll - second.nll) < 1e-4 and self.slope((first.x + second.x) / 2)[0] < first.nll + 1e-3
        )

    def _descent(self, x: Parameters, bounds: Bounds, is_near: bool = False) -> Minimum:
        """By Newton's method alone. The NLL is NaN if that fails."""
        search = self._search._replace(
            starts=np.clip([x], *bounds),
            lower=bounds[0],
            upper=bounds[1],
            effort=NO_SEARCH,
            usual=0 * self._search.usual,
        )
        best, nlls = newton(self.model, self.batch, search, self._scratch(is_near))
        return Minimum(best[0], float(nlls[0, 0]))

    def minimise(
        self, bounds: Bounds | None = None, near: Sequence[Array] = (), thorough: bool = True
    ) -> Minimum:
        """As ``attempt``, but data that the model cannot produce are an error."""
        found = self.attempt(bounds, near, thorough)
        if found.nll == math.inf:
            raise self._impossible(np.clip(self.starts[0], *(bounds or self.bounds)))
        return found

    def _impossible(self, x: Parameters) -> InputError:
        cells, counts = self.dataset.counts
        rates = self.model.predict(x, self.batch.table)[1]
        empty = np.flatnonzero(~(rates > 0) & (cells.bin < self.model.setup.bins))
        if not len(empty):
            return InputError(
                "the likelihood is not finite at the initial values; check the measurement's settings"
            )
        setup, i = self.model.setup, empty[0]
        label = labels(cells[i : i + 1], setup.categories)[0]
        where = setup.describe_bin(cells.bin[i]) + (f", {quote(label)}" if label else "")
        hint = (
            "look for an efficiency of exactly 0 or 1, or a fixed share of 0" if label else "add a background"
        )
        return ImpossibleData(
            f"{where}: {plural(counts[i], 'event')} observed, but no sample can produce any; {hint}"
        )
