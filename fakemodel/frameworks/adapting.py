"""Changes that make templates fit another program. Each warns of what it cannot keep."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Hashable, Iterable

import numpy as np

from fakemodel.frameworks.templates import Factor, Template, Templates
from fakemodel.support.arrays import Array
from fakemodel.support.language.formulas import substituted
from fakemodel.support.wording import listing, quote, safe_names

NEAR_ZERO = 2  # sigma. Below this, it matters that the fakes cannot be negative.
LEAST_SHARE = 0.01  # of its nominal integral, that a varied template keeps
LARGE_CHANGE = 2


def where(templates: Iterable[Template]) -> str:
    return listing(dict.fromkeys(f"{quote(t.name)} in {quote(t.region)}" for t in templates), 4)


def warn(model: Templates, templates: Collection[Template], text: str) -> None:
    if templates:
        model.warnings.append(f"{text}: {where(templates)}")


def separate_small_fakes(model: Templates) -> None:
    """A bin whose fakes are near 0 becomes a template of one event, times a Gaussian factor that is at least 0."""
    uncorrelated = []
    for template in [t for t in model.templates if t.fake_errors is not None]:
        assert template.fake_errors is not None
        errors, values = template.fake_errors, template.nominal
        is_small = values < NEAR_ZERO * errors
        shifts = np.array([(hi - lo) / 2 for hi, lo in template.shapes.values()]).reshape(-1, len(values))
        uncorrelated += [template] if (np.abs(shifts) > 0.01 * errors)[:, is_small].any() else []
        for b in np.flatnonzero(is_small).tolist():
            name = model.unused(f"{template.name}_{template.region}_bin{b}")
            sigma, value = float(np.hypot(errors[b], np.linalg.norm(shifts[:, b]))), float(values[b])
            top = max(value, 0) + 10 * sigma + model.data[template.region][b]
            model.factors[name] = Factor(max(value, 1e-3 * sigma), 0.0, top, "gauss", value, sigma)
            one_event = dataclasses.replace(
                template, nominal=np.ones(len(values)), shapes={}, factors=[name], fake_errors=None
            )
            model.templates.append(one_event.only_bin(b))
        template.nominal, template.fake_errors = np.maximum(values * ~is_small, 0), errors * ~is_small
        template.shapes = {
            name: (hi * ~is_small, lo * ~is_small) for name, (hi, lo) in template.shapes.items()
        }
    model.templates = [t for t in model.templates if not t.is_fake or t.nominal.any()]
    warn(model, uncorrelated, "fakes near 0 keep their whole uncertainty, but not its correlations")


def separate_free_bins(model: Templates) -> None:
    """A template with a free factor in each bin becomes one for each bin."""
    templates = []
    for template in model.templates:
        free = [names for names in template.by_bin if any(_is_free(model.factors[name]) for name in names)]
        if not free:
            templates.append(template)
        for b in range(len(template.nominal)) if free else ():
            factors = [*template.factors, *(names[b] for names in free)]
            by_bin = [names for names in template.by_bin if names not in free]
            templates.append(dataclasses.replace(template.only_bin(b), factors=factors, by_bin=by_bin))
    model.templates = templates


def _is_free(factor: Factor) -> bool:
    return not factor.constraint and factor.lower < factor.upper


def lumi_as_systematic(model: Templates) -> None:
    for template in model.templates:
        for name in [
            name for name in template.factors if model.factors[name].constraint and not template.is_fake
        ]:
            mean, width = model.factors[name].aux, model.factors[name].width
            template.factors = [other for other in template.factors if other != name]
            template.norms = template.norms | {name: (1 + width / mean, max(1 - width / mean, LEAST_SHARE))}
            template.nominal = mean * template.nominal
            template.shapes = {key: (mean * hi, mean * lo) for key, (hi, lo) in template.shapes.items()}


def make_positive(model: Templates) -> None:
    """No bin is negative, and no nominal or varied template is empty."""
    warn(model, [t for t in model.templates if t.nominal.min() < 0], "negative yields are set to 0")
    empty = [t for t in model.templates if t.nominal.max() <= 0]
    lost = [t for t in empty if any(np.any(sides) for sides in t.shapes.values())]
    warn(model, lost, "templates without events are left out, with their variations")
    model.templates = [t for t in model.templates if t.nominal.max() > 0]
    floored, large = [], []
    for template in model.templates:
        template.nominal = nominal = np.maximum(template.nominal, 0)
        for name, sides in template.shapes.items():
            hi, lo = (np.maximum(side, 0) for side in sides)
            hi, lo = (
                side if side.sum() >= LEAST_SHARE * nominal.sum() else LEAST_SHARE * nominal
                for side in (hi, lo)
            )
            template.shapes[name] = hi, lo
            if not np.array_equal(sides, (hi, lo)):
                floored.append(template)
            if any(abs(np.log(x.sum() / nominal.sum())) > np.log(LARGE_CHANGE) for x in (hi, lo)):
                large.append(template)
    warn(model, floored, "variations that are negative or empty are raised")
    warn(
        model,
        large,
        "variations that change a yield more than twofold are interpolated exponentially, not linearly",
    )


def varied(template: Template) -> dict[str, tuple[Array, Array]]:
    """By systematic, the yields at +1 and -1 sigma."""
    found = {}
    for name in dict.fromkeys([*template.norms, *template.shapes]):
        (up, down), (hi, lo) = (
            template.norms.get(name, (1, 1)),
            template.shapes.get(name, (template.nominal,) * 2),
        )
        if not np.array_equal([up * hi, down * lo], [template.nominal] * 2):
            found[name] = up * hi, down * lo
    return found


def bin_errors(model: Templates, template: Template) -> Array:
    """Those of its constrained factors and of its estimate. A factor that templates share is divided among them so
    that their errors add in quadrature."""
    variance = np.zeros(len(template.nominal)) if template.fake_errors is None else template.fake_errors**2
    for names in template.by_bin:
        relative = np.array([model.factors[name].relative_error for name in names])
        total = sum(t.nominal for t in model.of(template.region) if names in t.by_bin)
        variance = variance + relative**2 * total * template.nominal
    return np.sqrt(variance)


def warn_of_bin_errors(model: Templates) -> None:
    factors = [(t, model.factors[name]) for t in model.templates for names in t.by_bin for name in names]
    odd = [t for t, f in factors if f.constraint == "poisson" or (f.aux if f.constraint else f.init) != 1]
    warn(model, odd, "Poisson or off-centre factors on single bins become Gaussian bin errors")


def _joinable(
    first: Collection[str], second: dict[str, str], endings: Collection[str] = ("",)
) -> dict[str, str]:
    """``second``, changed until no FIRST_SECOND equals another one, or one of ``first``."""
    taken, found = set(first), dict[str, str]()
    for name, safe in second.items():
        for n in itertools.count(1):
            found[name] = safe if n == 1 else f"{safe}_{n}"
            joined = {f"{head}_{found[name]}{ending}" for head in first for ending in endings}
            if not joined & taken and (n == 1 or found[name] not in second.values()):
                break
        taken |= joined
    return found


def rename(
    model: Templates,
    reserved: Collection[str],
    kind: Callable[[Template], Hashable] = lambda t: None,
    endings: Collection[str] = (),
) -> None:
    """To letters, digits and _. Templates of one name get different ones if only one is a signal, if they share a
    region, or if they differ in ``kind``. No parameter is named like another with one of the ``endings``."""
    regions = safe_names(model.data, reserved)
    keys, seen = [], dict[tuple[str, str], int]()
    for t in model.templates:
        seen[t.region, t.name] = seen.get((t.region, t.name), 0) + 1
        keys.append((t.name, t.is_signal, seen[t.region, t.name], kind(t)))
    distinct: dict[Hashable, str] = {}
    for key in dict.fromkeys(keys):
        distinct[key] = key[0]
        while list(distinct.values()).count(distinct[key]) > 1:
            distinct[key] += "'"
    samples = _joinable(regions.values(), safe_names(distinct.values(), reserved))
    names = [model.poi, *model.factors, *model.systematics]
    derived = [safe + ending for safe in safe_names(names).values() for ending in endings]
    parameters = safe_names(names, [*reserved, *regions.values(), *derived])
    parameters = _joinable(samples.values(), parameters, ("Up", "Down"))
    given = {*model.data, *(t.name for t in model.templates), *model.systematics}
    changed = [
        f"{quote(a)} is {b}"
        for part in (regions, samples, parameters)
        for a, b in part.items()
        if a != b and a in given
    ]
    if changed:
        model.warnings.append(f"renamed: {listing(changed)}")
    renamed = {old: new for old, new in parameters.items() if old != new}
    for template, key in zip(model.templates, keys):
        template.name, template.region = samples[distinct[key]], regions[template.region]
        template.norms = {parameters[name]: sides for name, sides in template.norms.items()}
        template.shapes = {parameters[name]: sides for name, sides in template.shapes.items()}
        template.factors = [parameters[name] for name in template.factors]
        template.formulas = [substituted(text, renamed) for text in template.formulas]
        template.by_bin = [[parameters[name] for name in names] for names in template.by_bin]
    model.data = {regions[name]: counts for name, counts in model.data.items()}
    model.factors = {parameters[name]: factor for name, factor in model.factors.items()}
    model.poi, model.pois = parameters[model.poi], [parameters[name] for name in model.pois]
    model.constraints = [
        dataclasses.replace(term, formula=substituted(term.formula, renamed)) for term in model.constraints
    ]
