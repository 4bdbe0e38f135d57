"""The goals that a graph's own links teach: its new links, and for a graph with no events, an item's neighbours."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from cclp_spark.candidates.fusion import Allows, Candidates, Retriever
from cclp_spark.candidates.links import LINK_SOURCES
from cclp_spark.kernels.arrays import Pairs, SparseRows, offsets_of, positions, uniform
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.lists import reasons
from cclp_spark.lists.goal import Goal, ListSpec, Sample
from cclp_spark.lists.probability import new_links
from cclp_spark.ranking.examples import REPORT, TRAIN, Examples, role_of, thinned
from cclp_spark.ranking.model import Model
from cclp_spark.ranking.selection import Selected, select_ranker
from cclp_spark.ranking.validation import PRECISION
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.signals.registry import LINK_SIGNALS
from cclp_spark.store.partners import all_partners
from cclp_spark.store.parts import GRAPH, RUNNERS_UP
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

KNOWN = -1  # the origin of a candidate that is a known link


@dataclass(frozen=True)
class NewLinks(Goal):
    sources, signals, needs, metric = LINK_SOURCES, LINK_SIGNALS, (GRAPH, RUNNERS_UP), PRECISION
    most_pairs = 4_000_000  # which are then thinned

    def candidates(
        self,
        snapshot: Snapshot,
        queries: Queries,
        retriever: Retriever,
        widening: int = 1,
        allows: Allows | None = None,
    ) -> Candidates:
        return retriever.retrieve(snapshot, queries.excluding(snapshot.known), widening, allows)

    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """Items that gained a link are drawn evenly."""
        return items_drawn(
            spark, store, partial(_gaining, -(-size // len(store.dimensions.training_snapshots)), held_out)
        )

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        links, nodes = new_links(snapshot), pairs.queries
        return (positions(links, pairs) >= 0).astype(np.float32), links.indptr[nodes + 1] - links.indptr[nodes]

    def examples(self, snapshot: Snapshot, queries: Queries, spec: ListSpec, counts: Counter[str]) -> Examples:
        """The training lists are thinned before their signals, which are costly, are computed."""
        pairs, seed = spec.candidates(snapshot, queries).pairs, snapshot.dimensions.seed
        gain, relevant = self.labels(snapshot, queries, pairs)
        counts.update(reached=int((gain > 0).sum()), relevant=int(relevant.sum()))
        kept = (role_of(pairs.left, seed) != TRAIN) | thinned(pairs, snapshot.number, gain, seed)
        signals = spec.signals.compute(snapshot, queries, pairs.where(kept), counts)
        return Examples.of(snapshot, pairs.where(kept), gain[kept], relevant, signals)

    def fit(self, examples: Examples, spec: ListSpec, seed: int, start: Selected | None) -> Selected:
        return select_ranker(examples, spec.signals.names, spec.ranking, seed)

    def scores(self, model: Model, batch: Batch, signals: np.ndarray) -> np.ndarray:
        """An item of which nothing is known goes by popularity."""
        popular = np.log1p(batch.snapshot.popularity[batch.right])
        return np.where(is_blank(batch), popular, model.ranker.score(signals))


NEW_LINKS = NewLinks("the links that an earlier state of the data lacked")


@dataclass(frozen=True)
class Neighbours(NewLinks):
    """With no events to learn from, a served list has the known links and then the predicted ones."""

    @property
    def trained_as(self) -> Goal:
        return NEW_LINKS

    def candidates(
        self,
        snapshot: Snapshot,
        queries: Queries,
        retriever: Retriever,
        widening: int = 1,
        allows: Allows | None = None,
    ) -> Candidates:
        """The heaviest links, or those to well-linked nodes, come first."""
        offsets, entries = entries_of(snapshot.known.indptr, queries.ids)
        links, weighted = Pairs(queries.ids, offsets, snapshot.known.indices[entries]), snapshot.dimensions.weighted
        strength = snapshot.outgoing.values[entries] if weighted else snapshot.degree[links.candidates]
        if allows:
            links, strength = links.where(allowed := allows(links)), strength[allowed]
        _, width = retriever.widths(snapshot.bounds(queries.tier))
        kept, _ = first_of_each(links.offsets, -strength, width)
        first = Pairs(queries.ids, offsets_of(np.minimum(np.diff(links.offsets), width)), links.candidates[kept])
        predicted = super().candidates(snapshot, queries, retriever, widening, allows)
        return Candidates(first, np.full(len(kept), KNOWN)).joined(*predicted)

    def scaled(
        self, pairs: Pairs, scores: np.ndarray, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, places = first_of_each(pairs.offsets, -scores, len(scores))
        return -np.log1p(places[np.argsort(rows)]), np.zeros(len(pairs.queries))

    def shown(self, scores: np.ndarray, places: np.ndarray) -> np.ndarray:
        return 1 / (1 + places)

    def facts(self, batch: Batch) -> Columns:
        return reasons.facts_of(batch, reasons.from_links(batch))


def link_scores(model: Model, snapshot: Snapshot, pairs: Pairs, partners: SparseRows | None = None) -> np.ndarray:
    """Of any pairs, as `links` would score them."""
    queries = replace(Queries.of_items(np.unique(pairs.queries)), partners=partners)
    return NEW_LINKS.scores(model, Batch(snapshot, queries, pairs), model.signals.of_pairs(snapshot, pairs, partners))


def is_blank(batch: Batch) -> np.ndarray:
    """The pairs whose item has no link, no feature and no co-view."""
    snapshot, left = batch.snapshot, batch.left
    starts = [snapshot.graph.indptr, snapshot.store.features.profiles.indptr]
    if snapshot.dimensions.has_ratings and not snapshot.dimensions.rough:
        starts.append((batch.queries.partners or all_partners(snapshot)).indptr)
    blank = np.logical_and.reduce([indptr[left] == indptr[left + 1] for indptr in starts])
    return blank & (snapshot.viewers[left, -1] == 0) if snapshot.dimensions.rough else blank


def items_drawn(spark: SparkSession, store: GraphStore, draw: Callable[[Snapshot], np.ndarray]) -> Sample:
    """The bounded sample of nodes that `draw` gives for each snapshot that links are learned from."""
    from cclp_spark.spark.tasks import numbers_below, run_tasks  # `cclp show` does without Spark

    numbers, handle, frames = store.dimensions.training_snapshots, store.ship(spark), []
    drawn = dict(zip(numbers, run_tasks(spark, lambda own: draw(handle.open().snapshot(own)), numbers), strict=True))
    for number, nodes in drawn.items():
        listed = f"explode(from_json('{json.dumps(nodes.tolist())}', 'array<int>')) as node"
        frames.append(numbers_below(spark, 1).selectExpr(f"{number} as snapshot", listed))
    return Sample(reduce(lambda first, second: first.union(second), frames), drawn)


def _gaining(size: int, held_out: bool, snapshot: Snapshot) -> np.ndarray:
    nodes, seed = np.flatnonzero(np.diff(new_links(snapshot).indptr)), snapshot.dimensions.seed
    nodes = nodes[role_of(nodes, seed) == REPORT] if held_out else nodes
    return nodes[np.argsort(uniform(seed, -2, snapshot.number, nodes))[:size]]
