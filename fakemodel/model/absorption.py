"""Finding uncertainties that change nothing, because a free rate undoes what they do."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from fakemodel.model.channels import Region, Sample
from fakemodel.model.modifier import Function, Modifier, Scaling
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.parameters import FREE_KINDS, PER_BIN_KINDS, ParameterSet
from fakemodel.objects.categories import Measured
from fakemodel.support.arrays import ratio
from fakemodel.support.wording import listing, quote

Place = tuple[str, str, int]
"""A channel, a sample and a bin."""

FactorsByPlace = dict[Place, tuple[float, float]]
"""The factors by which one parameter scales yields, at +1 and at -1 sigma."""


def _acts_on_all_events(modifier: Modifier) -> bool:
    return isinstance(modifier, Scaling | HistoSys) and not isinstance(modifier, Function)


def _factors(sample: Sample, modifier: Modifier) -> list[tuple[float, float]]:
    """By bin. Where the parameter is the factor, only its being common to all places matters."""
    sides = modifier.sides(sample.data)
    if sides is None:
        return [(2, 0.5)] * len(sample.data)
    return list(zip(*ratio(np.array(sides), sample.data).tolist()))


def _effects(
    regions: Sequence[Region], sets: dict[str, ParameterSet], wanted: set[str]
) -> dict[tuple[str, int], FactorsByPlace]:
    """By name and entry, for the parameters of the ``wanted`` names that are not fixed."""
    effects: dict[tuple[str, int], FactorsByPlace] = {}
    uses = ((region, sample, m) for region in regions for sample in region.samples for m in sample.modifiers)
    for region, sample, modifier in uses:
        if modifier.name not in wanted or not _acts_on_all_events(modifier):
            continue
        item = sets[modifier.name]
        for b, (up, down) in enumerate(_factors(sample, modifier)):
            entry = item.first.get(region.name, 0) + b if item.kind in PER_BIN_KINDS else 0
            if sample.data[b] and not item.fixed[entry] and (up, down) != (1, 1):
                effect = effects.setdefault((item.name, entry), {})
                place = (region.name, sample.name, b)
                before = effect.get(place, (1.0, 1.0))
                effect[place] = (before[0] * up, before[1] * down)
    return effects


def _undone(effect: FactorsByPlace, rates: list[FactorsByPlace]) -> set[Place]:
    """The places at which one of the free ``rates`` can undo the effect, as it is the same wherever that acts."""
    places: set[Place] = set()
    for rate in rates:
        if rate.keys() <= effect.keys():
            first = effect[next(iter(rate))]
            if all(math.isclose(a, b, rel_tol=1e-6) for place in rate for a, b in zip(effect[place], first)):
                places.update(rate)
    return places


def absorbed_modifiers(
    regions: Sequence[Region],
    efficiencies: Sequence[Sequence[Measured]],
    sets: dict[str, ParameterSet],
    kept_apart: Collection[str],
) -> list[str]:
    """A warning for the modifiers that do nothing to the fakes of an object channel, and one for those that do
    nothing at all. The parameters that are ``kept_apart`` absorb nothing."""
    free = {name for name, item in sets.items() if item.kind in FREE_KINDS and name not in kept_apart}
    candidates: set[str] = set()
    fakes: set[tuple[str, str]] = set()
    for region in regions:
        for sample in (sample for sample in region.samples if free.intersection(sample.parameter_names)):
            candidates.update(
                m.name for m in sample.modifiers if _acts_on_all_events(m) and m.kind not in FREE_KINDS
            )
            if sample.is_fake and region.selection:
                fakes.add((region.name, sample.name))
    if not candidates:
        return []
    rates = list(_effects(regions, sets, free).values())
    on_fakes, idle, active = set[str](), set[str](), set[str]()
    for (name, _), effect in _effects(regions, sets, candidates).items():
        undone = _undone(effect, rates)
        if any(place[:2] in fakes for place in undone):
            on_fakes.add(name)
        (idle if undone == effect.keys() else active).add(name)
    active.update(name for pair in efficiencies for measured in pair for name in measured.shifts)
    found = []
    if on_fakes:
        found.append(
            f"the free rate of the fakes absorbs {listing(map(quote, sorted(on_fakes)), 100)}, so that adds no "
            'uncertainty to the fakes. To scale the tight fakes and not the loose ones, use the type "nonclosure"'
        )
    if useless := sorted(idle - active - on_fakes):
        found.append(
            f"a free factor on the same samples absorbs {listing(map(quote, useless), 100)}, so that changes no "
            "yield and no limit"
        )
    return found
