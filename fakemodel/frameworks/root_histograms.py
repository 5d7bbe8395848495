"""Templates as a ROOT file of REGION/SAMPLE, REGION/SAMPLE_NAMEUp and REGION/SAMPLE_NAMEDown."""

from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.frameworks.adapting import bin_errors, varied
from fakemodel.frameworks.templates import Templates
from fakemodel.support.arrays import Array
from fakemodel.support.extras import require

DATA = "data_obs"


def _histogram(values: Array, variances: Array) -> Any:
    identify, size = require("uproot", "events").writing.identify, len(values)
    axis, centres = identify.to_TAxis("xaxis", "", size, 0.0, float(size)), np.arange(size) + 0.5
    sums = values.sum(), values.sum(), variances.sum(), values @ centres, values @ centres**2
    return identify.to_TH1x(
        None, "", np.pad(values, 1).astype(">f8"), *sums, np.pad(variances, 1).astype(">f8"), axis
    )


def write_histograms(scratch: Path, model: Templates, systematics: Container[str]) -> None:
    with require("uproot", "events").recreate(scratch) as file:
        for region, counts in model.data.items():
            histograms = {DATA: _histogram(counts, counts)}
            for template in model.of(region):
                variances = bin_errors(model, template) ** 2
                histograms[template.name] = _histogram(template.nominal, variances)
                for name, sides in varied(template).items():
                    for ending, values in zip(("Up", "Down"), sides) if name in systematics else ():
                        histograms[f"{template.name}_{name}{ending}"] = _histogram(values, variances)
            file.mkdir(region).update(histograms)
