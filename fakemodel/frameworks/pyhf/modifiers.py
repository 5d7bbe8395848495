"""Our custom modifiers for pyhf: a builder and an applier for each shape type, and for our other modifiers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyhf

from fakemodel.frameworks.pyhf.dense_shape import THETA, DenseShape, Lookup, parameter_set
from fakemodel.frameworks.pyhf.functions import FunctionFactor
from fakemodel.model.interpolation import POWERS, code4_constants
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.json_documents import Json


class PerBin:
    """A shapefactor, shapesys or staterror with one parameter for all event categories of a bin."""

    def __init__(self, modifier: Json) -> None:
        self.name, self.data = modifier["name"], modifier["data"]
        self.size = len(self.data["index"])

    def required_parsets(self) -> dict[str, Json]:
        kind, widths = self.data["type"], np.array(self.data["widths"], float)
        ones = np.ones(len(widths))
        if kind == "shapefactor":
            return {self.name: parameter_set("unconstrained", ones, (0.0, 10.0))}
        fixed, used = tuple((widths == 0).tolist()), tuple(np.where(widths > 0, widths, 1).tolist())
        if kind == "staterror":
            constraint = {"kind": "constrained_by_normal", "auxdata": tuple(ones.tolist()), "sigmas": used}
        else:
            constraint = {"kind": "constrained_by_poisson", "auxdata": used, "factors": used}
        return {self.name: parameter_set(inits=ones, bounds=(1e-10, 10.0), fixed=fixed, **constraint)}  # type: ignore[arg-type]

    def factors(self, tb: Any, lookup: Lookup, batch: int) -> Any:
        return lookup([self.name])[:, np.array(self.data["index"])]


class TightFactor:
    """A normsys for each bin, which acts on its tight event categories alone."""

    def __init__(self, modifier: Json) -> None:
        self.name, data = modifier["name"], modifier["data"]
        hi, lo = np.broadcast_arrays(np.atleast_1d(data["hi"]), data["lo"])
        self._constants = np.array([code4_constants(*sides) for sides in zip(hi, lo)]).T  # (8, bins)
        self._tight = np.array(data["tight"], float)
        self.size = len(hi) * len(self._tight)

    def required_parsets(self) -> dict[str, Json]:
        return {self.name: THETA}

    def factors(self, tb: Any, lookup: Lookup, batch: int) -> Any:
        theta, constants = lookup([self.name]), tb.astensor(self._constants)
        inside = 1 + sum(theta**power * constants[power - 1] for power in POWERS.tolist())
        outside = tb.exp(tb.where(theta > 0, theta * constants[6], theta * constants[7]))
        by_bin = tb.clip(tb.where(tb.abs(theta) < 1, inside, outside), 0.0, None)
        return tb.reshape(1 + (by_bin[:, :, None] - 1) * tb.astensor(self._tight), (batch, -1))


class Builder:
    """pyhf calls ``append`` for every modifier name, channel and sample."""

    is_shared = True
    make: Callable[[Json], Any]

    def __init__(self, config: Any) -> None:
        self.config = config
        self.required_parsets: dict[str, list[Json]] = {}
        self._parts: dict[tuple[str, str], tuple[Any, list[str]]] = {}

    def append(
        self, key: str, channel: str, sample: str, modifier: Json | None, defined_sample: Json | None
    ) -> None:
        if modifier is None:
            return
        if modifier["type"] in ("nonclosure", "quadratic"):  # each sample has factors of its own
            key += f"/{sample}"
        if (key, channel) not in self._parts:
            part = type(self).make(modifier)
            self._parts[key, channel] = (part, [])
            for name, required in part.required_parsets().items():
                self.required_parsets.setdefault(name, [required])
        self._parts[key, channel][1].append(sample)

    def finalize(self) -> dict[tuple[str, str], tuple[Any, list[str]]]:
        return self._parts


class Applier:
    """Gives pyhf a factor for every (modifier, sample, batch row, bin)."""

    op_code = "multiplication"
    name: str

    def __init__(
        self, modifiers: Any, pdfconfig: Any, builder_data: Any, batch_size: int | None = None
    ) -> None:
        self._config, self._batch = pdfconfig, batch_size or 1
        self._parts = [part for part, _ in builder_data.values()]
        # For each sample and bin, the columns of all parts' factors that apply; column 0 is the constant 1.
        layers: dict[tuple[str, str], int] = {}
        index = np.zeros((max(1, len(modifiers)), len(pdfconfig.samples), pdfconfig.nmaindata), int)
        first = 1
        for (_, channel), (part, samples) in builder_data.items():
            repeats = pdfconfig.channel_nbins[channel] // part.size
            columns = first + np.arange(part.size)
            for sample in samples:
                layer = layers[channel, sample] = layers.get((channel, sample), -1) + 1
                spread = (
                    np.repeat(columns, repeats) if isinstance(part, PerBin) else np.tile(columns, repeats)
                )
                index[layer, pdfconfig.samples.index(sample), pdfconfig.channel_slices[channel]] = spread
            first += part.size
        self._index = index[: 1 + max(layers.values(), default=0)]

    def apply(self, pars: Any) -> Any:
        if not self._parts:
            return None
        tb, _ = pyhf.get_backend()
        rows = tb.reshape(pars, (self._batch, -1))

        def lookup(names: list[str]) -> Any:
            every = np.arange(self._config.npars)
            return rows[:, np.concatenate([every[self._config.par_slice(name)] for name in names])]

        columns = [
            tb.ones((self._batch, 1)),
            *(part.factors(tb, lookup, self._batch) for part in self._parts),
        ]
        return tb.einsum("amsb->msab", tb.concatenate(columns, axis=1)[:, self._index])


def _pair(kind: str, make: Callable[[Json], Any]) -> tuple[type, type]:
    return type(f"{kind}_builder", (Builder,), {"make": make}), type(
        f"{kind}_combined", (Applier,), {"name": kind}
    )


_CUSTOM = {kind: _pair(kind, DenseShape) for kind in SHAPE_TYPES}
_CUSTOM |= {"perbin": _pair("perbin", PerBin), "nonclosure": _pair("nonclosure", TightFactor)}
_CUSTOM |= {kind: _pair(kind, FunctionFactor) for kind in ("formula", "quadratic")}
globals().update({made.__name__: made for pair in _CUSTOM.values() for made in pair})  # so that models pickle


def modifier_set() -> dict[str, tuple[type, type]]:
    """pyhf's modifiers and ours, for ``pyhf.Model(..., modifier_set=..., validate=False)`` on an export.

    Example:
        >>> "tree" in fm.modifier_set()
        True
    """
    return {**pyhf.modifiers.histfactory_set, **_CUSTOM}
