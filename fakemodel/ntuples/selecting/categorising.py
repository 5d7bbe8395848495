"""Finding the category of each object, and what is wrong where it has none."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.functions import VALUE_AXES, function_values
from fakemodel.efficiencies.maps import describe_ranges, variable_name
from fakemodel.ntuples.findings import BAD_BIN, FAULT, NOTE
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.units import check_units
from fakemodel.ntuples.variables import Part
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing


class Reporter(Protocol):
    """Counts the faults of objects."""

    def report(self, part: Part, level: str, text: str, flags: Array, shown: dict[str, Array]) -> None: ...

    def finite(self, part: Part, name: str, spellings: Sequence[str] = ()) -> Array: ...


def _computed(reporter: Reporter, part: Part, categories: Categories, layout: Layout) -> Array:
    def read(text: str) -> Array:
        if not text.replace("|", "").isidentifier():
            return part.evaluate(text)
        name = variable_name(text)
        return reporter.finite(part, name, [text]) / layout.scale_of(name)

    functions = categories.functions.get(part.flavour, {}) if len(part.rows) else {}
    for item in functions.values():
        for text in item.function.variables if item.function else ():
            name, bins = variable_name(text), item.spans.get(text)
            if bins is None and (name in layout.momenta or layout.pt_scale > 1):  # a formula without bins
                bins = [(10 * layout.gev, 300 * layout.gev)]
            if bins and text.replace("|", "").isidentifier():
                check_units(part, name, part.read(part.column_for(name, [text])), bins, layout, item.source)
    return function_values(functions, categories.function_parameters, read, len(part.rows))


def _check_computed(
    reporter: Reporter, part: Part, categories: Categories, category: Array, factors: Array
) -> None:
    real, fake = (categories.values[category] * factors[:, 0]).T
    if categories.items[category[0]].is_factor:
        fake = np.where(fake > 0, fake / (1 + np.abs(fake)), fake)
    shown, is_known = (
        {"real efficiency": real, "fake efficiency": fake},
        np.asarray(np.isfinite(factors).all(axis=(1, 2))),
    )
    reporter.report(part, FAULT, "for which the efficiencies have no value", ~is_known, {})
    varied = categories.values[category][:, None] * (factors[:, :1] + factors[:, 1:])
    highest = [2, np.inf if categories.items[category[0]].is_factor else 2]
    is_wild = np.asarray(((varied < -1) | (varied > highest)).any(axis=(1, 2)))
    reporter.report(part, FAULT, "with a varied efficiency below -1 or above 2", is_wild, {})
    is_sound = (fake >= 0) & (real > fake + 1e-9) & (real <= 1)
    text = "whose efficiencies are not within 0 <= fake < real <= 1"
    reporter.report(part, FAULT, text, is_known & ~is_sound, shown)


def _report_bad_bins(
    reporter: Reporter, part: Part, categories: Categories, category: Array, inside: Array
) -> None:
    is_bad = categories.is_bad.take(category) & inside
    for k in np.unique(category[is_bad]).tolist():
        item = categories.items[k]
        where, flags = f"in the bin of {describe_ranges(item.ranges)}", is_bad & (category == k)
        if k in categories.mended:
            cure = "It takes the nearest good bin's, with a further error of 100% on the fake efficiency"
            reporter.report(part, NOTE, f"{where}, where {categories.mended[k]}. {cure}", flags, {})
        else:
            reporter.report(part, BAD_BIN, f"{where}, where {item.fault}", flags, {})


def categorise(reporter: Reporter, part: Part, categories: Categories, layout: Layout) -> tuple[Array, Array]:
    """Each object's category, and the values of the maps that are functions, as ``function_values`` gives them."""
    size = len(part.rows)
    factors = _computed(reporter, part, categories, layout) if categories.functions else np.zeros(0)
    if part.flavour not in categories.grids or not size:
        lacking = categories.lacking.get(
            part.flavour, f"map (there are maps for {listing(categories.grids)})"
        )
        reporter.report(part, FAULT, f"without any {lacking}", np.ones(size, bool), {})
        return np.zeros(size, np.int32), factors
    grid, maps = categories.grids[part.flavour], categories.maps[part.flavour]
    for text in dict.fromkeys(text for item in maps for text in item.whole):
        given = part.read(text) if text.isidentifier() else part.evaluate(text)
        reporter.report(part, FAULT, f"whose {text} is not a whole number", given % 1 > 0, {text: given})
    values = {}
    for name in grid.edges:
        if name in VALUE_AXES:
            values[name] = factors[:, 0, VALUE_AXES.index(name)]
            continue
        spellings = [text for item in maps for text in item.spellings if variable_name(text) == name]
        values[name] = reporter.finite(part, name, spellings)
        for source, bins in categories.axes[part.flavour].get(name, ()):
            check_units(part, name, values[name], bins, layout, source)
    for name in ("pt", "eta") if layout.is_default else ():
        if part.scope.chunk.has(name) and not {name, f"|{name}|"} & set(values):
            reporter.finite(part, name)
    cell = grid.cells(values.__getitem__, size, layout.scale_of)
    own = grid.category.take(cell)
    outside, beyond = own < 0, grid.beyond.ravel().take(cell)
    if outside.any() or beyond.any():
        known = np.isfinite(np.array(list(values.values()), float)).all(axis=0)
        reporter.report(part, FAULT, "outside every bin of the efficiencies", outside & known, values)
        reporter.report(
            part, NOTE, "beyond a histogram's edge, given its nearest bin", beyond & known & ~outside, values
        )
    category = np.asarray(np.maximum(own, 0) + categories.first[part.flavour])
    if part.flavour in categories.functions:
        _check_computed(reporter, part, categories, category, factors)
    elif categories.is_bad.any():
        _report_bad_bins(reporter, part, categories, category, ~outside)
    return category, factors
