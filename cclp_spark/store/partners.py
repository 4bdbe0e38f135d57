"""Co-view partners as both of their ends see them.

An item's row holds the partners that it kept, and the items that kept it. A small store unpacks all the rows on each
machine. A large one shuffles the records to both ends, and a query's row reaches its task as input.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from cclp_spark.graph.packing import binary_column, binary_rows
from cclp_spark.kernels.arrays import Pairs, SparseRows, offsets_of
from cclp_spark.kernels.partners import COVIEWS, PARTNER, PARTNER_WIDTH
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.kernels.strengths import STRENGTHS, strengths
from cclp_spark.kernels.symmetric import both_ways
from cclp_spark.store.parts import GraphStore, Part, StoreHandle
from cclp_spark.store.snapshot import Snapshot, per_batch
from cclp_spark.store.unpacking import mapped

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

COLUMN = "partners"
QUEUE = 100  # runners-up whose places count
MOST_PARTNERS = 10_000  # in a large store, where most of the catalogue may keep one item
ENTRIES_PER_TASK, FEWEST_ENTRIES = 2_000_000, 100_000
ROWS_AT_ONCE = 1_000
# An entry of a large store is a record of `kernels.partners`, and then these.
SOON, OWNER = PARTNER_WIDTH, PARTNER_WIDTH + 1  # `QUEUE` less the better end's place among runners-up, or 0


def strength_of(snapshot: Snapshot, left: np.ndarray, right: np.ndarray, coviews: np.ndarray) -> np.ndarray:
    """By the measure that chose the graph's links."""
    viewers, kind = snapshot.viewers[:, -1], STRENGTHS.index(snapshot.dimensions.strength)
    return strengths(kind, coviews, viewers[left], viewers[right], float(snapshot.users))


