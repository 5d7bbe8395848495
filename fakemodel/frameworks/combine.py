"""A datacard and its shapes file, for CMS Combine."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fakemodel.frameworks import adapting
from fakemodel.frameworks.root_formulas import for_root
from fakemodel.frameworks.root_histograms import DATA, write_histograms
from fakemodel.frameworks.templates import Template, Templates
from fakemodel.support.files import atomic
from fakemodel.support.language.formulas import OfNumbers, formula_value, parameters_in
from fakemodel.version import __version__

_RESERVED = (
    DATA,
    "r",
    "MH",
    "CMS_th1x",
    "CMS_channel",
    "bin",
    "process",
    "rate",
    "observation",
    "shapes",
    "nuisance",
)


def _number(value: float) -> str:
    return f"{value:.10g}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _systematic_rows(columns: list[Template], shapes: set[str], names: list[str]) -> Iterator[list[str]]:
    changes = [adapting.varied(template) for template in columns]
    for name in names:
        if name in shapes:
            cells = ["1" if name in own else "-" for own in changes]
        else:
            sides = [t.norms.get(name) if name in own else None for t, own in zip(columns, changes)]
            cells = [f"{_number(pair[1])}/{_number(pair[0])}" if pair else "-" for pair in sides]
        if set(cells) != {"-"}:
            yield [name, "shape" if name in shapes else "lnN", *cells]


def _parameter_lines(model: Templates) -> Iterator[str]:
    formulas = model.named_formulas()
    in_formulas = {name for text in formulas for name in parameters_in(text)}
    for name, factor in model.factors.items():
        users = [t for t in model.templates if name in t.factors and (model.pois or name != model.poi)]
        bounds = f"[{_number(factor.lower)},{_number(factor.upper)}]"
        for template in users:
            yield f"{name} rateParam {template.region} {template.name} {_number(factor.init)} {bounds}"
        if not users and (name in in_formulas or name in model.pois):
            yield f"{name} extArg {_number(factor.init)}" + (
                f" {bounds}" if factor.lower < factor.upper else ""
            )
        if users and factor.constraint:
            yield f"{name} param {_number(factor.aux)} {_number(factor.width)} {bounds}"
    for template in model.templates:
        for text in template.formulas:
            head = f"{formulas[text]} rateParam {template.region} {template.name}"
            if names := parameters_in(text):
                yield f"{head} {for_root(text, by_place=True)} {','.join(names)}"
            else:
                value = _number(formula_value(text, OfNumbers({})))
                yield f"{head} {value} [{value},{value}]"
    for number, term in enumerate(model.constraints):
        pull, inputs = for_root(f"({term.formula}) - {term.mean!r}"), ",".join(parameters_in(term.formula))
        yield f"{model.unused(f'constraint_{number}')} constr {pull} {{{inputs}}} {_number(term.sigma)}"
    for region in model.data:
        if any(adapting.bin_errors(model, template).any() for template in model.of(region)):
            yield f"{region} autoMCStats 0 1"


def _advice(model: Templates) -> str:
    """Combine's r would scale all signals alike, so the card has none."""
    return (
        f"Give text2workspace.py --X-allow-no-signal, and combine --redefineSignalPOIs {','.join(model.pois)}"
    )


def _card(model: Templates, shapes: set[str], shapes_file: str) -> str:
    columns = [template for region in model.data for template in model.of(region)]
    signals, others = (
        list(dict.fromkeys(t.name for t in columns if t.is_signal == flag)) for flag in (True, False)
    )
    numbers = {name: -i for i, name in enumerate(signals)} | {name: i + 1 for i, name in enumerate(others)}
    table = _aligned(
        [
            ["bin", "", *(t.region for t in columns)],
            ["process", "", *(t.name for t in columns)],
            ["process", "", *(str(numbers[t.name]) for t in columns)],
            ["rate", "", *(_number(t.nominal.sum()) for t in columns)],
            *_systematic_rows(columns, shapes, model.systematics),
        ]
    )
    rule = "-" * 60
    about = f"The signal strength {model.poi} is Combine's r."
    lines = [
        f"# Written by fakemodel {__version__}. {_advice(model) if model.pois else about}",
        f"imax {len(model.data)}",
        f"jmax {len(numbers) - 1}",
        "kmax *",
        rule,
        f"shapes * * {shapes_file} $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC",
        rule,
        *_aligned([["bin", *model.data], ["observation", *(_number(n.sum()) for n in model.data.values())]]),
        rule,
        *table[:4],
        rule,
        *table[4:],
        *_parameter_lines(model),
    ]
    return "\n".join(lines) + "\n"


def _fill_empty_regions(model: Templates) -> None:
    added = []
    for region, counts in model.data.items():
        if all(template.is_signal for template in model.of(region)):
            added.append(Template("no_background", region, np.full(len(counts), 1e-6)))
    model.templates += added
    adapting.warn(model, added, "Combine needs a background in each region, so a negligible one is added")


def _keep_means_in_range(model: Templates) -> None:
    """Combine gives the measurement of a parameter that parameter's range, and would silently move it there."""
    outside = {name for name, own in model.factors.items() if own.constraint and own.aux < own.lower}
    for name in outside:
        model.factors[name] = model.factors[name]._replace(aux=model.factors[name].lower)
    users = [template for template in model.templates if outside & set(template.factors)]
    adapting.warn(
        model, users, "a card cannot hold a negative estimate of the fakes, so it has 0 with the same error"
    )


def write_combine(model: Templates, path: Path) -> list[Path]:
    adapting.separate_small_fakes(model)
    _keep_means_in_range(model)
    adapting.separate_free_bins(model)
    adapting.lumi_as_systematic(model)
    adapting.make_positive(model)
    adapting.warn_of_bin_errors(model)
    _fill_empty_regions(model)
    adapting.rename(model, _RESERVED, endings=("_In", "_Pdf"))  # which Combine makes for each constraint
    if model.pois:
        model.warnings.append(f"the POIs are rateParams of the card. {_advice(model)}")
    elif not any(template.is_signal for template in model.templates):
        model.warnings.append("there is no signal, so text2workspace.py needs --X-allow-no-signal")
    shapes = {name for template in model.templates for name in template.shapes}
    beside = path.with_name(re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII) + ".shapes.root")
    with atomic(path) as card, atomic(beside) as scratch:
        write_histograms(scratch, model, shapes)
        card.write_text(_card(model, shapes, beside.name))
    return [path, beside]
