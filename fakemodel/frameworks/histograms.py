"""Histograms for TRExFitter and cabinetry, with a configuration for cabinetry."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks import adapting
from fakemodel.frameworks.root_histograms import DATA, write_histograms
from fakemodel.frameworks.templates import Template, Templates
from fakemodel.support.files import atomic
from fakemodel.support.json_documents import Json, normalise

LEAST_FAKES = 0.2  # sigma. A bin's error scales its content, and at most tenfold.


def _raise_small_fakes(model: Templates) -> None:
    raised = []
    for template in model.templates:
        if (
            template.fake_errors is not None
            and (rise := np.maximum(LEAST_FAKES * template.fake_errors - template.nominal, 0)).any()
        ):
            template.nominal = template.nominal + rise
            template.shapes = {name: (hi + rise, lo + rise) for name, (hi, lo) in template.shapes.items()}
            raised.append(template)
    adapting.warn(
        model, raised, f"fakes near 0 are raised to {LEAST_FAKES} of their error, so that they keep it"
    )


def _separate_scaled_errors(model: Templates) -> None:
    """These fitters give all the samples of a bin one relative error, from their nominal yields. That fails for a
    sample which the fit scales far, so a signal's own errors become systematics."""
    for template in [t for t in model.templates if t.is_signal]:
        others = [t for t in model.of(template.region) if not t.is_signal]
        own = [names for names in template.by_bin if not any(names in other.by_bin for other in others)]
        errors = adapting.bin_errors(model, dataclasses.replace(template, by_bin=own))
        template.by_bin = [names for names in template.by_bin if names not in own]
        for b in np.flatnonzero(errors).tolist():
            shift = errors * (np.arange(len(errors)) == b)
            name = model.unused(f"stat_{template.name}_{template.region}_bin{b}")
            template.shapes = template.shapes | {name: (template.nominal + shift, template.nominal - shift)}


def _is_product(model: Templates, factor: str) -> bool:
    """Whether a list of samples and a list of regions can say where it acts."""
    users = [t for t in model.templates if factor in t.factors]
    samples, regions = {t.name for t in users}, {t.region for t in users}
    return len(users) == sum(t.name in samples and t.region in regions for t in model.templates)


def _places(templates: list[Template]) -> Json:
    return {
        "Samples": list(dict.fromkeys(t.name for t in templates)),
        "Regions": list(dict.fromkeys(t.region for t in templates)),
    }


def _systematics(sample: str, templates: list[Template]) -> Iterator[Json]:
    changes = [adapting.varied(template) for template in templates]
    for name in dict.fromkeys(name for own in changes for name in own):
        sides = {side: {"VariationPath": f"_{name}{side}"} for side in ("Up", "Down")}
        places = _places([t for t, own in zip(templates, changes) if name in own])
        yield {"Name": f"{sample}_{name}", "ModifierName": name, "Type": "NormPlusShape", **sides, **places}


def _configuration(model: Templates, path: Path) -> Json:
    samples: list[Json] = [{"Name": DATA, "SamplePath": DATA, "Data": True}]
    systematics, factors = list[Json](), []
    for name in dict.fromkeys(template.name for template in model.templates):
        own = [template for template in model.templates if template.name == name]
        has_errors = any(t.by_bin or np.any(t.fake_errors) for t in own)
        regions = [template.region for template in own]
        samples.append(
            {"Name": name, "SamplePath": name, "Regions": regions, "DisableStaterror": not has_errors}
        )
        systematics += _systematics(name, own)
    for name, factor in model.factors.items():
        if users := [template for template in model.templates if name in template.factors]:
            bounds = [factor.lower, factor.upper]
            factors.append({"Name": name, "Nominal": factor.init, "Bounds": bounds, **_places(users)})
    general = {
        "Measurement": "limit",
        "POI": model.poi if model.pois or any(template.is_signal for template in model.templates) else "",
        "InputPath": f"{path}:{{RegionPath}}/{{SamplePath}}{{VariationPath}}",
        "VariationPath": "",
        "HistogramFolder": f"{path.with_suffix('')}_cabinetry/",
    }
    regions_read = [{"Name": name, "RegionPath": name} for name in model.data]
    return {
        "General": general,
        "Regions": regions_read,
        "Samples": samples,
        "Systematics": systematics,
        "NormFactors": factors,
    }


def write_templates(model: Templates, path: Path) -> list[Path]:
    from fakemodel.support.yaml_documents import yaml_text

    if model.constraints or model.named_formulas():
        raise InputError(
            "plain histograms cannot hold formulas, couplings or constraints; use the format combine"
        )
    _raise_small_fakes(model)
    adapting.separate_free_bins(model)
    adapting.lumi_as_systematic(model)
    _separate_scaled_errors(model)
    adapting.make_positive(model)
    adapting.warn_of_bin_errors(model)
    several = [
        t
        for t in model.templates
        if len({str(o.by_bin) for o in model.of(t.region) if o.by_bin or np.any(o.fake_errors)}) > 1
    ]
    if several:
        model.warnings.append(
            "the statistical errors of a bin's backgrounds become one, which scales them all"
        )
    tangled = {name for name in model.factors if not _is_product(model, name)}
    adapting.rename(model, [DATA], lambda template: frozenset(tangled & set(template.factors)))
    beside = path.with_name(path.stem + ".yml" if path.suffix != ".yml" else path.name + ".yml")
    with atomic(path) as scratch, atomic(beside) as configuration:
        write_histograms(scratch, model, set(model.systematics))
        configuration.write_text(yaml_text(normalise(_configuration(model, path), "")))
    return [path, beside]
