"""Users as queries: their histories as weighted seed items, and the rows of any item that those are multiplied by."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.packing import binary_rows
from cclp_spark.graph.sequence_counts import ITEM_ROW
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.histories import ITEM_BITS
from cclp_spark.store.queries import Queries
from cclp_spark.store.sequences import statistics
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import in_node_order, mapped

HOUR = 3_600 * 10**6
DAY = 24 * HOUR
SEED_EVENTS = 200
SPANS = {"last": 0.0, "few": 0.6, "many": 0.97}  # what an event counts for beside the one after it
# The columns of a user's seeds: a weight for each of `SPANS`, and then these.
TIMES, BACK, HOURS, LATELY, OFTEN = range(len(SPANS), len(SPANS) + 5)
VIEWS = ("ahead", "direct", "both", "common")


def user_queries(rows: pa.RecordBatch, dimensions: Dimensions) -> Queries:
    """Columns in: events, and perhaps now. Every item that a user had is a seed, but only the latest have weight.

    The rows gain the columns visits and hours, which is the time since the user's last event.
    """
    offsets, packed = binary_rows(rows["events"], np.int64)
    starts, time, node = offsets // 2, packed[::2], packed[1::2] & ITEM_BITS
    user = np.repeat(np.arange(len(rows)), np.diff(starts))
    now = rows["now"].to_numpy()[user] if "now" in rows.schema.names else dimensions.last_event
    back, hours = starts[1:][user] - 1 - np.arange(len(user)), np.maximum(now - time, 0) / HOUR
    is_new_time = (np.diff(time, prepend=0) != 0) | (np.diff(user, prepend=-1) != 0) | (not dimensions.in_time_order)
    order = np.argsort(user << 32 | node, kind="stable")
    is_first = np.diff((user << 32 | node)[order], prepend=-1) != 0
    seed, latest = np.cumsum(is_first) - 1, order[np.append(is_first[1:], True)]
    owner, visit = user[latest], np.cumsum(is_new_time)[order]
    weights = [np.bincount(seed, (fade**back * (back < SEED_EVENTS))[order]) for fade in SPANS.values()]
    columns = [own / np.bincount(owner, own)[owner] for own in weights]
    columns += [np.bincount(seed, is_first | (np.diff(visit, prepend=0) != 0)), back[latest], hours[latest]]
    columns += [np.bincount(seed, fade ** back[order]) for fade in (0.98, 0.998)]
    seeds = SparseRows(offsets_of(np.bincount(owner)), node[latest].astype(np.int32), np.column_stack(columns))
    rows = rows.append_column("visits", pa.array(np.bincount(user, is_new_time)))
    rows = rows.append_column("hours", pa.array(hours[starts[1:] - 1]))
    nothing = Graph(np.zeros(len(rows) + 1, np.int64), np.empty(0, np.int32))
    return Queries(np.arange(len(rows), dtype=np.int32), seeds, nothing, rows=rows)


@mapped
def item_rows(snapshot: Snapshot) -> SparseRows:
    """Each item's partners, with a column for each of `VIEWS`: shares of its steps, and cosines of steps and users."""
    pieces, totals = [], statistics(snapshot)
    for batch in snapshot.unpacker.batches(StoreTable.ITEM_ROWS, "snapshot", "node", "item_rows", rows=1 << 14):
        own = batch.filter(batch["snapshot"].to_numpy() == snapshot.number)
        pieces.append((own["node"].to_numpy(), binary_rows(own["item_rows"], ITEM_ROW)))
    indptr, records = in_node_order(pieces, snapshot.dimensions.items, ITEM_ROW)
    others, values = records["partner"].copy(), np.empty((len(records), len(VIEWS)), np.float32)
    near, users = totals[sq.AHEAD] + totals[sq.BEHIND] + 5, totals[sq.USERS] + 5
    for nodes in snapshot.dimensions.shards:
        at, item = (
            slice(indptr[nodes.start], indptr[nodes.stop]),
            np.repeat(np.r_[nodes], np.diff(indptr[nodes.start : nodes.stop + 1])),
        )
        fading, direct, ahead, behind, common = np.square(records["roots"][at], dtype=np.float32).T
        values[at, 0], values[at, 1] = fading / (totals[sq.FADING, item] + 1), direct / (totals[sq.DIRECT, item] + 3)
        values[at, 2] = (ahead + behind) / np.sqrt(near[item] * near[others[at]])
        values[at, 3] = common * users[item] ** -0.5 * users[others[at]] ** -0.35
    return SparseRows(indptr, others, values)
