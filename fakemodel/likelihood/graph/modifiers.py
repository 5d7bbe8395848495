"""HistFactory modifiers and efficiency uncertainties as nodes of the graph."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fakemodel.likelihood.graph.builder import GraphBuilder, Poly, poly, total
from fakemodel.likelihood.kernels.layout import ABS, CLIP, CODE4, CODE4P, EXP, LOG, LOG_CODE4, POWER, SIN
from fakemodel.model.channels import Region, Sample
from fakemodel.model.interpolation import COMBINE_SMOOTH_WITHIN, POWERS, code4_constants
from fakemodel.model.modifier import Scaling, Sides
from fakemodel.model.modifiers.automcstats import AutoMCStats
from fakemodel.model.modifiers.histosys import HistoSys, Morphing
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.modifiers.shapes import ShapeModifier
from fakemodel.model.parameters import ParameterSet
from fakemodel.objects.categories import Measured
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.language.formulas import OfNumbers

MORPHING_CORNER = 1e-5  # likewise, in units of the most that a morphed bin can move
CORNER = 1e-4  # half-width of a clip's rounded corner, in units of the clipped quantity's uncertainty

_PLAIN = OfNumbers({})
_PROBES = np.linspace(-1, 1, 81)[:, None] ** POWERS


def _code4(highs: Sequence[float], lows: Sequence[float]) -> Iterator[tuple[list[float], bool]]:
    """For each factor its constants, and whether the polynomial part of its interpolation stays well above 0."""
    constants = code4_constants(np.array(highs, float), np.array(lows, float))
    return zip(constants.T.tolist(), ((_PROBES @ constants[:6]).min(axis=0) > -0.9).tolist())


class Modifiers:
    def __init__(self, builder: GraphBuilder, sets: dict[str, ParameterSet], first: dict[str, int]) -> None:
        self.builder, self.sets, self.first = builder, sets, first
        self._even: dict[tuple[str, float], int] = {}
        self._steps: dict[tuple[str, str], list[Poly]] = {}  # by channel and automcstats

    def parameter(self, name: str, entry: int = 0) -> Poly:
        return self.builder.parameter(self.first[name] + entry)

    def shifted(
        self, nominal: Array, names: list[str], up: Array, down: Array, smooth_within: Sequence[float] = ()
    ) -> tuple[list[Poly], Array]:
        """nominal + shifts by code4p, from the changes (names, values) at +1 and -1 sigma; and how far each value
        can move within bounds."""
        even = np.where(np.abs(up + down) > 1e-13 * (np.abs(up) + np.abs(nominal)), (up + down) / 16, 0)
        is_bent = np.count_nonzero(even, axis=1) > 0
        nodes = [(), *((self.first[name],) for name in names)]
        for name, width, bent in zip(names, smooth_within or [1.0] * len(names), is_bent.tolist()):
            nodes += [(self._even_part(name, width),)] if bent else []
        if smooth_within:
            even *= np.array(smooth_within)[:, None]
        coefficients = np.concatenate([nominal[None], (up - down) / 2, even[is_bent]])
        reach = [max(1.0, -self.sets[name].lower.item(), self.sets[name].upper.item()) for name in names]
        values = [Poly(dict(zip(nodes, column))) for column in coefficients.T.tolist()]
        return values, reach @ np.maximum(np.abs(up), np.abs(down))

    def _shifted_bins(self, nominal: Array, variations: list[HistoSys]) -> tuple[list[Poly], list[float]]:
        """A sample's yields with its histosys modifiers, and the least that each can be."""
        if not variations:
            return list(map(poly, nominal.tolist())), nominal.tolist()
        up = np.array([variation.hi for variation in variations]) - nominal
        down = np.array([variation.lo for variation in variations]) - nominal
        names = [variation.name for variation in variations]
        if not (morphing := next((own.morphing for own in variations if own.morphing), None)):
            values, reach = self.shifted(nominal, names, up, down)
            return values, (nominal - reach).tolist()
        widths = [own.morphing.smooth_within if own.morphing else 1.0 for own in variations]
        return self._morphed(nominal, names, (up, down), widths, morphing), [0.0] * len(nominal)

    def _morphed(
        self, nominal: Array, names: list[str], changes: Sides, widths: list[float], morphing: Morphing
    ) -> list[Poly]:
        if morphing.in_logarithm:
            factors = 1 + ratio(np.array(changes), nominal)
            up, down = np.log(np.where((factors > 0) & (nominal > 0), factors, 1))
            exponents, _ = self.shifted(0 * nominal, names, up, down, widths)
            values = [self._exp(exponent) * max(y, 0) for exponent, y in zip(exponents, nominal.tolist())]
        else:
            values, reach = self.shifted(nominal, names, changes[0], changes[1], widths)
            if (nominal >= reach).all():
                return values
            values = [
                value
                if lowest >= 0
                else self.builder.apply(CLIP, value, (0.0, math.inf, MORPHING_CORNER * own))
                if own
                else poly(0)
                for value, lowest, own in zip(values, (nominal - reach).tolist(), reach.tolist())
            ]
        if not (morphing.keeps_sum and nominal.sum() > 0):
            return values
        values = list(map(self.builder.node, values))
        scale = self.builder.reciprocal(total(values)) * nominal.sum()
        return [value * scale for value in values]

    def _exp(self, exponent: Poly) -> Poly:
        return poly(1) if exponent.is_constant else self.builder.apply(EXP, exponent)

    def _even_part(self, name: str, smooth_within: float) -> int:
        if (name, smooth_within) not in self._even:
            self._even[name, smooth_within] = self.builder.index(
                self.parameter(name) * (1 / smooth_within), CODE4P
            )
        return self._even[name, smooth_within]

    def efficiency(self, measured: Measured) -> Poly:
        if not measured.shifts:
            return poly(measured.value)
        up, down = np.array(list(measured.shifts.values()), float).T[..., None]
        (value,), (reach,) = self.shifted(np.array([measured.value]), list(measured.shifts), up, down)
        if reach <= measured.value <= 1 - reach:
            return self.builder.node(value)
        width = CORNER * math.hypot(*(max(map(abs, shift)) for shift in measured.shifts.values()))
        return self.builder.apply(CLIP, value, (0.0, 1.0, width))

    def at_least_zero(self, value: Poly) -> Poly:
        return self.builder.apply(CLIP, value, (0.0, math.inf, CORNER / 10))

    def _normalisation(self, variations: list[NormSys]) -> tuple[Poly, bool]:
        """The product of their factors, and whether it can be negative. Many are quicker together."""
        product, logs, signed = poly(1), list[Poly](), False
        factors = [own for own in variations if (own.hi, own.lo) != (1, 1) and not own.as_combine]
        if of_cards := [own for own in variations if own.as_combine]:
            up, down = np.log([(own.hi, own.lo) for own in of_cards]).T[..., None]
            widths = [COMBINE_SMOOTH_WITHIN] * len(of_cards)
            logs += self.shifted(np.zeros(1), [own.name for own in of_cards], up, down, widths)[0]
        highs, lows = [factor.hi for factor in factors], [factor.lo for factor in factors]
        for modifier, (constants, positive) in zip(factors, _code4(highs, lows) if factors else ()):
            theta = self.parameter(modifier.name)
            if positive and len(factors) > 2:  # a sum of logarithms has cheaper second derivatives
                logs.append(self.builder.apply(LOG_CODE4, theta, constants))
            else:
                product *= self.builder.apply(CODE4, theta, constants)
                signed |= not positive
        if logs:
            product *= self.builder.apply(EXP, total(logs))
        return product, signed

    def deviation(self, name: str, widths: Iterable[tuple[int, float]]) -> Poly:
        """exp(sum of width * theta), over the given entries of a set of unit Gaussians."""
        return self._exp(total(self.parameter(name, entry) * width for entry, width in widths))

    def log_shifts(self, changes: dict[str, Array]) -> list[Poly]:
        """Factors whose logarithms are interpolated like a histosys. ``changes`` are (up or down, factors)."""
        up, down = np.array(list(changes.values())).transpose(1, 0, 2)
        exponents, _ = self.shifted(np.zeros(up.shape[1]), list(changes), up, down)
        return list(map(self._exp, exponents))

    def nonclosure(self, sample: Sample) -> list[Poly]:
        """For each bin, the factor that scales the sample's tight events and not the others."""
        factors = [poly(1)] * len(sample.data)
        for name, (highs, lows) in sample.nonclosures.items():
            for b, (constants, positive) in enumerate(_code4(highs.tolist(), lows.tolist())):
                if (highs[b], lows[b]) != (1, 1):
                    factor = self.builder.apply(CODE4, self.parameter(name), constants)
                    factor = factor if positive else self.at_least_zero(factor)
                    factors[b] = self.builder.node(factors[b] * factor)
        return factors

    def _factors(self, region: Region, sample: Sample) -> tuple[Poly, list[list[Poly]], bool]:
        """The product of those on all its bins, those by bin, and whether any can be negative."""
        shared, signed = self._normalisation(sample.of_class(NormSys))
        nodes, by_bin = Nodes(self, region), list[list[Poly]]()
        for modifier in sample.modifiers:
            if isinstance(modifier, NormSys | HistoSys | NonClosure | ShapeModifier | AutoMCStats):
                continue
            if not isinstance(modifier, Scaling):
                raise NotImplementedError(
                    f"the graph has no rule for a {modifier.type}; derive it from Scaling"
                )
            factor = modifier.factor(nodes)
            signed |= modifier.can_be_negative(self.sets)
            if isinstance(factor, list):
                by_bin.append(factor)
            else:
                shared *= self.builder.node(poly(factor))
        return shared, by_bin, signed

    def _squared_factor(self, region: Region, sample: Sample) -> Poly:
        factor = self.builder.node(self._factors(region, sample)[0])
        return self.builder.node(factor * factor)

    def _statistical_steps(self, region: Region, name: str) -> list[Poly]:
        """By bin, the shift of an automcstats over the variance of the bin. Each sample takes its own part of that."""
        if (region.name, name) not in self._steps:
            users = [
                (self._squared_factor(region, sample), modifier.errors**2)
                for sample in region.samples
                for modifier in sample.of_class(AutoMCStats)
                if modifier.name == name
            ]
            nodes, item, steps = Nodes(self, region), self.sets[name], []
            widths = item.widths[item.of_channel(region.name, len(region.bins))].tolist()
            for b, (factor, width) in enumerate(zip(nodes.by_bin(name), widths)):
                least = 1e-10 * sum(variances[b] for _, variances in users)  # for factors of 0
                variance = total(squared * variances[b] for squared, variances in users) + least
                step = (factor - 1) * (1 / width) * nodes.power(variance, -0.5) if width else poly(0)
                steps.append(self.builder.node(step))
            self._steps[region.name, name] = steps
        return self._steps[region.name, name]

    def yields(self, region: Region, sample: Sample) -> tuple[list[Poly], list[bool]]:
        """The sample's tight yield in each bin before any non-closure, and whether it can be negative there."""
        shared, by_bin, signed = self._factors(region, sample)
        values, least = self._shifted_bins(sample.data, sample.of_class(HistoSys))
        values = [self.builder.node(value) * shared for value in values]
        for factors in by_bin:
            values = [value * factor for value, factor in zip(values, factors, strict=True)]
        for modifier in sample.of_class(AutoMCStats):
            squared, steps = (
                self._squared_factor(region, sample),
                self._statistical_steps(region, modifier.name),
            )
            values = [
                y + squared * step * error**2
                for y, step, error in zip(values, steps, modifier.errors.tolist())
            ]
            signed = True
        return values, [signed or lowest < 0 for lowest in least]


