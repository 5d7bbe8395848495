"""From a shape modifier's JSON to a ``Shape``, with every fault on the way."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fakemodel.objects.shapes import FAKE, REAL, Pooling, Shape
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import listing, plural, quote, suggest

SUM_TOLERANCE = 1e-4
MAX_TERMS = 5000

Fault = Callable[[str, str], None]
"""Takes the key in a shape's data and what is wrong with it."""

Slots = tuple[int, ...]
Weighted = dict[Slots, list[Any]]
"""The label and the weight of each set of slots."""


def _per_category(key: str, given: Any, categories: Sequence[str], fault: Fault) -> Array | None:
    if isinstance(given, dict):
        unknown = [name for name in given if name not in categories]
        for name in unknown:
            fault(key, f"unknown category {quote(name)}{suggest(name, categories)}")
        missing = [name for name in categories if name not in given] if key == "pi" else []
        if missing and not unknown:
            fault(key, f"no value for {listing(missing)}")
        return None if unknown or missing else np.array([given.get(name, 0) for name in categories], float)
    if not isinstance(given, list):
        return np.full(len(categories), float(given))
    if len(given) != len(categories):
        wanted = plural(len(categories), "category", "categories")
        fault(key, f"{plural(len(given), 'value')} for {wanted} ({listing(categories)})")
        return None
    return np.array(given, float)


def _groups(kind: str, data: Json, categories: Sequence[str], fault: Fault) -> tuple[list[str], Array]:
    if kind == "free":
        return list(categories), np.arange(len(categories))
    if "groups" not in data:
        return [""], np.zeros(len(categories), int)
    names = sorted(data["groups"])
    group = np.full(len(categories), -1)
    for g, name in enumerate(names):
        for member in data["groups"][name]:
            if member not in categories:
                fault("groups", f"unknown category {quote(member)}{suggest(member, categories)}")
            elif group[categories.index(member)] >= 0:
                fault("groups", f"category {quote(member)} is listed twice; each belongs to one group")
            else:
                group[categories.index(member)] = g
    return names, group


def _weighted(key: str, form: str, weights: Json, groups: list[str], fault: Fault) -> Weighted:
    """Reads labels that are written as in a shape of the type ``form``. Those that differ only in order add up.

    The slots of a pattern, whose label gives no natures, are real.
    """
    index = {name: g for g, name in enumerate(groups)}
    found: Weighted = {}
    for label, weight in weights.items():
        if form == "tree":
            slots = [0] * int(label)
        elif form == "composition":
            slots = ["RF".index(letter) for letter in label.strip()]
        else:
            slots = []
            for word in label.split():
                name, nature = (word, "R") if form == "pooled" else word.rsplit(":", 1)
                if name not in index:
                    what = "category" if form == "free" else "group"
                    fault(key, f"unknown {what} {quote(name)} in {quote(label)}{suggest(name, groups)}")
                slots.append(2 * index.get(name, 0) + "RF".index(nature))
        found.setdefault(tuple(sorted(slots)), [label, 0.0])[1] += weight
    return dict(sorted(found.items(), key=lambda item: (len(item[0]), item[0])))


def _pooled_terms(
    data: Json, patterns: Weighted, makeups: Weighted, categories: Sequence[str], fault: Fault
) -> tuple[list[Slots], Pooling]:
    """A term for each way to make the objects of each pattern real or fake."""
    makeup_index = {natures: i for i, natures in enumerate(makeups)}
    terms: list[Slots] = []
    rows: list[tuple[int, int, float]] = []
    for p, (pattern, (label, _)) in enumerate(patterns.items()):
        ways: Counter[Slots] = Counter()
        for natures in itertools.product((REAL, FAKE), repeat=len(pattern)):
            if tuple(sorted(natures)) in makeup_index:
                ways[tuple(sorted(slot + nature for slot, nature in zip(pattern, natures)))] += 1
        if not ways:
            fault("makeup", f"none has {plural(len(pattern), 'object')}, as the pattern {quote(label)} has")
        for term, count in ways.items():
            natures = tuple(sorted(slot % 2 for slot in term))
            terms.append(term)
            rows.append((p, makeup_index[natures], count / math.comb(len(term), sum(natures))))
    if len(terms) > MAX_TERMS:
        fault("patterns", f"with their make-ups they give {len(terms):,} terms; the limit is {MAX_TERMS:,}")
    sizes = {len(pattern) for pattern in patterns}
    for natures, (label, _) in makeups.items():
        if len(natures) not in sizes:
            fault("makeup", f"{quote(label)} has {plural(len(natures), 'object')}, and no pattern has")
    names = tuple(sorted(data.get("tilts", ())))
    given = [("log_odds", data.get("log_odds", 0)), *(("tilts", data["tilts"][name]) for name in names)]
    logs = np.zeros((len(given), len(categories)))
    for row, (key, values) in zip(logs, given):
        read = _per_category(key, values, categories, fault)
        row[:] = 0 if read is None else read
    pattern_of, makeup_of, shares = np.array(rows).reshape(-1, 3).T
    return terms, Pooling(pattern_of.astype(int), makeup_of.astype(int), shares, logs[0], logs[1:], names)


