"""The true fakes of toy data, where the workspace states none."""

import dataclasses

from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.loose_fit import LooseFit
from fakemodel.methods.sparse_fit import with_own_fakes
from fakemodel.model.channels import Region, Sample
from fakemodel.model.setup import Setup
from fakemodel.support.records import log
from fakemodel.support.wording import quote


def _is_unstated(setup: Setup, region: Region, sample: Sample) -> bool:
    """A yield of 1 in each bin only makes the free factor a number of events, unless that has an initial value."""
    factors = [setup.measurement.settings_of(factor.name) for factor in sample.free_factors]
    has_loose_events = region.observed.counts.cells.n_loose.any()
    is_one = sample.is_fake and (sample.data == 1).all()
    return bool(is_one and has_loose_events and factors and all(factor.inits is None for factor in factors))


def with_stated_fakes(model: CompiledModel) -> CompiledModel:
    """Such fakes take the yields that the events which are not tight give them."""
    setup = model.declared
    unstated = [sample for region, sample in setup.samples() if _is_unstated(setup, region, sample)]
    if not unstated:
        return model
    fit = with_own_fakes(LooseFit(Experiment(setup)))

    def stated(region: Region, sample: Sample) -> Sample:
        if sample not in unstated:
            return sample
        yields = fit.model.tight_yields(region.name, sample.name, fit.values).clip(0)
        log.info(
            f"channel {quote(region.name)}, sample {quote(sample.name)} states no yield, so it takes the "
            f"{yields.sum():.4g} events that its loose events give"
        )
        return dataclasses.replace(sample, data=yields)

    regions = [
        region.with_samples([stated(region, sample) for sample in region.samples]) for region in setup.regions
    ]
    return CompiledModel(setup.with_regions(regions))
