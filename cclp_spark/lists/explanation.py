"""Why a pair has its score. Needs no Spark."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cclp_spark.common.errors import InputError
from cclp_spark.kernels.arrays import Graph, Pairs
from cclp_spark.lists.eligibility import Eligibility
from cclp_spark.lists.link_goals import NEW_LINKS, is_blank
from cclp_spark.lists.settings import Rules
from cclp_spark.ranking.model import Model
from cclp_spark.signals.group import Batch
from cclp_spark.store.partners import partners_of
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreTable

ALIKE = 0.05  # numbers count as shared when within this share of their range


@dataclass(frozen=True)
class Explanation:
    score: float
    linked: bool
    contributions: list[tuple[str, float, float]]
    """(signal, its value or NaN, its part of the score), the largest part first."""
    shared_neighbours: list[str]
    """Ids, the most telling (least linked) first."""
    shared_features: list[str]
    """Tokens, the rarest first, then the names of numbers that are alike."""


def explain_pair(store: GraphStore, model: Model, item: str, candidate: str, served: bool = False) -> Explanation:
    with tempfile.TemporaryDirectory() as scratch:
        snapshot = store.open(Path(scratch)).snapshot()
        ids = snapshot.store.texts("item")
        left, right = (np.array([_node_of(ids, name)], np.int32) for name in (item, candidate))
        batch = Batch(snapshot, _with_rows(store, snapshot, left, served), Pairs.of(left, right))
        signals = model.signals.compute(snapshot, batch.queries, batch.pairs)
        score = float((model.ranker.score(signals) if served else NEW_LINKS.scores(model, batch, signals))[0])
        shares = model.ranker.contributions(signals)[0].tolist()
        parts = list(zip(model.signals.names, signals[0].tolist(), shares, strict=True))
        if not served and is_blank(batch)[0]:
            parts = [("popularity", float(snapshot.popularity[right[0]]), score)]
        neighbours = _shared(snapshot.graph, left[0], right[0], snapshot.degree)
        return Explanation(
            score,
            bool(right[0] in _row(snapshot.known, left[0])),
            sorted(parts, key=lambda part: -abs(part[2])),
            ids.take(neighbours).to_pylist(),
            _shared_features(snapshot, left[0], right[0]),
        )


def _with_rows(store: GraphStore, snapshot: Snapshot, node: np.ndarray, served: bool) -> Queries:
    """The item as a query, with what a task would be given as its input."""
    queries = Queries.of_items(node, int(snapshot.tiers[node[0]]))
    if served and StoreTable.SEQUENCES in store.tables:  # in format version 1, served lists read the signals of links
        own = [("snapshot", "=", 0), ("node", "=", int(node[0]))]
        rows = pq.read_table(store.tables[StoreTable.SEQUENCES].local_path, filters=own, partitioning=None)
        return replace(queries, rows=rows.combine_chunks().to_batches()[0])
    asked = np.arange(store.dimensions.items) == node[0]
    return replace(queries, partners=partners_of(snapshot, asked) if store.dimensions.has_ratings else None)


def _node_of(ids: pa.Array, item: str) -> int:
    if (node := ids.index(item).as_py()) < 0:
        raise InputError(f"The run has no item {item!r}.", "Spell the id as in the run's input.")
    return node


def _row(rows: Graph, node: int) -> np.ndarray:
    return rows.indices[rows.indptr[node] : rows.indptr[node + 1]]


def _shared(rows: Graph, left: int, right: int, frequency: np.ndarray) -> np.ndarray:
    shared = np.intersect1d(_row(rows, left), _row(rows, right))
    return shared[np.argsort(frequency[shared], kind="stable")]


def _shared_features(snapshot: Snapshot, left: int, right: int) -> list[str]:
    features = snapshot.store.features
    tokens = features.vocabulary().take(_shared(features.tokens, left, right, features.token_counts)).to_pylist()
    first, second = features.numbers[left], features.numbers[right]
    alike = np.flatnonzero((np.abs(first - second) <= ALIKE) & (first > 0) & (second > 0))
    return tokens + [snapshot.dimensions.number_names[column] for column in alike]


def objection(store: GraphStore, rules: Rules, item: str, candidate: str, listed: Sequence[str]) -> str | None:
    """The rule that keeps the candidate off the item's list, which holds `listed`."""
    with tempfile.TemporaryDirectory() as scratch:
        snapshot = store.open(Path(scratch)).snapshot()
        ids, eligibility = snapshot.store.texts("item"), Eligibility(snapshot, rules)
        left, right, *others = (_node_of(ids, name) for name in (item, candidate, *listed))
        broken = [
            why for why, holds in eligibility.objections(Pairs.of(np.array([left]), np.array([right]))) if holds[0]
        ]
        return "; ".join(broken) or eligibility.cap_reached(right, np.array(others, np.int32))
