"""Sequence counts as signals read them: short rows and statistics of any item, and the full rows of the queries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.graph.packing import binary_rows
from cclp_spark.graph.sequence_counts import NEXT_STEP, NEXT_STEPS, record_type
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import SparseRows
from cclp_spark.kernels.counts import NAMES, UNKNOWN
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import in_node_order, mapped


class Summaries(NamedTuple):
    """What any query may read of any item. Its likeliest next steps come the best first."""

    statistics: np.ndarray  # [column of `kernels.sequences`, item]
    indptr: np.ndarray
    indices: np.ndarray
    shares: np.ndarray  # a row's add up to 1
    both_roots: np.ndarray  # the square root of the sum in both directions

    @property
    def next_steps(self) -> SparseRows:
        return SparseRows(self.indptr, self.indices, self.shares)


class Sums(NamedTuple):
    """A row for each query."""

    indptr: np.ndarray
    indices: np.ndarray
    sums: np.ndarray  # [entry, column of `graph.sequence_counts`]; the last entry, all zeros, answers position -1
    counts: np.ndarray  # [entry, one of `kernels.counts.NAMES`]

    def weighed(self, values: np.ndarray) -> SparseRows:
        return SparseRows(self.indptr, self.indices, np.ascontiguousarray(values[: len(self.indices)], np.float32))


def summaries(snapshot: Snapshot) -> Summaries:
    table, snapshots = StoreTable.NEXT_STEPS, 1
    if snapshot.number:
        table, snapshots = StoreTable.EARLIER_NEXT_STEPS, snapshot.dimensions.snapshots - 1
    return snapshot.unpacker.consuming(table, lambda: _unpack(snapshot, table), Summaries, snapshots)


def statistics(snapshot: Snapshot) -> np.ndarray:
    return summaries(snapshot).statistics


@mapped
def trending(snapshot: Snapshot) -> np.ndarray:
    """The items from the most popular of late to the least."""
    return np.argsort(-statistics(snapshot)[sq.LATELY], kind="stable").astype(np.int32)


@per_batch
def query_sums(snapshot: Snapshot, queries: Queries) -> Sums:
    indptr, records = binary_rows(queries.column("records"), record_type(snapshot.dimensions))
    padded = np.concatenate([records, np.zeros(1, records.dtype)])
    sums = np.square(padded["roots"], dtype=np.float32)
    counts = padded["counts"] if snapshot.dimensions.verb else np.full((len(padded), len(NAMES)), UNKNOWN)
    counts[-1] = UNKNOWN
    return Sums(indptr, records["partner"].copy(), sums, counts)


def _unpack(snapshot: Snapshot, source: StoreTable) -> Summaries:
    table, pieces = np.zeros((sq.OF_KIND + snapshot.dimensions.kind_columns, snapshot.dimensions.items), np.float32), []
    table[sq.LAST_SEEN] = 1
    for batch in snapshot.unpacker.batches(source, "snapshot", "node", "statistics", NEXT_STEPS, rows=1 << 16):
        own = batch.filter(batch["snapshot"].to_numpy() == snapshot.number)
        nodes = own["node"].to_numpy()
        table[:, nodes] = binary_rows(own["statistics"], np.float32).indices.reshape(len(nodes), len(table)).T
        pieces.append((nodes, binary_rows(own[NEXT_STEPS], np.int64)))  # whole numbers are copied faster than records
    indptr, packed = in_node_order(pieces, snapshot.dimensions.items, np.int64)
    rows = packed.view(NEXT_STEP)
    return Summaries(table, indptr, rows["partner"], rows["share"], rows["both_root"])
