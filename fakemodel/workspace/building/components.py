"""Python building blocks that compile into a workspace's JSON."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.description import Description, RegionDescription, SampleDescription
from fakemodel.objects.categories import Category, category_to_json
from fakemodel.support.api.public import check_fields, public
from fakemodel.support.json_documents import Json
from fakemodel.support.records import log
from fakemodel.support.root.histograms import is_histogram
from fakemodel.support.wording import quote
from fakemodel.workspace.building.shape_components import AnyShape, shape_modifier
from fakemodel.workspace.writing import description_json

YieldsLike = Any
"""A number, one for each bin, or a histogram of one dimension such as a ``hist.Hist``."""

Observed = Mapping[str, float] | Sequence[Mapping[str, float]] | YieldsLike


def _values(given: YieldsLike, where: str) -> Any:
    if not is_histogram(given):
        return np.atleast_1d(given)
    if len(given.axes) != 1:
        raise InputError(f"{where}: its histogram has {len(given.axes)} axes, and must have one")
    outside = given.values(flow=True).sum() - given.values().sum()
    if abs(outside) > 1e-9 * np.abs(given.values()).sum():
        log.warning(f"{where}: {outside:.4g} events of its histogram lie beyond its edges, and are left out")
    return given.values()


@dataclass(frozen=True)
class _Component:
    shape: AnyShape | None = None
    yields: YieldsLike = None
    _: KW_ONLY
    normfactor: str | None = None
    formula: str | None = None
    normsys: Mapping[str, float | Sequence[float] | Mapping[str, float]] | None = None
    histosys: Mapping[str, Sequence[YieldsLike] | Mapping[str, YieldsLike]] | None = None
    stat: float | Sequence[float] | None = None
    modifiers: Sequence[Mapping[str, Any]] = ()
    loose_events: Mapping[str, Any] | None = None
    label: str | None = None
    colour: str | None = None

    def __post_init__(self) -> None:
        if self.yields is None and not isinstance(self.shape, AnyShape | str | None):  # the yields came first
            object.__setattr__(self, "yields", self.shape)
            object.__setattr__(self, "shape", None)
        check_fields(self)


@public
@dataclass(frozen=True, kw_only=True)
class Signal(_Component):
    """The sample that carries the parameter of interest. Its ``yields`` are those at mu = 1, and by default one event.

    Example:
        >>> signal = fm.Signal(yields=[6, 12], normsys={"theory": 0.1})
    """

    name: str = "signal"


@public
@dataclass(frozen=True, kw_only=True)
class Fakes(_Component):
    """The fake background, with a free rate in every bin. Its ``yields`` are only the truth for toy data.

    Args:
        nonclosure: Scales the tight fakes and not the loose ones. By name, a relative error or
            ``{"hi": factors, "lo": factors}``; each is a number, or a list with one for each bin.

    Example:
        >>> fakes = fm.Fakes(nonclosure={"closure": 0.3})
    """

    name: str = "fakes"
    nonclosure: Mapping[str, float | Sequence[float] | Mapping[str, float | Sequence[float]]] | None = None


@public
@dataclass(frozen=True, kw_only=True)
class Background(_Component):
    """A simulated background.

    Example:
        >>> wz = fm.Background(yields=[20, 8], name="WZ", normfactor="mu_WZ", histosys={"jes": ([21, 7], [19, 9])})
    """

    name: str


Component = Signal | Fakes | Background


@public
@dataclass(frozen=True)
class Channel:
    """A channel: an object channel if it has a ``selection``, else an ordinary one.

    Args:
        name: That of the channel.
        components: Its ``Signal``, ``Background`` and ``Fakes``.
        observed: For each bin a number, or in an object channel the counts by event category.
        merge_tight: Whether the paper's likelihood sees only the number of the events without a loose object.
        categories: "loose" is the default likelihood of ``build`` and ``run``, and "all" the paper's.
        fake_factors: Whether Method A is the fake-factor method here.
        role: "signal", "control", or "validation" for one that is predicted and not fitted.
        edges: Those of its bins, for figures. By default those of a histogram among its yields.

    Example:
        >>> observed = {"lepton:T": 12, "lepton:L": 30}
        >>> channel = fm.Channel("SR", [fm.Signal(), fm.Fakes()], observed, "1T", categories="loose")
    """

    name: str
    components: Sequence[Component]
    observed: Observed
    selection: str | None = None
    merge_tight: bool = False
    categories: str = "all"
    fake_factors: bool = False
    _: KW_ONLY
    role: str | None = None
    label: str | None = None
    edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_fields(self)


def _observed_bins(channel: Channel) -> list[Any]:
    if isinstance(channel.observed, Mapping):
        return [channel.observed]
    return list(_values(channel.observed, f"channel {quote(channel.name)}, observed"))


def _modifier(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def _two_sides(given: Any, where: str) -> tuple[Any, Any]:
    """Up and down, from a pair or as the JSON has them."""
    if isinstance(given, Mapping):
        keys = next(
            (keys for keys in (("hi", "lo"), ("hi_data", "lo_data")) if given.keys() == set(keys)), ()
        )
        given = [given[key] for key in keys]
    if len(given) != 2:
        raise InputError(f'{where} needs two sides: (up, down), or {{"hi": up, "lo": down}}')
    return given[0], given[1]


def _systematics(component: Component, where: str) -> Iterator[Json]:
    for name, given in (component.nonclosure or {}).items() if isinstance(component, Fakes) else ():
        factors = (
            given if isinstance(given, Mapping) else {"hi": np.add(1, given), "lo": np.subtract(1, given)}
        )
        yield _modifier(name, "nonclosure", factors)
    for name, size in (component.normsys or {}).items():
        sides = (
            (1 + size, 1 - size)
            if isinstance(size, Real)
            else _two_sides(size, f"{where}: normsys {quote(name)}")
        )
        yield _modifier(name, "normsys", dict(zip(("hi", "lo"), sides)))
    for name, varied in (component.histosys or {}).items():
        here = f"{where}: histosys {quote(name)}"
        hi, lo = (_values(side, here) for side in _two_sides(varied, here))
        yield _modifier(name, "histosys", {"hi_data": hi, "lo_data": lo})


def _statistical_errors(component: Component, where: str) -> Any:
    """Those that are given, or else those of a histogram."""
    if component.stat is not None or not is_histogram(component.yields) or isinstance(component, Fakes):
        return component.stat
    if (variances := component.yields.variances()) is None:
        raise InputError(
            f"{where}: its histogram has weights without their squares; use Weight() storage, or give stat"
        )
    return np.sqrt(variances)


def _sample(component: Component, channel: Channel, categories: Sequence[str], pois: Sequence[str]) -> Json:
    bins, where = (
        len(_observed_bins(channel)),
        f"channel {quote(channel.name)}, sample {quote(component.name)}",
    )
    yields = component.yields
    if yields is None:
        if isinstance(component, Background) or (isinstance(component, Signal) and bins > 1):
            raise InputError(f"{component.name} in channel {channel.name} needs yields, one per bin")
        yields = [1.0] * bins
    has_its_own = component.formula or (component.normfactor and component.normfactor in pois)
    poi = pois[0]
    factors = dict.fromkeys(
        filter(
            None, [poi if isinstance(component, Signal) and not has_its_own else None, component.normfactor]
        )
    )
    modifiers: list[Any] = [_modifier(name, "normfactor") for name in factors]
    if isinstance(component, Fakes) and not factors:
        rate = made_up.FAKE_RATE.name(channel.name, component.name)
        modifiers.append(_modifier(rate, "normfactor" if bins == 1 else "shapefactor"))
    if component.formula:
        modifiers.append(
            _modifier(made_up.FORMULA.name(channel.name, component.name), "formula", component.formula)
        )
    modifiers += _systematics(component, where)
    if (errors := _statistical_errors(component, where)) is not None:
        modifiers.append(
            _modifier(
                made_up.STATISTICS.name(channel.name, component.name), "staterror", np.atleast_1d(errors)
            )
        )
    modifiers += component.modifiers
    if component.shape is not None:
        modifiers.append(
            shape_modifier(component.shape, component.name, isinstance(component, Fakes), categories)
        )
    sample: Json = {"name": component.name} | ({"role": "fake"} if isinstance(component, Fakes) else {})
    sample |= {"data": _values(yields, where), "modifiers": modifiers}
    return sample | ({} if component.loose_events is None else {"loose_events": component.loose_events})


def _section(channels: Sequence[Channel], categories: Sequence[str], pois: Sequence[str]) -> Json:
    entries = [
        {"name": channel.name}
        | ({} if channel.selection is None else {"selection": channel.selection})
        | ({"merge_tight": True} if channel.merge_tight else {})
        | ({} if channel.categories == "all" else {"categories": channel.categories})
        | ({"fake_factors": True} if channel.fake_factors else {})
        | {"samples": [_sample(component, channel, categories, pois) for component in channel.components]}
        for channel in channels
    ]
    observations = [{"name": channel.name, "data": _observed_bins(channel)} for channel in channels]
    return {"channels": entries, "observations": observations}


def _region(channel: Channel) -> RegionDescription:
    given: list[Any] = [channel.observed, *(component.yields for component in channel.components)]
    axes = [histogram.axes[0] for histogram in given if is_histogram(histogram)]
    if any(not np.array_equal(axis.edges, axes[0].edges) for axis in axes):
        raise InputError(f"channel {quote(channel.name)}: its histograms have different edges")
    edges = axes[0].edges if axes and channel.edges is None else channel.edges
    return RegionDescription(
        role=channel.role,
        label=channel.label,
        edges=None if edges is None else list(map(float, edges)),
        axis_label=getattr(axes[0], "label", None) if axes else None,
    )


def _description(channels: Sequence[Channel]) -> Description:
    regions = {channel.name: _region(channel) for channel in channels}
    components = (component for channel in channels for component in channel.components)
    samples = {
        c.name: SampleDescription(label=c.label, colour=c.colour) for c in components if c.label or c.colour
    }
    return Description(None, {name: r for name, r in regions.items() if any(dataclasses.astuple(r))}, samples)


def _stated_rates(channels: Sequence[Channel]) -> Iterator[Json]:
    """Fakes with a yield of 1 count as stating none, unless their factor has an initial value."""
    for channel in channels:
        for fakes in (c for c in channel.components if isinstance(c, Fakes) and not c.normfactor):
            if fakes.yields is not None and np.all(_values(fakes.yields, "") == 1):
                inits = [1.0] * len(_observed_bins(channel))
                yield {"name": made_up.FAKE_RATE.name(channel.name, fakes.name), "inits": inits}


def compile_workspace(
    categories: Sequence[Category],
    channels: Sequence[Channel],
    poi: str | Sequence[str],
    parameters: Sequence[Mapping[str, Any]],
    constraints: Sequence[Mapping[str, Any]],
) -> Json:
    if not (pois := [poi] if isinstance(poi, str) else list(poi)):
        raise InputError("poi must name at least one parameter")
    names = [category.name for category in categories]
    spec: Json = {"version": "1.0.0", "fakemodel": 1}
    if categories:
        spec["categories"] = [category_to_json(category) for category in categories]
    fitted = [channel for channel in channels if channel.role != "validation"]
    spec |= _section(fitted, names, pois)
    named = [entry.get("name") for entry in parameters]
    settings = [*parameters, *(entry for entry in _stated_rates(fitted) if entry["name"] not in named)]
    if any(component.formula for channel in channels for component in channel.components):
        settings += [
            {"name": name} for name in pois if name not in named
        ]  # a formula may be all that has them
    config: Json = {"poi": pois[0], "parameters": settings} | ({} if isinstance(poi, str) else {"pois": pois})
    spec["measurements"] = [
        {"name": "limit", "config": config | ({"constraints": constraints} if constraints else {})}
    ]
    if validation := [channel for channel in channels if channel.role == "validation"]:
        spec["validation"] = _section(validation, names, pois)
    description = description_json(_description(channels))
    return spec | ({"description": description} if description else {})
