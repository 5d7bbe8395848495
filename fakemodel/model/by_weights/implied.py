"""The loose events of the real samples that do not state them."""

import dataclasses

import numpy as np

from fakemodel.model.by_weights.loose_events import loose_events_like_data, loose_events_of_shape
from fakemodel.model.channels import Region, Sample
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights, leak
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

NOTABLE_DOUBT = 0.3  # of the statistical error of the fakes


def _doubts(region: Region, sample: Sample, efficiencies: Array) -> list[str]:
    """For a sample whose objects are guessed: it matters if other categories would change the fakes."""
    cells, events = region.observed.counts
    is_loose = cells.n_loose > 0
    weights = fake_factor_weights(cells[is_loose], fake_factor(efficiencies[:, 1]))
    error = float(np.sqrt(events[is_loose] @ weights**2 + fake_factor(efficiencies[:, 1]).max() ** 2))
    spread = np.ptp(leak(*efficiencies.T)) * cells.multiplicity.max(initial=1) * sample.data.sum() / 2
    if spread <= NOTABLE_DOUBT * error:
        return []
    return [
        f"channel {quote(region.name)}, sample {quote(sample.name)}: its objects are taken to be like those of the "
        f"loose events. Other categories could move the fakes by about {spread:.2g}, beside a statistical error of "
        f'{error:.2g}; give it a shape or "loose_events"'
    ]


def with_implied_loose_events(region: Region, efficiencies: Array, doubts: list[str]) -> Region:
    """They follow from a sample's shape, or else from the objects of the observed loose events."""
    if not (region.by_weights and region.selection):
        return region
    samples = []
    for sample in region.samples:
        if not (sample.is_fake or sample.loose_events):
            if sample.shape:
                found = loose_events_of_shape(sample.shape, sample.data, region.selection, efficiencies)
            else:
                found = loose_events_like_data(
                    region.observed.counts, sample.data, region.selection, efficiencies
                )
                doubts += _doubts(region, sample, efficiencies)
            sample = sample.with_loose_events(dataclasses.replace(found, is_implied=True))
        samples.append(sample)
    return region.with_samples(samples)
