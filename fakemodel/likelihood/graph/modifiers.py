"""HistFactory modifiers and efficiency uncertainties as nodes of the graph."""

import math
from collections.abc import Iterable

import numpy as np

from fakemodel.likelihood.graph.builder import GraphBuilder, Poly, poly, total
from fakemodel.likelihood.kernels.layout import CLIP, CODE4, CODE4P, EXP, LOG_CODE4
from fakemodel.objects.categories import Measured
from fakemodel.support.arrays import Array
from fakemodel.workspace.interpolation import POWERS, code4_constants
from fakemodel.workspace.parameters import PER_BIN_TYPES, ParameterSet
from fakemodel.workspace.setup import Region, Sample

CORNER = 1e-4  # half-width of a clip's rounded corner, in units of the clipped quantity's uncertainty

_PROBES = np.linspace(-1, 1, 81)[:, None] ** POWERS


def _stays_positive(constants: Array) -> bool:
    """Whether the polynomial part of a factor's interpolation stays well above 0."""
    return bool((_PROBES @ constants[:6]).min() > -0.9)


class Modifiers:
    def __init__(self, builder: GraphBuilder, sets: dict[str, ParameterSet], first: dict[str, int]) -> None:
        self.builder, self.sets, self.first = builder, sets, first
        self._reach: dict[str, float] = {}  # the largest |theta| within bounds
        self._even: dict[str, int] = {}

    def parameter(self, name: str, entry: int = 0) -> Poly:
        return self.builder.parameter(self.first[name] + entry)

    def _shifted(
        self, nominal: float, shifts: Iterable[tuple[str, float, float]]
    ) -> tuple[Poly, float, float]:
        """nominal + shifts by code4p, from the changes at +1 and -1 sigma; and its range within bounds."""
        terms: dict[tuple[int, ...], float] = {(): float(nominal)}
        least = most = nominal
        for name, up, down in shifts:
            if name not in self._reach:
                self._reach[name] = max(
                    1.0, -float(self.sets[name].lower[0]), float(self.sets[name].upper[0])
                )
            theta = (self.first[name],)
            terms[theta] = terms.get(theta, 0.0) + (up - down) / 2
            if abs(up + down) > 1e-13 * (abs(up) + abs(nominal)):
                even = (self._even_part(name),)
                terms[even] = terms.get(even, 0.0) + (up + down) / 16
            reach = self._reach[name] * max(abs(up), abs(down))
            least, most = least - reach, most + reach
        return Poly(terms), least, most

    def _even_part(self, name: str) -> int:
        if name not in self._even:
            self._even[name] = self.builder.index(self.parameter(name), CODE4P)
        return self._even[name]

    def efficiency(self, measured: Measured) -> Poly:
        value, least, most = self._shifted(measured.value, ((n, *s) for n, s in measured.shifts.items()))
        if least >= 0 and most <= 1:
            return self.builder.node(value)
        width = CORNER * math.hypot(*(max(map(abs, shift)) for shift in measured.shifts.values()))
        return self.builder.apply(CLIP, value, (0.0, 1.0, width))

    def at_least_zero(self, value: Poly) -> Poly:
        return self.builder.apply(CLIP, value, (0.0, math.inf, CORNER / 10))

    def _normalisation(self, sample: Sample) -> tuple[Poly, bool]:
        """The product of the factors that all bins share, and whether it can be negative."""
        product, logs, signed = poly(1), [], False
        factors = [m for m in sample.modifiers if m["type"] == "normsys" and set(m["data"].values()) != {1}]
        for modifier in factors:
            constants = code4_constants(modifier["data"]["hi"], modifier["data"]["lo"])
            theta = self.parameter(modifier["name"])
            positive = _stays_positive(constants)
            if positive and len(factors) > 2:  # a sum of logarithms has cheaper second derivatives
                logs.append(self.builder.apply(LOG_CODE4, theta, constants.tolist()))
            else:
                product *= self.builder.apply(CODE4, theta, constants.tolist())
                signed |= not positive
        if logs:
            product *= self.builder.apply(EXP, total(logs))
        for modifier in sample.modifiers:
            if modifier["type"] in ("normfactor", "lumi"):
                product *= self.parameter(modifier["name"])
        return product, signed

    def deviation(self, name: str, widths: Iterable[tuple[int, float]]) -> Poly:
        """exp(sum of width * theta), over the given entries of a set of unit Gaussians."""
        exponent = total(self.parameter(name, entry) * width for entry, width in widths)
        return poly(1) if exponent.is_constant else self.builder.apply(EXP, exponent)

    def nonclosure(self, sample: Sample) -> list[Poly]:
        """For each bin, the factor that scales the sample's tight events and not the others."""
        factors = [poly(1)] * len(sample.data)
        for name, (highs, lows) in sample.nonclosures.items():
            for b, (hi, lo) in enumerate(zip(highs, lows)):
                if (hi, lo) != (1, 1):
                    constants = code4_constants(hi, lo)
                    factor = self.builder.apply(CODE4, self.parameter(name), constants.tolist())
                    factor = factor if _stays_positive(constants) else self.at_least_zero(factor)
                    factors[b] = self.builder.node(factors[b] * factor)
        return factors

    def yields(self, region: Region, sample: Sample) -> tuple[list[Poly], list[bool]]:
        """The sample's tight yield in each bin before any non-closure, and whether it can be negative there."""
        shared, signed = self._normalisation(sample)
        scaling = [m["name"] for m in sample.modifiers if m["type"] in ("normfactor", "lumi", *PER_BIN_TYPES)]
        signed |= any(self.sets[name].lower.min() < 0 for name in scaling)
        shapes = [m for m in sample.modifiers if m["type"] == "histosys"]
        values, negative = [], []
        for b, nominal in enumerate(sample.data):
            shifts = [
                (m["name"], m["data"]["hi_data"][b] - nominal, m["data"]["lo_data"][b] - nominal)
                for m in shapes
            ]
            value, least, _ = self._shifted(nominal, shifts)
            value = self.builder.node(value) * shared
            for modifier in sample.modifiers:
                if modifier["type"] in PER_BIN_TYPES:
                    value *= self.parameter(
                        modifier["name"], self.sets[modifier["name"]].first.get(region.name, 0) + b
                    )
            values.append(value)
            negative.append(signed or least < 0)
        return values, negative
