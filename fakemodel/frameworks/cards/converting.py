"""From a data card to a workspace with Combine's likelihood."""

import math
import os
from collections.abc import Container, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks.cards.card import Card, Column, Effect, Nuisance
from fakemodel.frameworks.cards.parameters import CardParameters
from fakemodel.frameworks.cards.reading import read_card
from fakemodel.frameworks.cards.statistics import Simulated, bin_statistics
from fakemodel.frameworks.cards.templates import DATA, CardTemplates
from fakemodel.model.channels import Sample
from fakemodel.model.modifier import Modifier
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.histosys import HistoSys, Morphing
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.files import PathLike
from fakemodel.support.json_documents import Json
from fakemodel.support.root.histograms import Binned, HistogramFiles
from fakemodel.support.wording import listing, plural, quote, unused_name

POI = "r"
RATE_TOLERANCE = 0.005  # between a rate and the sum of its histogram
LEAST_NORM_CHANGE = 1e-3  # of a shape. Combine ignores a smaller one.
LEAST_YIELD = 1e-9  # that Combine expects in any bin
REACH = {"shape": 4, "lnN": 7}  # in sigma; any other shape has that of a lnN


def _inner(histogram: Binned) -> Array:
    return histogram.values[1:-1]


def _log_normal(name: str, up: float, down: float) -> NormSys:
    """A small symmetric one is the same in HistFactory, to 1e-6."""
    is_plain = abs(math.log(up * down)) < 1e-9 and 1 / 1.5 < up < 1.5
    return NormSys(name, up, down, as_combine=not is_plain)


