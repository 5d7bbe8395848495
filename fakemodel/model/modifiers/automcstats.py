"""``automcstats``: a ``staterror`` as Combine has it.

It does not scale a bin, but shifts it by so many of its errors. That error is the quadratic sum of the errors of the
samples that share it, each with its present factors. The two are the same while those factors are 1.
"""

from dataclasses import dataclass

from fakemodel.model.modifier import Modifier
from fakemodel.model.modifiers.staterror import StatError


@dataclass(frozen=True, eq=False)
class AutoMCStats(StatError):
    type = "automcstats"

    def in_histfactory(self) -> Modifier:
        return StatError(self.name, self.errors)