class Nodes:
    """The ``Values`` from which a modifier of one channel builds its factor."""

    def __init__(self, modifiers: Modifiers, region: Region) -> None:
        self._modifiers, self._builder, self._region = modifiers, modifiers.builder, region

    def parameter(self, name: str) -> Poly:
        return self._modifiers.parameter(name)

    def by_bin(self, name: str) -> list[Poly]:
        entries = self._modifiers.sets[name].of_channel(self._region.name, len(self._region.bins))
        return [self._modifiers.parameter(name, entry) for entry in range(entries.start, entries.stop)]

    def interpolated(self, name: str, hi: float, lo: float) -> Poly:
        return self._builder.apply(CODE4, self.parameter(name), code4_constants(hi, lo).tolist())

    def shifted(self, name: str, up: float, down: float, smooth_within: float) -> Poly:
        return self._modifiers.shifted(
            np.zeros(1), [name], np.array([[up]]), np.array([[down]]), [smooth_within]
        )[0][0]

    def quadratic(self, names: Sequence[str], coefficients: Array) -> list[Poly]:
        """Each product of two parameters is one node, which all bins share."""
        vector = [poly(1), *map(self.parameter, names)]
        products = (self._builder.node(vector[i] * vector[j]) for i, j in zip(*np.tril_indices(len(vector))))
        terms = [next(iter(product.terms)) for product in products]
        return [self._builder.node(Poly(dict(zip(terms, row)))) for row in coefficients.tolist()]

    def _apply(
        self, function: int, plain: Callable[..., float], x: Poly | float, *constants: float
    ) -> Poly | float:
        if isinstance(x, Poly) and not x.is_constant:
            return self._builder.apply(function, x, constants)
        return plain(poly(x).terms.get((), 0.0), *constants)

    def power(self, base: Poly | float, exponent: float) -> Poly | float:
        if exponent == 0:
            return 1.0
        if isinstance(base, Poly) and exponent == 1:
            return self._builder.node(base)
        return self._apply(POWER, _PLAIN.power, base, exponent)

    def exp(self, exponent: Poly | float) -> Poly | float:
        return self._apply(EXP, _PLAIN.exp, exponent)

    def log(self, x: Poly | float) -> Poly | float:
        return self._apply(LOG, _PLAIN.log, x)

    def sin(self, x: Poly | float) -> Poly | float:
        return self._apply(SIN, _PLAIN.sin, x)

    def abs(self, x: Poly | float) -> Poly | float:
        return self._apply(ABS, _PLAIN.abs, x)
