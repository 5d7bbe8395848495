"""``lumi``: one factor on all bins, with the Gaussian constraint that the measurement gives it."""

from dataclasses import dataclass

from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.parameters import Kind


@dataclass(frozen=True, eq=False)
class Lumi(NormFactor):
    type = "lumi"
    kind = Kind.LUMI
