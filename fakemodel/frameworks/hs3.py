"""HS3 JSON, as ROOT reads it.

ROOT 6.40 reads a Gaussian ``staterror`` as a Poisson term, so it is written as a ``shapesys`` with that constraint.
No constraint stands outside the ``histfactory_dist``: ROOT would then lose the global observables of those inside.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks import adapting
from fakemodel.frameworks.root_formulas import for_root
from fakemodel.frameworks.templates import Template, Templates
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json, write_json
from fakemodel.version import __version__

ANALYSIS, PDF, DATA = "analysis", "simPdf", "obsData"


def _contents(values: Array) -> Json:
    return {"contents": values.tolist()}


def _bin_factors(model: Templates, names: list[str]) -> Json:
    factors, head = [model.factors[name] for name in names], {"name": f"bins_{names[0]}", "parameters": names}
    kinds = {factor.constraint for factor in factors} - {""}
    if not kinds:
        return head | {"type": "shapefactor"}
    constraint = "Gauss" if kinds == {"gauss"} else "Poisson"
    return head | {
        "type": "shapesys",
        "constraint": constraint,
        "data": {"vals": [f.relative_error for f in factors]},
    }


def _sample(model: Templates, template: Template) -> Json:
    modifiers: list[Json] = []
    for name in template.factors:
        constraint = {"constraint_name": f"constraint_{name}"} if model.factors[name].constraint else {}
        modifiers.append({"type": "normfactor", "name": name, "parameter": name} | constraint)
    modifiers += [{"type": "custom", "name": model.named_formulas()[text]} for text in template.formulas]
    for name, (hi, lo) in template.norms.items():
        modifiers.append(
            {"type": "normsys", "name": name, "parameter": f"alpha_{name}", "data": {"hi": hi, "lo": lo}}
        )
    for name, (up, down) in template.shapes.items():
        sides = {"hi": _contents(up), "lo": _contents(down)}
        modifiers.append({"type": "histosys", "name": name, "parameter": f"alpha_{name}", "data": sides})
    modifiers += [_bin_factors(model, names) for names in template.by_bin]
    return {"name": template.name, "data": _contents(template.nominal), "modifiers": modifiers}


def _distributions(model: Templates, axes: dict[str, Json]) -> Iterator[Json]:
    for name in dict.fromkeys(name for template in model.templates for name in template.factors):
        if model.factors[name].constraint:
            width = model.factors[name].width
            yield {
                "name": f"constraint_{name}",
                "type": "gaussian_dist",
                "x": f"nom_{name}",
                "mean": name,
                "sigma": width,
            }
    for region, axis in axes.items():
        samples = [_sample(model, template) for template in model.of(region)]
        yield {"name": f"model_{region}", "type": "histfactory_dist", "axes": [axis], "samples": samples}


def _errors_as_shapes(model: Templates) -> None:
    """These add to each other, as the fakes' uncertainties do."""
    for template in model.templates:
        errors = np.zeros(0) if template.fake_errors is None else template.fake_errors
        for b in np.flatnonzero(errors).tolist():
            shift = errors * (np.arange(len(errors)) == b)
            name = model.unused(f"{template.name}_{template.region}_bin{b}")
            template.shapes = template.shapes | {name: (template.nominal + shift, template.nominal - shift)}


