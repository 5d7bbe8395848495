"""The names of the parameters that a user does not name. Each belongs to a channel, and most to a sample too."""

from typing import NamedTuple


class MadeUp(NamedTuple):
    """Templates, with ``{channel}`` and ``{sample}``."""

    name_template: str
    label_template: str | None

    def name(self, channel: str, sample: str = "") -> str:
        return self.name_template.format(channel=channel, sample=sample)

    def label(self, channel: str, sample: str = "") -> str | None:
        return self.label_template and self.label_template.format(channel=channel, sample=sample)


FAKE_RATE = MadeUp("{sample}_{channel}_norm", "{sample}, {channel}")
NEGATIVE_WEIGHTS = MadeUp("{sample}_{channel}_negative", "double fakes, {channel}")
PASSING_FAKES = MadeUp("{sample}_{channel}_passing", "fakes with a loose object, {channel}")
REDUCED_FAKES = MadeUp("fake_rate_{channel}", "fakes, {channel}")
STATISTICS = MadeUp("{sample}_{channel}_stat", "statistics of {sample}_{channel}")
SHARED_STATISTICS = MadeUp("staterror_{channel}", "simulation statistics, {channel}")
FORMULA = MadeUp("{sample}_{channel}_formula", None)
SHAPE = MadeUp("{sample}_{channel}_shape", None)
SHAPE_OF_ALL_CHANNELS = MadeUp("{sample}_shape", None)

ALL = (
    FAKE_RATE,
    NEGATIVE_WEIGHTS,
    PASSING_FAKES,
    REDUCED_FAKES,
    STATISTICS,
    SHARED_STATISTICS,
    FORMULA,
    SHAPE,
    SHAPE_OF_ALL_CHANNELS,
)


def made_up_as(name: str, channel: str, sample: str) -> MadeUp | None:
    """The rule that gives this name there, if one does."""
    return next((rule for rule in ALL if rule.name(channel, sample) == name), None)


def of_one_bin(systematic: str, region: str, b: int) -> str:
    """The part of a measured non-closure that one bin has alone."""
    return f"{systematic}_{region}_bin{b}"
