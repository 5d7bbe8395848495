"""Starting points for fits."""

from collections.abc import Iterable

import numpy as np

from fakemodel.likelihood.graph.bends import FEW_BENDS, SMALL_MODEL
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.model import CompiledModel
from fakemodel.model.channels import Sample
from fakemodel.model.parameters import FREE_KINDS, PER_BIN_KINDS, STATISTICAL_KINDS, Kind, ParameterSet
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array

MAX_CORNERS = 12
LOOSE = 0.25  # a relative error


def _free(model: CompiledModel, *kinds: Kind) -> Array:
    return np.asarray(model.has_kind(*kinds) & (model.lower < model.upper))


def interior(model: CompiledModel, x: Parameters, blend: float = 0.05) -> Array:
    """x moved off its bounds, so that every cell that the model allows has a rate above 0."""
    x = x.copy()
    for block in model.blocks:
        x[block] = (1 - blend) * x[block] / x[block].sum() + blend / len(block)
    pi = _free(model, Kind.PI)
    x[pi] += blend * (0.5 - x[pi])
    is_at_floor = _free(model, *FREE_KINDS) & (x <= model.lower + 1e-9) & (model.lower >= 0)
    factors = _free(model, *FREE_KINDS, *STATISTICAL_KINDS) & (x <= 1e-9)
    factors &= model.is_rate | is_at_floor | model.has_kind(*STATISTICAL_KINDS)
    x[factors] = np.where(model.widths > 0, np.minimum(model.widths, 1), 1.0)[factors]
    if model.poi is not None and factors[model.poi] and model.signal_yield > 0:
        x[model.poi] = 1 / model.signal_yield
    return np.asarray(np.clip(x, model.lower, model.upper))


def with_observed_shares(model: CompiledModel, x: Parameters, cells: Cells, counts: Array) -> Array:
    """x with the fakes' floating betas at the observed frequencies of the categories."""
    x = x.copy()
    if not model.sources:
        return x
    size = len(model.setup.categories)
    row, position = cells.each_object()
    seen = np.bincount(cells.category[row, position], counts[row], size) + 0.01
    for shape in {source.nodes.shape for source in model.sources if source.sample.is_fake}:
        for name in (f"{shape.name}.{key}" for key in shape.beta_keys):
            for block in model.setup.parameters[name].blocks if name in model.first else ():
                x[model.first[name] + block] = seen[block] / seen[block].sum()
    return np.asarray(np.clip(x, model.lower, model.upper))


def _can_move(item: ParameterSet) -> bool:
    return bool((~item.fixed & (item.lower < item.upper)).any())


def _is_loose(item: ParameterSet) -> bool:
    if item.constraint == "poisson":
        return bool(((item.widths > 0) & (item.widths < LOOSE**-2)).any())
    return bool((item.widths > LOOSE).any())


def _floating_groups(model: CompiledModel, samples: Iterable[Sample]) -> list[str]:
    names = (f"{s.shape.name}.{key}" for s in samples if s.shape for key in sorted(s.shape.floating))
    sets = model.setup.parameters
    return [name for name in dict.fromkeys(names) if name in sets and _can_move(sets[name])]


def competing_groups(model: CompiledModel) -> list[str]:
    """The floating groups that give the likelihood several minima: all but those of a channel's lone fakes.

    A small sample with a floating shape can fit any of several fluctuations of the large one.
    """
    samples = []
    for region in model.setup.regions:
        fakes = [sample for sample in region.samples if sample.is_fake]
        samples += [sample for sample in region.samples if fakes != [sample]]
    return _floating_groups(model, samples)


def signal_shape_floats(model: CompiledModel) -> bool:
    setup = model.setup
    signals = (sample for region in setup.regions for sample in region.samples if setup.carries_poi(sample))
    return model.poi is not None and bool(_floating_groups(model, signals))


def poi_floor(model: CompiledModel) -> float:
    """At mu = 0 a floating signal shape has no effect, and so would never find the shape that the data favour."""
    return 0.02 / model.signal_yield if signal_shape_floats(model) and model.signal_yield > 0 else 0.0


def faint_shares(model: CompiledModel, events: float) -> Array:
    """For each of the fakes' shares of categories, the value that amounts to two events; else 0."""
    faint = np.zeros(model.size)
    for name in _floating_groups(model, (source.sample for source in model.sources if source.sample.is_fake)):
        if name.endswith(("beta", "beta_fake")):
            model.by_name(faint)[name][:] = 2 / (events + 1)
    return faint * (model.lower < model.upper)


def multiplied_factors(model: CompiledModel, is_toy: bool) -> Array:
    """The usual value of each free factor that multiplies another, which can give several minima; else 0.

    In the fits of data, loosely known factors on single bins count among those others.
    """
    values, sets = np.zeros(model.size), model.setup.parameters
    for sample in (sample for region in model.setup.regions for sample in region.samples):
        factors = [
            sets[name] for name in sample.parameter_names if sets[name].kind in (*FREE_KINDS, *PER_BIN_KINDS)
        ]
        free = [item for item in factors if model.is_rate[model.first[item.name]] and _can_move(item)]
        if len(free) > 1 or (free and not is_toy and any(map(_is_loose, factors))):
            for item in free:
                first = model.first[item.name]
                values[first : first + len(item.labels)] = np.where(item.inits > 0, item.inits, 1)
    return values


def alternatives(model: CompiledModel, x: Parameters) -> list[Array]:
    """Starts that lean each competing group towards each of its corners in turn."""
    base = interior(model, x)
    starts = []
    for name in competing_groups(model):
        item, first = model.setup.parameters[name], model.first[name]
        if item.kind is Kind.PI:
            for value in (0.5, 0.98):
                starts.append(base.copy())
                starts[-1][first : first + len(item.labels)] = value
        for block in item.blocks:
            for entry in block[np.argsort(-base[first + block], kind="stable")]:
                starts.append(base.copy())
                starts[-1][first + block] *= 0.1
                starts[-1][first + entry] += 0.9
    keep = np.unique(np.linspace(0, len(starts) - 1, min(len(starts), MAX_CORNERS)).astype(int))
    return [np.clip(starts[i], model.lower, model.upper) for i in keep]


def jittered(model: CompiledModel, x: Parameters, count: int) -> list[Array]:
    """Starts scattered about x. They leave saddle points, such as that of a one-sided systematic."""
    rng = np.random.default_rng(0)
    starts = []
    for _ in range(count):
        start = interior(model, x, 0.3)
        start[model.gauss] += 0.5 * model.widths[model.gauss] * rng.standard_normal(len(model.gauss))
        starts.append(interior(model, np.clip(start, model.lower, model.upper), 0))
    return starts


def corners(model: CompiledModel, x: Parameters) -> list[Array]:
    """Starts with several bends on their other side at once, which restarts of one at a time can miss."""
    bends = model.bends.parameter
    if not 2 <= len(bends) <= FEW_BENDS or model.size > SMALL_MODEL or not model.bends.is_one_sided.any():
        return []
    chosen = np.random.default_rng(0).permutation(2 ** len(bends))[:MAX_CORNERS]
    points = np.tile(x, (len(chosen), 1))
    points[:, bends] = np.where(chosen[:, None] >> np.arange(len(bends)) & 1, 1.5, -1.5)
    return list(np.clip(points, model.lower, model.upper))
