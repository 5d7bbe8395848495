"""Everything that decides the numbers of a study."""

from dataclasses import dataclass

from fakemodel.inference.settings import Settings
from fakemodel.support.json_documents import Json


@dataclass(frozen=True)
class Plan:
    workspace: Json
    truth: Json | None
    measurement: str
    mu: float | None
    datasets: int
    events: int | None
    methods: list[str]
    limits: bool
    gof_toys: int
    settings: Settings