def queued(snapshot: Snapshot, pairs: Pairs, coviews: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the pairs that have enough users but miss their query's cut-off, and their places in line."""
    left, strength = pairs.left, strength_of(snapshot, pairs.left, pairs.candidates, np.ascontiguousarray(coviews))
    waiting = (coviews >= snapshot.dimensions.min_coviews) & (strength <= snapshot.cutoff[left])
    rows, places = first_of_each(pairs.where(waiting).offsets, -strength[waiting], QUEUE)
    return np.flatnonzero(waiting)[rows], places


@mapped
def all_partners(snapshot: Snapshot) -> SparseRows:
    """A sorted row for every item. The values are the columns of an entry after the partner."""
    column, size = f"near_{snapshot.number}", snapshot.dimensions.items
    if not snapshot.dimensions.large:
        return both_ways(*snapshot.unpacker.records(Part.PARTNERS, column, size, PARTNER_WIDTH))
    batches = snapshot.unpacker.batches(Part.PARTNERS, "node", column, rows=8192)
    entries = _merged(_at_both_ends(snapshot, batch) for batch in batches)
    offsets = offsets_of(np.bincount(entries[:, OWNER], minlength=size))
    return SparseRows(offsets, entries[:, PARTNER], entries[:, COVIEWS:OWNER])


def row_of(snapshot: Snapshot, node: int) -> pa.RecordBatch:
    """Columns out: node and `COLUMN`, as a task would get them from a large store. It holds one batch at a time."""
    pieces = []
    for batch in snapshot.unpacker.batches(Part.PARTNERS, "node", f"near_{snapshot.number}", rows=8192):
        offsets, packed = binary_rows(batch.column(1), np.int32)
        naming = np.diff(offsets_of(packed[PARTNER::PARTNER_WIDTH] == node)[offsets // PARTNER_WIDTH]) > 0
        entries = _at_both_ends(snapshot, batch.filter(naming | (batch["node"].to_numpy() == node)))
        pieces.append(entries[entries[:, OWNER] == node])
    entries = _merged(pieces)
    return _as_rows(np.array([node], np.int32), np.array([0, len(entries)]), entries)


@per_batch
def query_partners(snapshot: Snapshot) -> SparseRows:
    """The rows of the snapshot's queries."""
    if snapshot.has_column(COLUMN):
        offsets, packed = binary_rows(snapshot.column(COLUMN), np.int32)
        entries = packed.reshape(-1, OWNER)
        return SparseRows(offsets // OWNER, entries[:, PARTNER].copy(), entries[:, COVIEWS:])
    rows = all_partners(snapshot)
    offsets, entries = entries_of(rows.indptr, snapshot.queries)
    return SparseRows(offsets, rows.indices[entries], rows.values[entries])


def with_partners(
    queries: DataFrame, store: GraphStore, snapshot: int, tasks: int, nodes: np.ndarray | None = None
) -> DataFrame:
    """In a large store, add `COLUMN` to the queries of one snapshot. `nodes` lists them, unless they are all items."""
    if not (store.dimensions.large and store.dimensions.has_ratings):
        return queries
    rows = _rows(queries.sparkSession, store, snapshot, nodes).repartition(tasks, "node")
    return queries.join(rows.hint("merge"), "node", "left")  # a broadcast would pass them through the driver


def _rows(spark: SparkSession, store: GraphStore, snapshot: int, nodes: np.ndarray | None) -> DataFrame:
    """Columns out: node and `COLUMN`. Entries are shuffled in parcels, since Spark pays by the row."""
    from cclp_spark.graph.parcels import partition_keys
    from cclp_spark.spark.tasks import task_count

    dimensions = store.dimensions
    entries = 8 * dimensions.bounds.runners_up * (dimensions.active if nodes is None else len(nodes))
    keys = partition_keys(task_count(spark, entries, ENTRIES_PER_TASK, FEWEST_ENTRIES))
    kept = spark.read.schema(f"node int, near_{snapshot} binary").parquet(str(store.parts[Part.PARTNERS]))
    parcels = kept.mapInArrow(partial(_wrap, store.ship(spark), snapshot, nodes, keys), "key int, parcel binary")
    return parcels.repartition(len(keys), "key").select("parcel").mapInArrow(_unwrap, f"node int, {COLUMN} binary")


def _wrap(
    handle: StoreHandle, number: int, nodes: np.ndarray | None, keys: np.ndarray, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    snapshot, asked = handle.open().snapshot(number), np.full(handle.dimensions.items, nodes is None)
    asked[[] if nodes is None else nodes] = True
    for batch in batches:
        entries = _at_both_ends(snapshot, batch)
        rows = np.flatnonzero(asked[entries[:, OWNER]])
        home = (entries[rows, OWNER] % len(keys)).astype(np.min_scalar_type(len(keys)))  # sorted by radix
        sizes, entries = np.bincount(home, minlength=len(keys)), entries.take(rows[np.argsort(home, kind="stable")], 0)
        yield pa.record_batch({"key": keys[sizes > 0], "parcel": binary_column(offsets_of(sizes[sizes > 0]), entries)})


def _unwrap(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    entries = _merged(binary_rows(batch["parcel"], np.int32).indices.reshape(-1, OWNER + 1) for batch in batches)
    owners, offsets, _ = Pairs.of(entries[:, OWNER], entries[:, PARTNER])
    for start in range(0, len(owners), ROWS_AT_ONCE):
        yield _as_rows(owners[start : start + ROWS_AT_ONCE], offsets[start : start + ROWS_AT_ONCE + 1], entries)


def _as_rows(owners: np.ndarray, offsets: np.ndarray, entries: np.ndarray) -> pa.RecordBatch:
    """Columns out: node and `COLUMN`. Owner i has entries[offsets[i]:offsets[i + 1]]."""
    own = np.ascontiguousarray(entries[offsets[0] : offsets[-1], :OWNER])
    return pa.record_batch({"node": owners, COLUMN: binary_column(offsets - offsets[0], own)})


def _at_both_ends(snapshot: Snapshot, batch: pa.RecordBatch) -> np.ndarray:
    """Columns in: node, and its records. Each gives an entry for the item, and one for its partner."""
    offsets, packed = binary_rows(batch.column(1), np.int32)
    records = packed.reshape(-1, PARTNER_WIDTH)
    pairs = Pairs(np.array(batch["node"]), offsets // PARTNER_WIDTH, records[:, PARTNER].copy())
    records = records.take(np.argsort(pairs.lists << 32 | pairs.candidates), 0)  # ties must not follow their order
    pairs = pairs._replace(candidates=records[:, PARTNER].copy())
    entries = np.zeros((2, len(records), OWNER + 1), np.int32)
    entries[:, :, :PARTNER_WIDTH] = records
    rows, places = queued(snapshot, pairs, records[:, COVIEWS])
    entries[:, rows, SOON] = QUEUE - places
    entries[0, :, OWNER] = entries[1, :, PARTNER] = pairs.left
    entries[1, :, OWNER] = pairs.candidates
    return entries.reshape(-1, OWNER + 1)


def _merged(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """In the order of owner and partner. A pair that both ends kept gets the higher of their values."""
    entries = np.concatenate([np.empty((0, OWNER + 1), np.int32), *pieces])
    keys = entries[:, OWNER].astype(np.int64) << 32 | entries[:, PARTNER]
    order = np.argsort(keys)
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    entries[order[repeats]] = np.maximum(entries[order[repeats]], entries[order[repeats + 1]])
    order = np.delete(order, repeats + 1)
    offsets = Pairs.of(entries[order, OWNER], order).offsets
    if np.diff(offsets).max(initial=0) > MOST_PARTNERS:
        order = order[np.sort(first_of_each(offsets, -entries[order, COVIEWS], MOST_PARTNERS)[0])]
    return entries.take(order, 0)
