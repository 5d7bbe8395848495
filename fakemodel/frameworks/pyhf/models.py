"""Any workspace as a ``pyhf.Model``."""

from typing import Any

import numpy as np
import pyhf

from fakemodel.frameworks.pyhf.exporting import exported_spec
from fakemodel.frameworks.pyhf.modifiers import modifier_set
from fakemodel.frameworks.pyhf.shares import to_fractions
from fakemodel.model.setup import Setup
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_setup


def model_of(setup: Setup, batch_size: int | None = None) -> tuple[Any, list[float]]:
    spec = exported_spec(setup)
    model = pyhf.Model(
        {"channels": spec["channels"], "parameters": spec["measurements"][0]["config"]["parameters"]},
        modifier_set=modifier_set(),
        batch_size=batch_size,
        validate=False,
        poi_name=setup.poi if setup.poi in setup.parameters else None,
    )
    observed = {entry["name"]: entry["data"] for entry in spec["observations"]}
    return model, [float(n) for name in model.config.channels for n in observed[name]] + model.config.auxdata


def pyhf_parameters(setup: Setup, model: Any, values: dict[str, Array]) -> Array:
    """pyhf's parameter vector for our parameters, given by name."""
    sets = setup.parameters
    parts = [
        to_fractions(values[n], sets[n].blocks) if sets[n].blocks else values[n]
        for n in model.config.par_order
    ]
    return np.concatenate(parts)


@public
def to_pyhf(
    workspace: WorkspaceLike,
    *,
    batch_size: int | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> tuple[Any, list[float]]:
    """The full likelihood as a ``pyhf.Model``, and its data with the auxiliary data.

    Args:
        batch_size: That of pyhf's model.

    Example:
        >>> model, data = fm.to_pyhf(fm.example("simple"))
        >>> value = model.logpdf(model.config.suggested_init(), data)
    """
    return model_of(open_setup(workspace, measurement, patch, patch_name), batch_size)