def _read_betas(shape: Shape, data: Json, categories: Sequence[str], fault: Fault) -> None:
    for key in ("beta", "pi") if shape.type == "tree" else shape.beta_keys:
        shape.labels[key] = categories
        if key in data:
            read = _per_category(key, data[key], categories, fault)
            if read is not None:
                shape.values[key] = read
        elif shape.type == "free" or not shape.blocks(key):
            shape.values[key] = np.ones(len(categories))
        else:
            fault(key, f"missing; the weights have {key.removeprefix('beta_')} objects")


def _read_errors(
    shape: Shape, data: Json, groups: list[str], categories: Sequence[str], fault: Fault
) -> None:
    def by_share(section: str, key: str, given: Any) -> Array:
        if key in shape.floating:
            fault(section, f"{key} floats, so it cannot have an uncertainty too; remove one of the two")
        if key != "weights":
            read = _per_category(section, given, categories, fault)
            return np.zeros(len(categories)) if read is None else read
        for label in set(given) - set(shape.labels[key]) if section == "syst" else ():
            fault(section, f"{quote(label)} is not among the weights{suggest(label, shape.labels[key])}")
            return np.zeros(len(shape.terms))
        errors = _weighted(section, shape.type, given, groups, fault)
        for label, _ in (errors[term] for term in errors if term not in shape.terms):
            fault(section, f"{quote(label)} has an error but no weight")
        return np.array([errors[term][1] if term in errors else 0 for term in shape.terms])

    for key, given in data.get("stat", {}).items():
        shape.stat[key] = by_share("stat", key, given)
    for name, sides in data.get("syst", {}).items():
        for key in sorted({*sides["hi"], *sides["lo"]}):
            changes = [by_share("syst", key, sides[side].get(key, {})) for side in ("hi", "lo")]
            shape.syst.setdefault(key, {})[name] = np.array(changes, float)


def _normalise(shape: Shape, groups: list[str], fault: Fault) -> None:
    within_groups = shape.beta_keys if shape.type in ("grouped", "pooled") else ()
    for key, numbers in shape.values.items():
        for block in shape.blocks(key):
            total = numbers[block].sum()
            if key in within_groups:
                if total == 0:
                    name = groups[shape.group[block[0]]]
                    fault(key, "0 for every category" + (f" of group {quote(name)}" if name else ""))
            elif abs(total - 1) > SUM_TOLERANCE:
                which = (
                    f" for {plural(len(shape.labels[key][block[0]]), 'object')}" if key == "makeup" else ""
                )
                fault(key, f"the values{which} sum to {total:.6g}, not 1")
            numbers[block] /= total or 1


def read_shape(modifier: Json, categories: Sequence[str], report: Fault | None = None) -> Shape | None:
    """The shape of a modifier that fits the schema, or ``None`` after reporting its faults."""
    faults: list[tuple[str, str]] = []

    def fault(key: str, message: str) -> None:
        faults.append((key, message))
        if report:
            report(key, message)

    kind, data = modifier["type"], modifier["data"]
    group_names, group = _groups(kind, data, categories, fault)
    forms = {"tree": {"alpha": "tree"}, "pooled": {"patterns": "pooled", "makeup": "composition"}}
    weighted = {
        key: _weighted(key, form, data[key], group_names, fault)
        for key, form in forms.get(kind, {"weights": kind}).items()
    }
    terms, pooling = list(next(iter(weighted.values()))), None
    if kind == "pooled" and not faults:
        terms, pooling = _pooled_terms(data, weighted["patterns"], weighted["makeup"], categories, fault)
    if faults:
        return None
    values = {key: np.array([w for _, w in found.values()], float) for key, found in weighted.items()}
    labels: dict[str, Sequence[str]] = {
        key: [label for label, _ in found.values()] for key, found in weighted.items()
    }
    floating = frozenset(data.get("float", ()))
    shape = Shape(modifier["name"], kind, group, tuple(terms), values, labels, floating, {}, pooling)
    _read_betas(shape, data, categories, fault)
    _read_errors(shape, data, group_names, categories, fault)
    _normalise(shape, group_names, fault)
    return None if faults else shape
