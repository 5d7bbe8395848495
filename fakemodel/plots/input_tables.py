"""A workspace as tables for people."""

import math

from fakemodel.methods.experiment import Experiment
from fakemodel.model.channels import Sample
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import Measured
from fakemodel.support.tables import Table, number
from fakemodel.support.wording import listing


def _efficiency(measured: Measured) -> str:
    error = math.hypot(*measured.slopes.values())
    return f"{measured.value:.4g}" + (f" +- {error:.2g}" if error else "")


def category_table(setup: Setup) -> Table:
    rows = [[name, *map(_efficiency, pair)] for name, pair in zip(setup.categories, setup.efficiencies)]
    return Table([["category", "real efficiency", "fake efficiency"], *rows])


def channel_table(experiment: Experiment) -> Table:
    cells, counts = experiment.counts
    rows = [
        [
            region.name,
            region.selection.text if region.selection else "ordinary",
            str(len(region.bins)),
            f"{counts[region.holds(cells)].sum():.10g}",
            listing((f"{n:.10g}" for n in experiment.tight[region.bins]), 20),
        ]
        for region in experiment.setup.regions
    ]
    return Table([["channel", "selection", "bins", "events", "tight events"], *rows])


def _shape(sample: Sample) -> str:
    if sample.shape is None:
        return "-"
    floating = listing(sorted(sample.shape.floating))
    return f"{sample.shape.type}, " + (f"floating {floating}" if floating else "fixed")


def sample_table(experiment: Experiment) -> Table:
    setup, model = experiment.setup, experiment.fit.model
    rows = [
        [
            region.name,
            sample.name,
            "fake" if sample.is_fake else "signal" if setup.carries_poi(sample) else "background",
            number(sum(sample.data)),
            number(float(model.tight_yields(region.name, sample.name, experiment.fit.values).sum())),
            _shape(sample),
            listing(sample.parameter_names, 6),
        ]
        for region in setup.regions
        for sample in region.samples
    ]
    return Table([["channel", "sample", "role", "nominal", "fitted", "shape", "modifiers"], *rows])
