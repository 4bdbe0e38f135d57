"""Walks that content steers: along links weighed by their ends' likeness, and on from the query's lookalikes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Pairs, SparseRows
from cclp_spark.kernels.content import sparse_dots
from cclp_spark.kernels.rows import as_shares, next_step
from cclp_spark.kernels.sparse import rows_at, sampled_entries
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends, with_features
from cclp_spark.signals.indirect import lookalikes
from cclp_spark.signals.searching import ALIKE_BY_FEATURES, BY_FEATURES
from cclp_spark.signals.steps import FLOOR, LONGEST_ROW
from cclp_spark.store.features import PROFILES
from cclp_spark.store.parts import GRAPH, ArrayPart
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import sharded

LEAST_WEIGHT = 0.05


class Steps(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    chances: np.ndarray
    likeness: np.ndarray  # [item]: its mean cosine to its neighbours
    degree: np.ndarray  # [item]: their mean log degree


@sharded
def content_steps(snapshot: Snapshot, nodes: slice) -> Steps:
    """A hub's links are sampled at a fixed stride."""
    (indptr, indices), features = snapshot.graph, snapshot.store.features
    offsets, entries = sampled_entries(indptr, np.r_[nodes], LONGEST_ROW)
    others, lengths = indices[entries], np.diff(offsets)
    pairs = Pairs(np.r_[nodes].astype(np.int32), offsets, others)
    cosines = sparse_dots(features.profiles, np.ones(features.width, np.float32), pairs)
    owner, logs = pairs.lists, np.log1p(indptr[others + 1] - indptr[others])
    means = (np.bincount(owner, own, len(lengths)) / lengths.clip(1) for own in (cosines, logs))
    chances = as_shares(SparseRows(offsets, others, np.maximum(cosines, 0) + LEAST_WEIGHT)).values
    return Steps(offsets, others, chances.astype(np.float16), *(own.astype(np.float32) for own in means))


@per_batch
def _walks(snapshot: Snapshot, queries: Queries) -> dict[str, SparseRows]:
    steps, alike = SparseRows(*content_steps(snapshot)[:3]), lookalikes(snapshot, queries, BY_FEATURES)
    bounds, walk, found = snapshot.bounds(queries.tier), rows_at(steps, queries.ids), {}
    walk = walk._replace(values=walk.values.astype(np.float32))
    for name in ("content_walk_2", "content_walk_3"):
        found[name] = walk = next_step(walk, bounds.per_source, steps, bounds.hub_sample)[0]
    walk = as_shares(alike._replace(values=alike.values**3))
    for name in ("lookalike_walk_1", "lookalike_walk_2"):
        found[name] = walk = next_step(walk, bounds.per_source, steps, bounds.hub_sample)[0]
    return found


def compute(batch: Batch) -> Columns:
    steps, walks = content_steps(batch.snapshot), _walks(batch.snapshot, batch.queries)
    columns = {name: np.log1p(batch.values_in(rows) / FLOOR) for name, rows in walks.items()}
    return (
        columns | batch.at_ends("neighbour_likeness", steps.likeness) | batch.at_ends("neighbour_degree", steps.degree)
    )


CONTENT_STEPS = ArrayPart("content steps", (GRAPH, PROFILES), function=content_steps)
CONTENT_WALKS = SignalGroup(
    "content_walks",
    (
        *("content_walk_2", "content_walk_3", "lookalike_walk_1", "lookalike_walk_2"),
        *(*ends("neighbour_likeness"), *ends("neighbour_degree")),
    ),
    compute,
    (CONTENT_STEPS, ALIKE_BY_FEATURES),
    with_features,
)
