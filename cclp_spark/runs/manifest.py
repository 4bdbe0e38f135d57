"""manifest.json. Keys that no code reads are kept as they are, so a manifest is written back as it was read."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, Literal

from cclp_spark.common.section import Entry
from cclp_spark.lists.names import LINKS, RELATED, Validation
from cclp_spark.lists.settings import ListsSettings, Rules


class InputCounts(Entry):
    rows: int
    last_day_rows: int | None = None
    warnings: list[str] = []


class CatalogueCounts(Entry):
    items: int
    features: int = 0


class GraphCounts(Entry):
    """Without `links`, a night on ratings builds no graph, and counts only the users."""

    links: int | None = None
    linked_items: int = 0
    users: int | None = None
    capped_users: int = 0


class CoclusterCounts(Entry):
    groups: int = 0


class CandidateCounts(Entry):
    recall: float | None = None


class ProbabilityFigures(Entry):
    """On held-out pairs of the training snapshots. Without a model there is only the note."""

    note: str | None = None
    links: int = 0
    auc: float | None = None
    average_precision: float | None = None
    calibration_error: float | None = None
    missing_share: float | None = None
    curve: dict[str, list[float]] = {}


class LongLists(Entry):
    top_k: int = 0
    """That they were ranked for; 0 where they were kept in an earlier layout."""


class PageSummary(Entry):
    max_exposure: float = 1
    chosen: bool = False
    cost: float | None = None
    exposure: float | None = None


class ListedItem(Entry):
    item: str
    share: float
    """Of the lists, those that hold it."""
    first: float


class OutputCounts(Entry):
    links: int = 0
    new_links: int | None = None


class ListEntry(Entry):
    validation: Validation | None


class RuleNotes(Entry):
    notes: list[str] = []
    eligible: dict[str, int] = {}


class RobotCounts(Entry):
    users: int
    rows: int


class LiveFigure(Entry):
    steps: int
    hit_rate: float
    covisitation: float | None


class Live(Entry):
    """How the lists of an earlier run did on the events that came after it."""

    run: str = ""
    lists: dict[str, LiveFigure] = {}


class ReplayFigure(Entry):
    steps: int
    before: float
    now: float


class Replay(Entry):
    """This run's lists and those of the run that was published, on the same steps."""

    run: str = ""
    lists: dict[str, ReplayFigure] = {}


class ModelOrigin(Entry):
    key: str = ""
    reused: bool = False
    trained_in: str = ""


class Movement(Entry):
    before: int | float
    now: int | float


class PastNight(Entry):
    day: str
    quality: float
    best_peer: float | None


class Change(Entry):
    previous_run: str
    measures: dict[str, Movement]
    lists_moved: float | None
    history: dict[str, list[PastNight]] = {}
    """By list, the nights that were published before this one, oldest first. It outlives their folders."""


class Status(StrEnum):
    ACCEPTED = "accepted"
    HELD = "held"
    BACKFILL = "backfill"
    WITHDRAWN = "withdrawn"


class Publication(Entry):
    """Until it is judged, a run is held."""

    status: Status = Status.HELD
    falls: list[str] = []
    day: str = ""
    sequence: int = 0


class Delivery(Entry):
    status: Literal["pending", "published", "failed"]
    error: str | None = None


class Manifest(Entry):
    format_version: int
    id: str
    key: str
    input_key: str | None = None
    """What `key` would be without the run that it was `steadied_by`."""
    steadied_by: str | None = None
    as_of: str | None
    started: str
    finished: str = ""
    settings: dict[str, Any] = {}
    inputs: InputCounts
    catalogue: CatalogueCounts
    graph: GraphCounts
    robots: dict[str, RobotCounts] = {}
    last_event: int | None = None
    """In microseconds since 1970."""
    coclustering: CoclusterCounts = CoclusterCounts()
    candidates: CandidateCounts = CandidateCounts()
    long_lists: LongLists = LongLists()
    probability: ProbabilityFigures | None = None
    validation: Validation | None = None
    related_validation: Validation | None = None
    lists: dict[str, ListEntry] = {}
    """Any lists besides `links` and `related`."""
    rules: RuleNotes = RuleNotes()
    refiltered: str | None = None
    """The run whose lists these are, under other rules."""
    model: ModelOrigin = ModelOrigin()
    outputs: OutputCounts = OutputCounts()
    coverage: dict[str, int] = {}
    """By list, the queries that have one."""
    exposure_costs: dict[str, dict[str, float]] = {}
    """By list and cap on exposure, the share of the hits that it loses in validation, if it can be met."""
    pages: dict[str, PageSummary] = {}
    most_listed: dict[str, list[ListedItem]] = {}
    live: Live = Live()
    replay: Replay = Replay()
    timings: dict[str, float] = {}
    list_seconds: dict[str, float] = {}
    """Each list's part of those, without what every night pays."""
    change: Change | None = None
    publication: Publication = Publication()
    destinations: dict[str, Delivery] = {}
    """How copying this run to each destination last went."""
    files: dict[str, int] = {}

    @property
    def validations(self) -> dict[str, Validation | None]:
        """By name, for every list of the run."""
        others = {name: entry.validation for name, entry in self.lists.items()}
        every, chosen = (
            {LINKS: self.validation, RELATED: self.related_validation} | others,
            self.settings.get("lists", {}),
        )
        return {name: found for name, found in every.items() if chosen.get(name, {}).get("enabled", True)}

    def asker_of(self, name: str) -> str:
        return self.rules_of(name).own.asker

    def rules_of(self, name: str) -> Rules:
        return Rules.of(ListsSettings.of_run(self.settings), name)

    @property
    def served_first(self) -> dict[str, Validation | None]:
        """The same in the order of a report: `links` comes last."""
        return dict(sorted(self.validations.items(), key=lambda entry: entry[0] == LINKS))

    @property
    def served(self) -> dict[str, Validation | None]:
        """The same without `links`, unless it is the only list."""
        return {name: found for name, found in self.validations.items() if name != LINKS} or self.validations
