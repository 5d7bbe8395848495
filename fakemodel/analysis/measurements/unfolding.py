"""A signal with a ``truth`` becomes one sample for each bin of that, and one for its other events."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

from fakemodel.analysis.plan import Files, SamplePlan, TruthBin
from fakemodel.model.description import Unfolding
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.ntuples.layout import as_text
from fakemodel.support.json_documents import Json

TRUTH_BOUNDS = (-100.0, 1000.0)  # below 0 too, since a bound there would bias a bin with few events


def _bin_count(sample: Json) -> int:
    return len(sample["truth"]["edges"]) - 1 if "truth" in sample else 0


def truth_pois(sample: Json) -> list[str]:
    return [f"mu_{sample['name']}_{b}" for b in range(_bin_count(sample))]


def truth_samples(sample: Json) -> list[str]:
    """The last has the events outside the bins."""
    name = sample["name"]
    return (
        [*(f"{name}_{b}" for b in range(_bin_count(sample))), f"{name}_outside"] if "truth" in sample else []
    )


def unfolding_of(sample: Json) -> Unfolding:
    """Its yields are not counted yet."""
    truth, edges = sample["truth"], [float(edge) for edge in sample["truth"]["edges"]]
    label = truth.get("label", truth["variable"][:200])
    return Unfolding(edges, truth_pois(sample), truth_samples(sample)[:-1], (), sample.get("label"), label)


def _between(truth: Json, low: float, high: float) -> str:
    variable = f"({truth['variable']})"
    tests = [f"{variable} > -1e18" if low == -math.inf else f"{variable} >= {low!r}"]  # what is missing fails
    tests += [f"{variable} < {high!r}"] if high < math.inf else []
    return " and ".join([*tests, *([f"({truth['cut']})"] if "cut" in truth else [])])


def _part(files: Files, name: str, cut: str, truth: TruthBin | None) -> Files:
    others = {side: _part(other, name, cut, truth) for side, other in files.others.items()}
    both = f"({files.cut}) and ({cut})" if files.cut else cut
    return dataclasses.replace(files, sample=name, part_of=files.sample, cut=both, truth=truth, others=others)


def truth_parts(whole: SamplePlan, sample: Json, regions: Sequence[str]) -> Iterator[SamplePlan]:
    """Figures and tables show them as one group."""
    truth, unfolding = sample["truth"], unfolding_of(sample)
    bins = [
        TruthBin(_between(truth, *span), as_text(truth.get("weight")))
        for span in itertools.pairwise(unfolding.edges)
    ]
    outside = f"not ({_between(truth, unfolding.edges[0], unfolding.edges[-1])})"
    for name, poi, truth_bin in itertools.zip_longest(truth_samples(sample), unfolding.pois, bins):
        yield dataclasses.replace(
            whole,
            name=name,
            parts=[
                _part(files, name, truth_bin.cut if truth_bin else outside, truth_bin)
                for files in whole.parts
            ],
            normfactors=dict.fromkeys(regions, NormFactor(poi)) if poi else whole.normfactors,
            part_of=whole.name,
            label=None,
            group=whole.label or whole.name,
        )
