"""Sequence counts as signals read them: short rows and statistics of any item, and the full rows of the queries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.graph.packing import binary_rows
from cclp_spark.graph.sequence_rows import LABEL, ONWARD, record_type
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import SparseRows
from cclp_spark.store.parts import Part
from cclp_spark.store.snapshot import Snapshot, per_batch
from cclp_spark.store.unpacking import in_node_order, mapped


class Onward(NamedTuple):
    """Each item's likeliest next steps, the best first."""

    indptr: np.ndarray
    indices: np.ndarray
    shares: np.ndarray  # a row's add up to 1
    both_roots: np.ndarray  # the square root of the sum in both directions


class Sums(NamedTuple):
    """A row for each of the snapshot's queries."""

    indptr: np.ndarray
    indices: np.ndarray
    sums: np.ndarray  # [entry, column of `graph.sequence_rows`]; the last entry, all zeros, answers position -1
    users_both: np.ndarray
    users_next: np.ndarray

    def weighed(self, values: np.ndarray) -> SparseRows:
        return SparseRows(self.indptr, self.indices, np.ascontiguousarray(values[: len(self.indices)], np.float32))


class _Unpacked(NamedTuple):
    statistics: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    shares: np.ndarray
    both_roots: np.ndarray


def statistics(snapshot: Snapshot) -> np.ndarray:
    """[column of `kernels.sequences`, item]"""
    return _unpacked(snapshot).statistics


@mapped
def trending(snapshot: Snapshot) -> np.ndarray:
    """The items from the most popular of late to the least."""
    return np.argsort(-statistics(snapshot)[sq.LATELY], kind="stable").astype(np.int32)


def onward(snapshot: Snapshot) -> Onward:
    return Onward(*_unpacked(snapshot)[1:])


@per_batch
def query_sums(snapshot: Snapshot) -> Sums:
    indptr, records = binary_rows(snapshot.column("records"), record_type(snapshot.dimensions))
    padded = np.concatenate([records, np.zeros(1, records.dtype)])
    sums = np.square(padded["roots"], dtype=np.float32)
    return Sums(indptr, records["partner"].copy(), sums, padded["users_both"], padded["users_next"])


def query_labels(snapshot: Snapshot) -> SparseRows:
    """For each query, the steps to other items that came after the snapshot."""
    indptr, records = binary_rows(snapshot.column("labels"), LABEL)
    return SparseRows(indptr, records["partner"].copy(), records["steps"].copy())


def _unpacked(snapshot: Snapshot) -> _Unpacked:
    part, snapshots = Part.ONWARD, snapshot.dimensions.snapshots
    if snapshot.dimensions.has_earlier_onward:
        part, snapshots = (Part.EARLIER_ONWARD, snapshots - 1) if snapshot.number else (Part.ONWARD, 1)
    return snapshot.unpacker.consuming(part, lambda: _unpack(snapshot, part), _Unpacked, snapshots)


def _unpack(snapshot: Snapshot, part: Part) -> _Unpacked:
    table, pieces = np.zeros((sq.OF_KIND + snapshot.dimensions.kind_columns, snapshot.dimensions.items), np.float32), []
    table[sq.LAST_SEEN] = 1
    for batch in snapshot.unpacker.batches(part, "snapshot", "node", "statistics", "onward", rows=1 << 16):
        own = batch.filter(batch["snapshot"].to_numpy() == snapshot.number)
        nodes = own["node"].to_numpy()
        table[:, nodes] = binary_rows(own["statistics"], np.float32).indices.reshape(len(nodes), len(table)).T
        pieces.append((nodes, binary_rows(own["onward"], np.int64)))  # whole numbers are copied faster than records
    indptr, packed = in_node_order(pieces, snapshot.dimensions.items, np.int64)
    rows = packed.view(ONWARD)
    return _Unpacked(table, indptr, rows["partner"], rows["share"], rows["both_root"])
