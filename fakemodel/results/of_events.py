"""The results that only an analysis has, since they need its events."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """The events that are left after a cut, and their scaled weights with the statistical error."""

    cut: str
    events: int
    weighted: float
    error: float


@dataclass(frozen=True)
class CutFlow:
    """Of one sample in one era. Data leave out the tight events of blind regions, from the first step on."""

    sample: str
    era: str
    files: int
    sum_of_weights: float | None
    scale: float
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Effect:
    """That of a systematic on a sample in a region, and why it is listed."""

    systematic: str
    sample: str
    region: str
    reason: str
