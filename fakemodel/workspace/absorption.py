"""Finding uncertainties that change nothing, because a free rate undoes what they do."""

import math

from fakemodel.objects.categories import read_efficiencies
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import listing, quote
from fakemodel.workspace.parameters import FREE_TYPES, PER_BIN_TYPES, ParameterSet, modifiers_of

CONSTRAINED_TYPES = ("normsys", "histosys", "lumi", "staterror", "shapesys")

Place = tuple[str, str, int]
"""A channel, a sample and a bin."""

Effect = dict[Place, tuple[float, float]]
"""The factors by which one parameter scales yields, at +1 and at -1 sigma."""


def _factors(sample: Json, modifier: Json) -> list[tuple[float, float]]:
    """By bin."""
    nominal, data = sample["data"], modifier["data"]
    if modifier["type"] == "normsys":
        return [(data["hi"], data["lo"])] * len(nominal)
    if modifier["type"] == "histosys":
        return [
            (hi / y, lo / y) if y else (1, 1) for y, hi, lo in zip(nominal, data["hi_data"], data["lo_data"])
        ]
    return [(2, 0.5)] * len(
        nominal
    )  # the parameter is the factor; only its being common to all places matters


def _effects(spec: Json, sets: dict[str, ParameterSet], wanted: set[str]) -> dict[tuple[str, int], Effect]:
    """By name and entry, for the parameters of the ``wanted`` names that are not fixed."""
    effects: dict[tuple[str, int], Effect] = {}
    for channel, sample, modifier in modifiers_of(spec):
        name = modifier["name"]
        if name not in wanted or modifier["type"] not in (*FREE_TYPES, *CONSTRAINED_TYPES):
            continue
        item = sets[name]
        for b, (up, down) in enumerate(_factors(sample, modifier)):
            entry = item.first.get(channel["name"], 0) + b if modifier["type"] in PER_BIN_TYPES else 0
            if sample["data"][b] and not item.fixed[entry] and (up, down) != (1, 1):
                effect = effects.setdefault((name, entry), {})
                place = (channel["name"], sample["name"], b)
                before = effect.get(place, (1.0, 1.0))
                effect[place] = (before[0] * up, before[1] * down)
    return effects


def _undone(effect: Effect, rates: list[Effect]) -> set[Place]:
    """The places at which one of the free ``rates`` can undo the effect, as it is the same wherever that acts."""
    places: set[Place] = set()
    for rate in rates:
        if rate.keys() <= effect.keys():
            first = effect[next(iter(rate))]
            if all(math.isclose(a, b, rel_tol=1e-6) for place in rate for a, b in zip(effect[place], first)):
                places.update(rate)
    return places


def absorbed_modifiers(spec: Json, sets: dict[str, ParameterSet], poi: str) -> list[str]:
    """A warning for the modifiers that do nothing to the fakes of an object channel, and one for those that do
    nothing at all. The POI absorbs nothing, since a test fixes it."""
    free = {name for name, item in sets.items() if item.type in FREE_TYPES and name != poi}
    candidates: set[str] = set()
    fakes: set[tuple[str, str]] = set()
    for channel, sample, modifier in modifiers_of(spec):
        if modifier["name"] in free:
            candidates.update(m["name"] for m in sample["modifiers"] if m["type"] in CONSTRAINED_TYPES)
            if "role" in sample and "selection" in channel:
                fakes.add((channel["name"], sample["name"]))
    if not candidates:
        return []
    rates = list(_effects(spec, sets, free).values())
    on_fakes, idle, active = set[str](), set[str](), set[str]()
    for (name, _), effect in _effects(spec, sets, candidates).items():
        undone = _undone(effect, rates)
        if any(place[:2] in fakes for place in undone):
            on_fakes.add(name)
        (idle if undone == effect.keys() else active).add(name)
    for category in spec.get("categories", ()):
        active.update(name for efficiency in read_efficiencies(category) for name in efficiency.shifts)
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
