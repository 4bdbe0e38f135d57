"""What a goal declares: who asks, what the labels are, and which sources, signals and ranker serve it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cclp_spark.candidates.fusion import Allows, Candidates, CandidateSource, Retriever
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.kernels.arrays import Pairs
from cclp_spark.lists.settings import Rules, stored_name
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.model import Model
from cclp_spark.ranking.selection import Selected
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.validation import Metric
from cclp_spark.signals.group import Batch, Columns, SignalGroup
from cclp_spark.signals.registry import SignalSet
from cclp_spark.store.parts import EVERY_SNAPSHOT, Part, with_ingredients
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession


@dataclass(frozen=True)
class Sample:
    """A bounded sample of the training snapshots' queries."""

    queries: DataFrame
    """snapshot, node, and whatever their goal's labels are read from."""
    nodes: dict[int, np.ndarray] | None = None
    """By snapshot, where the driver knows them."""
    limits: dict[int, float] = field(default_factory=dict)
    """Of a priority sample, by snapshot."""

    def weights(self, snapshot: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A list's steps over its chance of being drawn, so that weighted means are those of all steps."""
        if not self.limits:
            return np.ones(len(steps))
        return steps / np.minimum(np.sqrt(steps) * [self.limits[number] for number in snapshot], 1)


@dataclass(frozen=True)
class Goal(ABC):
    description: str
    target: Target | None = None
    """The labels that are counted for it along with the sequences."""

    sources: ClassVar[Sequence[CandidateSource]]
    signals: ClassVar[Sequence[SignalGroup]]
    needs: ClassVar[tuple[Part, ...]]
    """Besides what its sources and signals do."""
    candidate_share: ClassVar[float] = 1
    most_pairs: ClassVar[int]
    """In its sample, which keeps what the driver collects under 500 MB."""
    metric: ClassVar[Metric]
    peers: ClassVar[tuple[str, ...]] = ()
    """Signals that stand for what a shop would use without a model."""
    is_replayed: ClassVar[bool] = False
    """Whether it has `steps`."""

    @property
    def key(self) -> str:
        return stored_name("goal", repr(self.target))

    @property
    def trained_as(self) -> Goal:
        """The goal whose model ranks it."""
        return self

    @property
    def starts_from(self) -> Goal | None:
        """The goal from whose model its training goes on, if a list has it."""
        return None

    def snapshots(self, dimensions: Dimensions) -> int:
        """How many it reads, counting from the present."""
        return EVERY_SNAPSHOT

    def candidates(
        self,
        snapshot: Snapshot,
        queries: Queries,
        retriever: Retriever,
        widening: int = 1,
        allows: Allows | None = None,
    ) -> Candidates:
        return retriever.retrieve(snapshot, queries, widening, allows)

    @abstractmethod
    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """At most `size` queries; if `held_out`, only those that the reported model never trained on."""

    @abstractmethod
    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's gain, and each query's gain in all."""

    @abstractmethod
    def examples(self, snapshot: Snapshot, queries: Queries, spec: ListSpec, counts: Counter[str]) -> Examples:
        """The queries' candidates, with their labels and signals."""

    @abstractmethod
    def fit(self, examples: Examples, spec: ListSpec, seed: int, start: Selected | None) -> Selected: ...

    def scores(self, model: Model, batch: Batch, signals: np.ndarray) -> np.ndarray:
        return model.ranker.score(signals)

    def scaled(
        self, pairs: Pairs, scores: np.ndarray, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores that its table shows, and each query's `scale`, by which more of its pairs get comparable ones."""
        return scores, np.zeros(len(pairs.queries))

    def shown(self, scores: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The last word on the scores, once the list is cut."""
        return scores

    def steps(self, events: pd.DataFrame, dimensions: Dimensions) -> pd.DataFrame:
        """What its lists should have held, from `histories.events_frame`. Columns out: user, node, other, time."""
        raise NotImplementedError

    def facts(self, batch: Batch) -> Columns:
        """Fields of `entries.ENTRY` that say why. Without a fact, the reason is the source that proposed the pair."""
        return {}


@dataclass(frozen=True)
class ListSpec:
    name: str
    goal: Goal
    retriever: Retriever
    signals: SignalSet
    ranking: RankingSettings
    rules: Rules
    model: str
    """The name of its model."""
    columns: tuple[str, ...]
    """What its table has besides item, candidate and rank: any of score, reason and source."""

    @property
    def needs(self) -> set[Part]:
        declared = [
            self.goal.needs,
            *(own.needs for own in self.retriever.sources),
            *(own.needs for own in self.signals.groups),
        ]
        return with_ingredients(chain(*declared), self.retriever.dimensions)

    def candidates(
        self, snapshot: Snapshot, queries: Queries, widening: int = 1, allows: Allows | None = None
    ) -> Candidates:
        return self.goal.candidates(snapshot, queries, self.retriever, widening, allows)
