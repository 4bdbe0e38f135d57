"""Steps by way of other items, which matter most where an item has few users: its partners', and its lookalikes'."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Pairs, SparseRows
from cclp_spark.kernels.content import pair_dots, sparse_dots
from cclp_spark.kernels.rows import as_shares, next_step
from cclp_spark.kernels.sparse import LEVELS
from cclp_spark.signals.group import Batch, Columns, SignalGroup
from cclp_spark.signals.searching import BY_FEATURES, BY_VECTORS, MOST_ALIKE, most_alike
from cclp_spark.signals.sequences import scaled
from cclp_spark.store.parts import SEQUENCES
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.sequences import query_sums, summaries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.vectors import UNIT_VECTORS, unit_vectors


class IndirectSteps(NamedTuple):
    rows: SparseRows  # one for each query, adding up to 1
    via: np.ndarray  # for each entry, the item in between that adds most


@per_batch
def two_steps(snapshot: Snapshot, queries: Queries) -> IndirectSteps:
    rows = query_sums(snapshot, queries)
    return _one_step_on(snapshot, queries, rows.weighed(rows.sums[:, sq.AHEAD] + rows.sums[:, sq.BEHIND]))


@per_batch
def lookalikes(snapshot: Snapshot, queries: Queries, kind: int) -> SparseRows:
    """Each query's nearest items by one kind of likeness, and their cosines."""
    pairs = queries.pairs(most_alike(snapshot, queries, snapshot.bounds(queries.tier).per_source, kind))
    return SparseRows(*pairs.rows, np.maximum(cosines(snapshot, pairs, kind), 0))


@per_batch
def by_lookalikes(snapshot: Snapshot, queries: Queries, kind: int) -> IndirectSteps:
    alike = lookalikes(snapshot, queries, kind)
    return _one_step_on(snapshot, queries, alike._replace(values=alike.values**3))


def _one_step_on(snapshot: Snapshot, queries: Queries, first: SparseRows) -> IndirectSteps:
    rows, via = next_step(first, snapshot.bounds(queries.tier).next_steps, summaries(snapshot).next_steps)
    return IndirectSteps(as_shares(rows), via)


def cosines(snapshot: Snapshot, pairs: Pairs, kind: int) -> np.ndarray:
    features = snapshot.store.features
    if kind == BY_VECTORS:
        return pair_dots(unit_vectors(features), unit_vectors(features), pairs) / LEVELS**2
    return sparse_dots(features.profiles, np.ones(features.width, np.float32), pairs)


def _shares(batch: Batch, name: str, rows: SparseRows) -> Columns:
    values = batch.values_in(rows)
    return {name: scaled(values), f"{name}_of_best": np.sqrt(values / np.maximum(batch.best_in(rows), 1e-9))}


def _two_steps(batch: Batch) -> Columns:
    return _shares(batch, "two_steps", two_steps(batch.snapshot, batch.queries).rows)


def _lookalikes(kind: int, prefix: str, batch: Batch) -> Columns:
    given = batch.snapshot, batch.queries, kind
    alike, best = cosines(batch.snapshot, batch.pairs, kind), batch.best_in(lookalikes(*given))
    likeness = {f"{prefix}likeness": alike, f"{prefix}likeness_of_best": alike / np.maximum(best, 0.05)}
    return _shares(batch, f"{prefix}lookalikes_next", by_lookalikes(*given).rows) | likeness


_OF_LOOKALIKES = "lookalikes_next", "lookalikes_next_of_best", "likeness", "likeness_of_best"
TWO_STEPS = SignalGroup("two_steps", ("two_steps", "two_steps_of_best"), _two_steps, (SEQUENCES,))
LOOKALIKES = SignalGroup(
    "lookalikes",
    _OF_LOOKALIKES,
    partial(_lookalikes, BY_FEATURES, ""),
    (SEQUENCES, MOST_ALIKE),
    lambda own: own.has_other_features,
)
VECTOR_LOOKALIKES = SignalGroup(
    "vector_lookalikes",
    tuple(f"vector_{name}" for name in _OF_LOOKALIKES),
    partial(_lookalikes, BY_VECTORS, "vector_"),
    (SEQUENCES, MOST_ALIKE),
    UNIT_VECTORS.applies,
)
VECTORS = SignalGroup(
    "vectors",
    ("vector_cosine",),
    lambda batch: {"vector_cosine": cosines(batch.snapshot, batch.pairs, BY_VECTORS)},
    (UNIT_VECTORS,),
    UNIT_VECTORS.applies,
)
