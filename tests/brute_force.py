"""The model by enumeration of ordered objects, straight from the JSON. It shares no code with the product."""

import itertools
import math
from collections import Counter

import numpy as np


def _value(efficiency):
    return efficiency["value"] if isinstance(efficiency, dict) else efficiency


def _efficiencies(spec):
    return {
        (c["name"], nature): _value(c[key])
        for c in spec["categories"]
        for nature, key in (("R", "real_efficiency"), ("F", "fake_efficiency"))
    }


def _pooled_recipes(data, beta, log_odds):
    recipes = []
    makeup = {(len(key), key.count("F")): share for key, share in data["makeup"].items()}
    for pattern, share in data["patterns"].items():
        groups, ways = [data["groups"][name] for name in pattern.split()], []
        for natures in itertools.product("RF", repeat=len(groups)):
            weight = makeup.get((len(groups), natures.count("F")), 0) / math.comb(
                len(groups), natures.count("F")
            )
            objects = []
            for members, nature in zip(groups, natures):
                odds = {n: beta[n] * math.exp(log_odds[n] * (nature == "R")) for n in members}
                weight *= sum(odds.values()) / sum(beta[n] for n in members)
                objects.append({(n, nature): x / sum(odds.values()) for n, x in odds.items()})
            ways.append((weight, objects))
        recipes += [(share * weight / sum(w for w, _ in ways), objects) for weight, objects in ways]
    return recipes


def _recipes(kind, data, names):
    """A weight, and for each object the probability of each (category, nature)."""

    def by_name(values):
        if isinstance(values, dict):
            return {name: values.get(name, 0) for name in names}
        return dict(zip(names, np.broadcast_to(values, len(names))))

    def pick(members, nature):
        beta = by_name(data.get("beta_real" if nature == "R" else "beta_fake", 1))
        return {(name, nature): beta[name] / sum(beta[n] for n in members) for name in members}

    if kind == "tree":
        beta, pi = by_name(data["beta"]), by_name(data["pi"])
        one = {(n, "F"): beta[n] * pi[n] for n in names} | {(n, "R"): beta[n] * (1 - pi[n]) for n in names}
        return [(weight, [one] * int(m)) for m, weight in data["alpha"].items()]
    if kind == "pooled":
        return _pooled_recipes(data, by_name(data["beta"]), by_name(data.get("log_odds", 0)))
    if kind == "composition":
        return [(weight, [pick(names, nature) for nature in key]) for key, weight in data["weights"].items()]
    groups = data.get("groups") or {name: [name] for name in names}
    return [
        (weight, [pick(groups[word[:-2]], word[-1]) for word in key.split()])
        for key, weight in data["weights"].items()
    ]


def probabilities(spec, shape):
    """P(event category), keyed by its sorted objects."""
    efficiency, result = _efficiencies(spec), Counter()
    for weight, objects in _recipes(shape["type"], shape["data"], [c["name"] for c in spec["categories"]]):
        outcomes = [
            [
                (f"{key[0]}:{state}", p * (efficiency[key] if state == "T" else 1 - efficiency[key]))
                for key, p in choices.items()
                for state in "TL"
            ]
            for choices in objects
        ]
        for event in itertools.product(*outcomes):
            result[tuple(sorted(word for word, _ in event))] += weight * math.prod(p for _, p in event)
    return result


def rates(spec, passes, b=0):
    """The nominal rate of each event category of the first channel. ``passes`` takes the tight count."""
    total = Counter()
    for sample in spec["channels"][0]["samples"]:
        spread = probabilities(spec, sample["modifiers"][-1])
        tight = sum(p for key, p in spread.items() if passes(sum(word[-1] == "T" for word in key)))
        total.update({key: sample["data"][b] * p / tight for key, p in spread.items()})
    return total


def matrix_weight(real, fake, tight, counted):
    """One event's weight, by inverting the Kronecker product. ``counted(tight flags, fake flags)``."""
    matrix = np.ones((1, 1))
    for r, f in zip(real, fake):
        matrix = np.kron(matrix, [[r, f], [1 - r, 1 - f]])
    flags = list(itertools.product([False, True], repeat=len(real)))
    truth = np.linalg.inv(matrix)[:, flags.index(tuple(not t for t in tight))]
    return sum(
        matrix[i, j] * truth[j]
        for i, loose in enumerate(flags)
        for j, is_fake in enumerate(flags)
        if counted([not flag for flag in loose], is_fake)
    )