def _document(model: Templates) -> Json:
    axes = {
        name: {"name": f"obs_x_{name}", "min": 0.0, "max": float(len(n)), "nbins": len(n)}
        for name, n in model.data.items()
    }
    values = [
        {"name": name, "value": f.init} | ({"const": True} if f.lower == f.upper else {})
        for name, f in model.factors.items()
    ]
    ranges = {name: (f.lower, f.upper) for name, f in model.factors.items() if f.lower < f.upper}
    ranges |= {f"alpha_{name}": (-5.0, 5.0) for name in model.systematics}
    values += [{"name": f"alpha_{name}", "value": 0.0} for name in model.systematics]
    measured = {f"nom_{name}": f for name, f in model.factors.items() if f.constraint}
    values += [{"name": name, "value": factor.aux, "const": True} for name, factor in measured.items()]
    reach = {name: 20 * (abs(f.aux) + f.width) for name, f in measured.items()}
    observables = {
        name: (-reach[name] if f.constraint == "gauss" else 0.0, reach[name]) for name, f in measured.items()
    }
    observables |= {f"nom_alpha_{name}": (-10.0, 10.0) for name in model.systematics}
    values += [{"name": f"nom_alpha_{name}", "value": 0.0, "const": True} for name in model.systematics]
    pois = [name for name in model.pois or [model.poi] if name in ranges]
    functions = [
        {"name": name, "type": "generic_function", "expression": for_root(text)}
        for text, name in model.named_formulas().items()
    ]

    def domain(name: str, own: dict[str, tuple[float, float]]) -> Json:
        return {
            "name": name,
            "type": "product_domain",
            "axes": [{"name": k, "min": a, "max": b} for k, (a, b) in own.items()],
        }

    domains = [
        domain(f"{ANALYSIS}_parameters_of_interest", {name: ranges[name] for name in pois}),
        domain(
            f"{ANALYSIS}_nuisance_parameters", {name: own for name, own in ranges.items() if name not in pois}
        ),
        domain(f"{ANALYSIS}_global_observables", observables),
    ]
    regions = list(model.data)
    index = {"index_cat": "channelCat", "indices": list(range(len(regions))), "labels": regions}
    distributions = [f"model_{name}" for name in regions]
    return {
        "metadata": {"hs3_version": "0.2", "packages": [{"name": "fakemodel", "version": __version__}]},
        "distributions": list(_distributions(model, axes)),
        **({"functions": functions} if functions else {}),
        "data": [
            {"name": f"{DATA}_{r}", "type": "binned", "axes": [axes[r]], **_contents(n)}
            for r, n in model.data.items()
        ],
        "likelihoods": [
            {
                "name": f"{PDF}_{DATA}",
                "distributions": distributions,
                "data": [f"{DATA}_{r}" for r in regions],
            }
        ],
        "domains": [domain("default_domain", ranges | observables), *domains],
        "parameter_points": [{"name": "default_values", "parameters": values}],
        "analyses": [
            {
                "name": ANALYSIS,
                "likelihood": f"{PDF}_{DATA}",
                "parameters_of_interest": pois,
                "domains": [d["name"] for d in domains],
            }
        ],
        "misc": {
            "ROOT_internal": {
                "combined_datasets": {DATA: index},
                "combined_distributions": {PDF: index | {"distributions": distributions}},
                "ModelConfigs": {ANALYSIS: {"mcName": "ModelConfig", "pdfName": PDF}},
            }
        },
    }


def write_hs3(model: Templates, path: Path) -> list[Path]:
    if model.constraints:
        raise InputError(
            "ROOT cannot read a constraint on a formula beside HistFactory's; use the format combine"
        )
    adapting.separate_small_fakes(model)
    _errors_as_shapes(model)
    clipped = [
        t
        for t in model.templates
        if t.shapes and np.min([t.nominal, *np.vstack(list(t.shapes.values()))]) < 0
    ]
    adapting.warn(model, clipped, "ROOT cuts a varied yield at 0, and these reach below it within 1 sigma")
    adapting.rename(model, [ANALYSIS, PDF, DATA, "ModelConfig", "channelCat", "Lumi"])
    derived = ("alpha_", "nom_", "constraint_", "bins_", "model_", "obs_x_")
    names = {
        f"{prefix}{name}" for prefix in derived for name in (*model.systematics, *model.factors, *model.data)
    }
    if clashes := names & set(model.factors):
        adapting.rename(model, clashes)
    write_json(path, _document(model))
    return [path]