class _Converter:
    def __init__(self, card: Card, templates: CardTemplates, signals: Mapping[str, str] | None) -> None:
        self.card, self.templates = card, templates
        self.poi_of = self._pois(signals)
        self.pois = list(dict.fromkeys((signals or {}).values())) or [POI]
        self.parameters = CardParameters(card, {*self.pois, *(own.name for own in card.nuisances)})
        self.settings: dict[str, Json] = {}
        self.control_counts: dict[str, int] = {}  # by gmN
        self._with_overflow: list[str] = []

    def _pois(self, signals: Mapping[str, str] | None) -> dict[Column, str]:
        columns = [column for column in self.card.rates if column.process in self.card.signals]
        if not signals:
            return dict.fromkeys(columns, POI)
        found: dict[Column, str] = {}
        for pattern, poi in signals.items():
            matched = [
                own
                for own in columns
                if any(fnmatchcase(name, pattern) for name in (own.process, "/".join(own)))
            ]
            if not matched:
                raise InputError(
                    f"no signal matches {quote(pattern)}; the card has {listing(self.card.signals) or 'none'}"
                )
            found |= dict.fromkeys(matched, poi)
        if others := dict.fromkeys(own.process for own in columns if own not in found):
            self.card.warnings.append(
                f"no pattern matches the signals {listing(others)}, which stay at their rates"
            )
        return found

    def _histogram(self, column: Column, stated: float) -> Binned | None:
        """Its sum must be the ``stated`` one, unless that is -1."""
        found = self.templates.read(column)
        with self.card.at(self.card.rate_line):
            if not found and stated == -1:
                raise InputError(
                    f"{quote(column.process)} in {quote(column.channel)} is -1, and has no histogram"
                )
            if (
                found
                and stated != -1
                and abs(_inner(found).sum() - stated) > RATE_TOLERANCE * max(abs(stated), 1)
            ):
                raise InputError(
                    f"{found.where}: its sum is {_inner(found).sum():.6g}, and the card has {stated:g}"
                )
        if found and found.values[[0, -1]].any():
            self._with_overflow.append(found.where)
        return found

    def _observed(self, channel: str) -> Array:
        stated = self.card.observed.get(channel, -1)
        found = self._histogram(Column(channel, DATA), stated)
        return _inner(found) if found else np.array([stated])

    def _sides(self, column: Column, nuisance: Nuisance) -> list[Array] | None:
        """Up and down; None if a ``shape?`` has no histograms, and so is a lnN."""
        name, is_optional = nuisance.effects[column].histogram, nuisance.pdf.endswith("?")
        sides = [self.templates.read(column, name + side, is_optional) for side in ("Up", "Down")]
        for side in filter(None, sides):
            if not _inner(side).sum() > 0:
                with self.card.at(nuisance.line):
                    raise InputError(f"{side.where}: its sum must be above 0")
        return [_inner(side) for side in sides if side] if all(sides) else None

    def _morphs(
        self,
        column: Column,
        histogram: Array,
        scale: float,
        shapes: Mapping[str, tuple[Nuisance, list[Array]]],
    ) -> Iterator[Modifier]:
        """Combine splits each variation into a log-normal norm, and a form of the same sum as the nominal."""
        rule = self.card.statistics.get(column.channel)
        in_logarithm = {"N" in nuisance.pdf for nuisance, _ in shapes.values()}
        narrowest = min([1.0, *(nuisance.effects[column].up for nuisance, _ in shapes.values())])
        for name, (nuisance, sides) in shapes.items():
            if len(in_logarithm) > 1:
                with self.card.at(nuisance.line):
                    raise InputError(
                        f"{quote(column.process)} has both shape and shapeN, and can have only one kind"
                    )
            size, is_log = nuisance.effects[column].up, "N" in nuisance.pdf
            norms = np.array([side.sum() for side in sides]) / histogram.sum()
            if not rule or rule.splits_shapes:
                sides = [side / norm for side, norm in zip(sides, norms)]
                if np.abs(norms - 1).max() >= LEAST_NORM_CHANGE:
                    yield _log_normal(name, *(norms**size).tolist())
            factors = [np.where((side > 0) & (histogram > 0), ratio(side, histogram), 1) for side in sides]
            hi, lo = (
                histogram * factor**size if is_log else histogram + size * (side - histogram)
                for side, factor in zip(sides, factors)
            )
            if not np.allclose([hi, lo], histogram, rtol=1e-9, atol=0):
                yield HistoSys(
                    name, scale * hi, scale * lo, Morphing(narrowest / size, is_log, is_log or not rule)
                )

    def _control_count(self, column: Column, nuisance: Nuisance) -> float:
        """Returns the yield for each event of the control region."""
        share, rate = nuisance.effects[column].up, self.card.rates[column]
        if rate != -1 and abs(share * nuisance.count - rate) > max(0.05 * max(rate, 1), share):
            with self.card.at(nuisance.line):
                raise InputError(
                    f"{nuisance.count} events times {share:g} are not the rate {rate:g} of {quote(column.process)}"
                )
        self.control_counts[nuisance.name] = nuisance.count
        self.settings[nuisance.name] = {"inits": [max(nuisance.count, 1)]}
        return share

    def _uniform(self, nuisance: Nuisance, effect: Effect) -> Formula:
        if (
            effect.down is not None and abs(effect.up * effect.down - 1) > 1e-3
        ) or not nuisance.name.isidentifier():
            with self.card.at(nuisance.line):
                raise InputError("a lnU must be symmetric, and have a name of letters, digits and _")
        self.settings[nuisance.name] = {"inits": [0], "bounds": [[-1, 1]]}
        return Formula(f"{nuisance.name}_of_{effect.up:g}", f"exp({math.log(effect.up)!r} * {nuisance.name})")

    def _sample(self, column: Column) -> tuple[Sample, Array] | None:
        """With its statistical errors. None if it has no events."""
        card, rate = self.card, self.card.rates[column]
        acting = [own for own in card.nuisances if column in own.effects]
        if rate == 0 and not any(own.pdf == "gmN" for own in acting):
            return None
        found = self._histogram(column, rate)
        histogram = _inner(found) if found else np.ones(1)
        if histogram.sum() == 0:
            card.warnings.append(
                f"{quote(column.process)} has no events in {quote(column.channel)}, and is left out"
            )
            return None
        events = histogram.sum() if found and (rate == -1 or column.channel in card.statistics) else rate
        modifiers: list[Modifier] = [NormFactor(self.poi_of[column])] if column in self.poi_of else []
        modifiers += self.parameters.factors_of(column)
        shapes = {}
        for nuisance in acting:
            if nuisance.pdf == "gmN":
                events = self._control_count(column, nuisance)
                modifiers.append(NormFactor(nuisance.name))
                continue
            if nuisance.pdf == "lnU":
                modifiers.append(self._uniform(nuisance, nuisance.effects[column]))
                continue
            reach = REACH.get(nuisance.pdf, REACH["lnN"])
            self.settings.setdefault(nuisance.name, {"bounds": [[-reach, reach]]})
            if nuisance.pdf != "lnN" and (sides := self._sides(column, nuisance)):
                if nuisance.name in shapes:
                    with card.at(nuisance.line):
                        raise InputError(f"two shapes of this name act on {quote(column.process)}")
                shapes[nuisance.name] = nuisance, sides
            elif nuisance.pdf == "lnN" or nuisance.pdf.endswith("?"):
                modifiers.append(_log_normal(nuisance.name, *nuisance.effects[column].factors))
        scale = events / histogram.sum()
        modifiers += self._morphs(column, histogram, scale, shapes)
        nominal = scale * histogram
        if found and histogram.min() < 0:
            card.warnings.append(f"{found.where}: as in Combine, its negative bins count as 0")
            if not any(isinstance(modifier, HistoSys) for modifier in modifiers):
                nominal = np.maximum(nominal, 0)
                nominal *= 1 if column.channel in card.statistics else ratio(events, nominal.sum())
        squares = 0 * histogram
        if found and column.channel in card.statistics:
            squares = found.variances[1:-1]
            if found.squares is None and found.is_weighted:
                card.warnings.append(
                    f"{found.where}: it lacks the squares of its weights; as in Combine, its errors are sqrt(content)"
                )
        return Sample(column.process, nominal, _with_one_norm_each(modifiers)), abs(scale) * np.sqrt(squares)

    def _with_statistics(self, channel: str, found: Sequence[tuple[Sample, Array]]) -> list[Sample]:
        samples = {sample.name: sample for sample, _ in found}
        if rule := self.card.statistics.get(channel):
            processes = [
                Simulated(
                    sample.name,
                    sample.data,
                    errors,
                    self.parameters.initial_factor(Column(channel, sample.name)),
                    sample.name in self.card.signals,
                )
                for sample, errors in found
            ]
            for name, modifier in bin_statistics(channel, rule, processes):
                samples[name] = samples[name].with_modifiers([*samples[name].modifiers, modifier])
        return list(samples.values())

    def _channel(self, name: str) -> tuple[Json, Json]:
        """With its observation."""
        observed = self._observed(name)
        found = [
            sample
            for column in self.card.rates
            if column.channel == name and (sample := self._sample(column))
        ]
        with self.card.at(self.card.rate_line):
            if not found:
                raise InputError(f"the channel {quote(name)} has no process with events")
            if any(len(sample.data) != len(observed) for sample, _ in found):
                raise InputError(
                    f"some processes of the channel {quote(name)} have histograms, and others have none"
                )
        samples = self._with_statistics(name, found)
        backgrounds = [sample for sample in samples if sample.name not in self.card.signals]
        is_unexpected = (observed > 0) & (sum(np.maximum(sample.data, 0) for sample in backgrounds) == 0)
        if is_unexpected.any():
            bins = listing(np.flatnonzero(is_unexpected).tolist())
            self.card.warnings.append(
                f"channel {quote(name)} has data and no background in the bins {bins}; as in Combine, it gets "
                f"{LEAST_YIELD:g}"
            )
            samples.append(
                Sample(unused_name("floor", [own.name for own in samples]), LEAST_YIELD * is_unexpected)
            )
        entries = [
            {
                "name": own.name,
                "data": own.data.tolist(),
                "modifiers": [modifier.to_json() for modifier in own.modifiers],
            }
            for own in samples
        ]
        return {"name": name, "samples": entries}, {"name": name, "data": observed.tolist()}

    def _control_channels(self) -> Iterator[tuple[Json, Json]]:
        for parameter, count in self.control_counts.items():
            name = unused_name(f"{parameter}_control", self.card.channels)
            sample = {
                "name": f"{parameter}_events",
                "data": [1],
                "modifiers": [NormFactor(parameter).to_json()],
            }
            yield {"name": name, "samples": [sample]}, {"name": name, "data": [count]}

    def _description(self, used: Container[str]) -> Json:
        groups: dict[str, Json] = {}
        for group, names in self.card.groups.items():
            groups = {name: {"group": group} for name in names if name in used} | groups
        regions = {
            name: {"edges": first.edges[0].tolist()}
            for name, first in self.templates.first_of_channel.items()
        }
        return {key: own for key, own in (("regions", regions), ("parameters", groups)) if own}

    def workspace(self) -> Json:
        card = self.card
        pairs = list(map(self._channel, card.channels))
        channels, observations = zip(*pairs, *self._control_channels())
        used = {m["name"] for own in channels for sample in own["samples"] for m in sample["modifiers"]}
        used |= self.parameters.used | {own.name for own in card.nuisances if own.pdf == "lnU"}
        settings = {name: {"name": name} | entry for name, entry in self.settings.items() if name in used}
        settings |= {entry["name"]: entry for entry in self.parameters.settings()}
        for name in card.frozen & settings.keys():
            settings[name]["fixed"] = True
        config: Json = {"poi": self.pois[0], "parameters": list(settings.values())}
        config |= {"pois": self.pois} if len(self.pois) > 1 else {}
        config |= {"constraints": terms} if (terms := list(self.parameters.constraints())) else {}
        if self._with_overflow:
            card.warnings.append(
                f"as in Combine, the underflow and overflow of {plural(len(self._with_overflow), 'histogram')} "
                "are left out; "
                f"the first: {self._with_overflow[0]}"
            )
        if not self.poi_of and POI not in used:
            card.warnings.append("the card has no signal; name the parameter of interest with --poi")
        return {
            "version": "1.0.0",
            "fakemodel": 1,
            "channels": list(channels),
            "observations": list(observations),
            "measurements": [{"name": "card", "config": config}],
            "description": self._description(used),
        }


def _with_one_norm_each(modifiers: Sequence[Modifier]) -> list[Modifier]:
    """Two log-normals of one name multiply."""
    norms: dict[str, NormSys] = {}
    for own in (modifier for modifier in modifiers if isinstance(modifier, NormSys)):
        before = norms.get(own.name)
        norms[own.name] = _log_normal(own.name, before.hi * own.hi, before.lo * own.lo) if before else own
    others = [modifier for modifier in modifiers if not isinstance(modifier, NormSys)]
    return [*others, *(own for own in norms.values() if (own.hi, own.lo) != (1, 1))]


def workspace_of_card(
    path: PathLike, keywords: Mapping[str, str], signals: Mapping[str, str] | None
) -> tuple[Json, list[str]]:
    """With its warnings."""
    card = read_card(path)
    with HistogramFiles() as files:
        templates = CardTemplates(card, os.path.dirname(path), keywords, files)
        return _Converter(card, templates, signals).workspace(), card.warnings
