"""How the figures of an analysis are to look."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from fakemodel.support.json_documents import Json

STYLES = ("plain", "ATLAS", "CMS")
SUMMARY = "summary"  # among the regions of the key ``figures``
_USUAL_STATUS = {"plain": "", "ATLAS": "Internal", "CMS": "Private work"}


@dataclass(frozen=True)
class Panel:
    """That of one region. What is None is chosen to suit its events."""

    log: bool | None = None
    range: Sequence[float] | None = None
    ratio_range: Sequence[float] | None = None
    per: float | None = None  # so many units of the variable, in the place of each bin
    signal_scale: float = 1.0
    stack_signal: bool = True


@dataclass(frozen=True)
class Style:
    experiment: str = "plain"
    status: str | None = None  # by default the experiment's word for what is not approved
    energy: float | None = None  # in TeV
    luminosity: float | None = None  # in 1/pb
    formats: Sequence[str] = ("pdf",)
    order: Sequence[str] = ()
    final: bool = False  # without the method and the warnings
    panel: Panel = field(default_factory=Panel)
    regions: Mapping[str, Json] = field(default_factory=dict)  # by pattern, what replaces keys of the panel

    @classmethod
    def read(cls, given: Json) -> "Style":
        """From the key ``figures``."""
        of_panel = {own.name: given[own.name] for own in dataclasses.fields(Panel) if own.name in given}
        others = {key: value for key, value in given.items() if key not in of_panel}
        if str(given.get("status", "")).lower() == "none":
            others["status"] = ""
        return cls(**others, panel=Panel(**of_panel))

    @property
    def shown_status(self) -> str:
        return _USUAL_STATUS[self.experiment] if self.status is None else self.status

    def panel_of(self, name: str) -> Panel:
        """Its own name comes before a pattern."""
        panel = self.panel
        for pattern in sorted(self.regions, key=lambda pattern: pattern == name):
            if pattern == name or fnmatchcase(name, pattern):
                panel = dataclasses.replace(panel, **self.regions[pattern])
        return panel

    def shown_of(self, warnings: Sequence[str]) -> Sequence[str]:
        return () if self.final else warnings
