"""Everything that decides the numbers of a study."""

from dataclasses import asdict, dataclass

from fakemodel.inference.settings import Settings
from fakemodel.support.json_documents import Json


@dataclass(frozen=True)
class StudyPlan:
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

    def to_json(self) -> Json:
        saved = asdict(self)
        del saved["settings"]["time_for_toys"]  # a study never chooses its calculator by the events
        return saved
