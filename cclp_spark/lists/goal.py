"""What a goal declares: who asks, what the labels are, and which sources, signals and ranker serve it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from cclp_spark.ranking.served import select_served
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.validation import HIT_RATE, Metric
from cclp_spark.signals.group import Batch, Columns, SignalGroup
from cclp_spark.signals.registry import SignalSet
from cclp_spark.store.parts import Part, with_ingredients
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
    """snapshot, the columns of their askers, and whatever their goal's labels are read from."""
    nodes: dict[int, np.ndarray] | None = None
    """By snapshot, where the driver knows them."""
    store: GraphStore | None = None
    """The one that they are asked of, if it is not the night's."""


@dataclass(frozen=True)
class Goal:
    description: str
    target: Target | None = None
    """The labels that are counted for it along with the sequences."""

    asker: ClassVar[str] = "item"
    sources: ClassVar[Sequence[CandidateSource]] = ()
    signals: ClassVar[Sequence[SignalGroup]] = ()
    """With none, nothing is ranked or trained."""
    needs: ClassVar[tuple[Part, ...]]
    """Besides what its sources and signals do."""
    candidate_share: ClassVar[float] = 1
    most_pairs: ClassVar[int]
    """In its sample, which keeps what the driver collects under 500 MB."""
    metric: ClassVar[Metric]
    has_pages: ClassVar[bool] = False
    """Whether users view its lists: exposure and steadiness then apply, and it has `steps`."""
    stickiness: ClassVar[float] = 0

    @property
    def peers(self) -> tuple[str, ...]:
        """Signals that stand for what a shop would use without a model."""
        return ()

    @property
    def new_item_pages(self) -> int:
        return 0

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

    def candidates(
        self,
        snapshot: Snapshot,
        queries: Queries,
        retriever: Retriever,
        widening: int = 1,
        allows: Allows | None = None,
    ) -> Candidates:
        return retriever.retrieve(snapshot, queries, widening, allows)

    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """At most `size` queries; if `held_out`, only those that the reported model never trained on."""
        raise NotImplementedError

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's gain, and each query's gain in all."""
        raise NotImplementedError

    def judged(self, snapshot: Snapshot, queries: Queries, pairs: Pairs, signals: np.ndarray) -> Examples:
        """The pairs as labelled lists, whose weights make a mean over the sample stand for all queries."""
        return Examples.of(snapshot, pairs, *self.labels(snapshot, queries, pairs), signals)

    def examples(self, snapshot: Snapshot, queries: Queries, spec: ListSpec, counts: Counter[str]) -> Examples:
        """The queries' candidates, with their labels and signals, and then those of the peers."""
        pairs = spec.candidates(snapshot, queries).pairs
        signals = replace(spec.signals, names=spec.signals.names + self.peers).compute(snapshot, queries, pairs)
        return self.judged(snapshot, queries, pairs, signals.astype(np.float16))

    def fit(self, examples: Examples, spec: ListSpec, seed: int, start: Selected | None) -> Selected:
        return select_served(examples, spec.signals.names, self.peers, spec.ranking, seed, start)

    def scores(self, model: Model, batch: Batch, signals: np.ndarray) -> np.ndarray:
        return model.ranker.score(signals)

    def scaled(
        self, pairs: Pairs, scores: np.ndarray, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores that its table shows, and each query's `scale`, by which more of its pairs get comparable ones."""
        return scores, np.zeros(len(pairs.queries))

    def log_odds(self, scores: np.ndarray) -> np.ndarray:
        """The scale on which boosts, stickiness and prices are added."""
        return scores

    def boosted(self, scores: np.ndarray, added: np.ndarray) -> np.ndarray:
        return scores + added

    def barred(self, batch: Batch) -> np.ndarray:
        """The pairs that its lists never hold, whatever the rules."""
        return batch.places_in(*batch.queries.excluded) >= 0

    def shown(self, scores: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The last word on the scores, once the list is cut."""
        return scores

    def steps(self, events: pd.DataFrame, dimensions: Dimensions, since: int) -> pd.DataFrame:
        """What its lists should have held, from `histories.events_frame`; the published ones saw the events `since`.

        Columns out: user, node (-1 if the user asks), other, time.
        """
        raise NotImplementedError

    def facts(self, batch: Batch) -> Columns:
        """Fields of `entries.ENTRY` that say why. Without a fact, the reason is the source that proposed the pair."""
        return {}


@dataclass(frozen=True)
class ServedGoal(Goal):
    """Its scores are the softmax over each query's candidates, so that different queries' scores can be added."""

    metric, has_pages = HIT_RATE, True

    def scaled(
        self, pairs: Pairs, scores: np.ndarray, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        owner, best = pairs.lists, np.full(len(pairs.queries), -np.inf)
        if scale is not None:
            return np.exp(np.minimum(scores - scale[owner], 0)), scale
        np.maximum.at(best, owner, scores)
        odds = np.exp(scores - best[owner])
        totals = np.bincount(owner, odds, len(best))
        return odds / totals[owner], best + np.log(totals.clip(1))

    def log_odds(self, scores: np.ndarray) -> np.ndarray:
        return np.log(scores + 1e-300)

    def boosted(self, scores: np.ndarray, added: np.ndarray) -> np.ndarray:
        return scores * np.exp(added)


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
    """What its table has besides its asker, candidate and rank: any of score, reason, source and probability."""
    pair_signals: SignalSet | None = None
    """Those of its probability, if that is to be learned."""

    @property
    def needs(self) -> set[Part]:
        declared = [
            self.goal.needs,
            *(own.needs for own in self.retriever.sources),
            *(own.needs for signals in (self.signals, self.pair_signals) if signals for own in signals.groups),
        ]
        return with_ingredients(chain(*declared), self.retriever.dimensions)

    def candidates(
        self, snapshot: Snapshot, queries: Queries, widening: int = 1, allows: Allows | None = None
    ) -> Candidates:
        return self.goal.candidates(snapshot, queries, self.retriever, widening, allows)
