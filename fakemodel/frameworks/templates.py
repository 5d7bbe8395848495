"""A reduced workspace as templates with safe names: what Combine, HS3 and plain histograms are written from."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.methods.reduction import FIXED_SIGMA
from fakemodel.model.channels import Region, Sample
from fakemodel.model.interpolation import shift_at
from fakemodel.model.measurement import Constraint
from fakemodel.model.modifier import Function
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.modifiers.shapefactor import ShapeFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array
from fakemodel.support.language.formulas import parameters_in
from fakemodel.support.wording import quote


class Factor(NamedTuple):
    """A parameter that multiplies a yield. It is free, unless it has a ``constraint`` with a measurement ``aux``.

    ``width`` is the sigma of a Gaussian, or the mean of a Poisson at a factor of 1.
    """

    init: float
    lower: float
    upper: float
    constraint: str = ""
    aux: float = 0.0
    width: float = 0.0

    @property
    def relative_error(self) -> float:
        if not self.constraint:
            return 0.0
        return self.width**-0.5 if self.constraint == "poisson" else self.width


@dataclass
class Template:
    """A sample in one region. ``norms`` and ``shapes`` are by unit Gaussian: factors, and yields, at +-1 sigma."""

    name: str
    region: str
    nominal: Array
    is_signal: bool = False
    is_fake: bool = False
    norms: dict[str, tuple[float, float]] = field(default_factory=dict)
    shapes: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    formulas: list[str] = field(default_factory=list)  # further factors: expressions in those of the model
    by_bin: list[list[str]] = field(default_factory=list)  # factors, with one for each bin
    fake_errors: Array | None = (
        None  # of each bin alone; the nominal is then an estimate, and may be negative
    )

    def only_bin(self, b: int) -> "Template":
        here = np.arange(len(self.nominal)) == b
        return dataclasses.replace(
            self,
            name=f"{self.name}_bin{b}" if len(here) > 1 else self.name,
            nominal=self.nominal * here,
            shapes={name: (hi * here, lo * here) for name, (hi, lo) in self.shapes.items()},
        )


@dataclass
class Templates:
    data: dict[str, Array]  # by region
    templates: list[Template]
    factors: dict[str, Factor]
    poi: str
    warnings: list[str]
    constraints: list[Constraint] = field(default_factory=list)
    pois: list[str] = field(default_factory=list)  # if the signal is not simply scaled by ``poi``

    def of(self, region: str) -> list[Template]:
        return [template for template in self.templates if template.region == region]

    @property
    def systematics(self) -> list[str]:
        return list(dict.fromkeys(name for t in self.templates for name in (*t.norms, *t.shapes)))

    def named_formulas(self) -> dict[str, str]:
        """For each expression that a template has, a name."""
        texts = dict.fromkeys(text for template in self.templates for text in template.formulas)
        return {text: self.unused(f"formula_{number}") for number, text in enumerate(texts)}

    def unused(self, name: str) -> str:
        while name in self.factors or name in self.systematics:
            name += "_"
        return name


def _factors(item: ParameterSet) -> Iterator[tuple[str, Factor]]:
    for i, label in enumerate(item.labels):
        init, is_fixed = float(item.inits[i]), item.fixed[i]
        bounds = (init, init) if is_fixed else (float(item.lower[i]), float(item.upper[i]))
        constraint = item.constraint if item.widths[i] > 0 and not is_fixed else ""
        yield label, Factor(init, *bounds, constraint, float(item.auxdata[i]), float(item.widths[i]))


def _template(setup: Setup, region: Region, sample: Sample) -> Template:
    """Fixed systematics and factors go into the nominal."""
    data = sample.data
    template = Template(sample.name, region.name, data.copy(), setup.carries_poi(sample))
    scale = np.ones(len(data))
    for modifier in (modifier for modifier in sample.modifiers if not isinstance(modifier, Function)):
        name, item = modifier.name, setup.parameters[modifier.name]
        entries = item.of_channel(region.name, len(data))
        is_fixed = item.fixed[entries].all() and name not in (*setup.pois, *setup.in_formulas)
        if isinstance(modifier, HistoSys):
            up, down = modifier.hi - data, modifier.lo - data
            if is_fixed:
                template.nominal += shift_at(item.inits[0], up, down)
            else:
                template.shapes[name] = up, down
        elif is_fixed:
            scale *= setup.scale(region, [modifier], setup.nominal_values)
        elif isinstance(modifier, NormSys):
            template.norms[name] = modifier.hi, modifier.lo
        elif isinstance(modifier, NormFactor):
            template.factors.append(name)
        elif isinstance(modifier, ShapeFactor | StatError):
            template.by_bin.append(item.labels[entries])
        else:
            raise InputError(
                f"this format cannot hold the {modifier.type} {quote(name)}; fix it, or prune it"
            )
    nominal = template.nominal
    shapes = {
        name: (scale * (nominal + up), scale * (nominal + down))
        for name, (up, down) in template.shapes.items()
    }
    return dataclasses.replace(template, nominal=scale * nominal, shapes=shapes)


def _with_formulas(setup: Setup, template: Template, sample: Sample) -> list[Template]:
    """One for each bin, if they differ from bin to bin."""
    for name in (name for function in sample.functions for name in function.parameter_names):
        if setup.parameters[name].kind is not Kind.NORMFACTOR:
            raise InputError(
                f"this format takes only free parameters in a formula, and {quote(name)} is constrained"
            )
    bins, forms = range(len(sample.data)), sample.of_class(Quadratic)
    common = [formula.expression for formula in sample.of_class(Formula)]
    by_bin = [[*common, *(form.expression_of(b) for form in forms)] for b in bins]
    if (
        sample.functions and (is_negative := template.nominal < 0).any()
    ):  # an interference, which no template can hold
        by_bin = [[*texts, "-1"] if flag else texts for texts, flag in zip(by_bin, is_negative)]
        signs = np.where(is_negative, -1, 1)
        shapes = {name: (signs * hi, signs * lo) for name, (hi, lo) in template.shapes.items()}
        template = dataclasses.replace(template, nominal=signs * template.nominal, shapes=shapes)
    if all(texts == by_bin[0] for texts in by_bin):
        return [dataclasses.replace(template, formulas=by_bin[0])]
    return [dataclasses.replace(template.only_bin(b), formulas=by_bin[b]) for b in bins if sample.data[b]]


def _fakes(setup: Setup, region: Region, rates: Sample, shared: Sample | None = None) -> Template:
    """The two samples that hold them in a reduced workspace, as one."""
    values, errors = rates.data, np.zeros(len(rates.data))
    norms = {factor.name: (factor.hi, factor.lo) for factor in rates.of_class(NormSys)}
    for item in (setup.parameters[rate.name] for rate in rates.of_class(StatError)):
        values, errors = item.auxdata, np.where(item.widths > FIXED_SIGMA, item.widths, 0)
    template = _template(setup, region, shared) if shared else Template("", region.name, 0 * values)
    shapes = {name: (values + hi, values + lo) for name, (hi, lo) in template.shapes.items()}
    nominal = values + template.nominal
    return Template(
        rates.name, region.name, nominal, is_fake=True, norms=norms, shapes=shapes, fake_errors=errors
    )


def _fold(template: Template, twin: Template) -> None:
    """Add a negative sample with the same factors, which other programs cannot hold by itself."""
    for name in template.shapes | twin.shapes:
        ours, theirs = (own.shapes.get(name, (own.nominal, own.nominal)) for own in (template, twin))
        template.shapes[name] = ours[0] + theirs[0], ours[1] + theirs[1]
    template.nominal = template.nominal + twin.nominal


def templates_of(reduced: Setup) -> Templates:
    """``reduced`` has finite bounds."""
    templates, warnings = [], []
    for region in reduced.regions:
        kept = [_template(reduced, region, sample) for sample in region.samples if not sample.part_of]
        added = [sample for sample in region.samples if sample.part_of]  # by the reduction
        for template in kept:
            for twin in [sample for sample in added if sample.cancels == template.name]:
                added.remove(twin)
                _fold(template, _template(reduced, region, twin))
                warnings.append(
                    f"{quote(template.name)} has a free factor, so what it adds to the fakes' estimate is taken from "
                    "its own template, and not from that of the fakes"
                )
        declared = (sample for sample in region.samples if not sample.part_of)
        templates += [part for pair in zip(kept, declared) for part in _with_formulas(reduced, *pair)]
        if added:
            templates.append(_fakes(reduced, region, *added))
    used = {
        name for t in templates for names in (t.factors, *t.by_bin) for name in names
    } | reduced.in_formulas
    pois = []
    if reduced.is_measurement or reduced.poi in reduced.in_formulas:
        pois = [name for name in reduced.pois if name in used]
        templates = [dataclasses.replace(template, is_signal=False) for template in templates]
    for name in (
        name for term in reduced.constraints for name in parameters_in(term.formula) if name not in used
    ):
        raise InputError(f"this format takes only free parameters in a constraint, and {quote(name)} is none")
    factors = {
        label: factor
        for item in reduced.parameters.values()
        for label, factor in _factors(item)
        if label in used
    }
    for name, item in reduced.parameters.items():
        is_unit = (item.auxdata[0], item.widths[0], item.lower[0], item.upper[0]) == (0, 1, -5, 5)
        if item.kind is Kind.THETA and not item.fixed[0] and not is_unit:
            warnings.append(f"{quote(name)} becomes a unit Gaussian around 0; its own settings are lost")
    tight = reduced.tight_counts(reduced.counts)
    return Templates(
        {r.name: tight[r.bins] for r in reduced.regions},
        templates,
        factors,
        reduced.poi,
        list(dict.fromkeys(warnings)),
        constraints=reduced.constraints,
        pois=pois,
    )
