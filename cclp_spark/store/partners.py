"""Co-view partners as both of their ends see them.

An item's row holds the partners that it kept and the items that kept it, each with the pair's place in line for a
link. Rows are too long to ship to every executor, so each task is sent the entries of its own queries.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from cclp_spark.graph.packing import binary_rows
from cclp_spark.kernels.arrays import Pairs, SparseRows, offsets_of
from cclp_spark.kernels.coviews import STRENGTHS, strengths
from cclp_spark.kernels.partners import COVIEWS, PARTNER, PARTNER_WIDTH, merge_entries
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import rows_at
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import mapped

QUEUE = 100  # runners-up whose places count
# An entry is a record of `kernels.partners`, and then these.
SOON, OWNER = PARTNER_WIDTH, PARTNER_WIDTH + 1  # `QUEUE` less the better end's place among runners-up, or 0
WIDTH = OWNER + 1


def strength_of(snapshot: Snapshot, left: np.ndarray, right: np.ndarray, coviews: np.ndarray) -> np.ndarray:
    """By the measure that chose the graph's links."""
    viewers, kind = snapshot.viewers[:, -1], STRENGTHS.index(snapshot.dimensions.strength)
    return strengths(kind, np.ascontiguousarray(coviews), viewers[left], viewers[right], float(snapshot.users))


@per_batch
def query_partners(snapshot: Snapshot, queries: Queries) -> SparseRows:
    return rows_at(queries.partners or all_partners(snapshot), queries.ids)


@mapped
def all_partners(snapshot: Snapshot) -> SparseRows:
    return partners_of(snapshot, np.ones(snapshot.dimensions.items, bool))


def partners_of(snapshot: Snapshot, asked: np.ndarray) -> SparseRows:
    """The rows of the items marked in `asked`, made in this process from the whole table."""
    own, waiting = [], []
    for batch in snapshot.unpacker.batches(StoreTable.PARTNERS, "node", f"near_{snapshot.number}", rows=8192):
        own.append(owned_by(asked, at_both_ends(snapshot, batch)))
        waiting.append(in_line(snapshot, batch))
    return as_rows(snapshot, [*own, owned_by(asked, with_places(snapshot, waiting))])


def at_both_ends(snapshot: Snapshot, batch: pa.RecordBatch) -> np.ndarray:
    """Columns in: node, and the records that it kept in the snapshot."""
    return _mirrored(_kept(snapshot, batch))


def in_line(snapshot: Snapshot, batch: pa.RecordBatch) -> np.ndarray:
    """The entries that have enough users for a link, but miss their owner's cut-off."""
    entries = _kept(snapshot, batch, snapshot.dimensions.min_coviews)
    entries = entries if snapshot.dimensions.rough else _mirrored(entries)
    return entries[_strengths(snapshot, entries) <= snapshot.cutoff[entries[:, OWNER]]]


def with_places(snapshot: Snapshot, waiting: Iterable[np.ndarray]) -> np.ndarray:
    """From all that is `in_line` for some items, the first of each line, for both of its ends."""
    entries = _merged(waiting)
    offsets = Pairs.of(entries[:, OWNER], entries[:, PARTNER]).offsets
    rows, places = first_of_each(offsets, -_strengths(snapshot, entries), QUEUE)
    entries[rows, SOON] = QUEUE - places
    return _mirrored(entries[rows])


def owned_by(asked: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return entries if asked.all() else entries.compress(asked[entries[:, OWNER]], 0)


def as_rows(snapshot: Snapshot, pieces: Iterable[np.ndarray]) -> SparseRows:
    """A sorted row for every item. The values are the columns of an entry after the partner."""
    entries, (size, most) = _merged(pieces), (snapshot.dimensions.items, snapshot.dimensions.most_partners)
    lengths = np.bincount(entries[:, OWNER], minlength=size)
    if lengths.max() > most:
        entries = entries[np.sort(first_of_each(offsets_of(lengths), -entries[:, COVIEWS], most)[0])]
    return SparseRows(offsets_of(np.minimum(lengths, most)), entries[:, PARTNER], entries[:, COVIEWS:OWNER])


def _kept(snapshot: Snapshot, batch: pa.RecordBatch, least: int = 0) -> np.ndarray:
    offsets, packed = binary_rows(batch[f"near_{snapshot.number}"], np.int32)
    entries = np.zeros((len(packed) // PARTNER_WIDTH, WIDTH), np.int32)
    entries[:, :PARTNER_WIDTH] = packed.reshape(-1, PARTNER_WIDTH)
    entries[:, OWNER] = np.repeat(batch["node"].to_numpy(), np.diff(offsets) // PARTNER_WIDTH)
    return entries.compress(entries[:, COVIEWS] >= least, 0) if least else entries


def _mirrored(entries: np.ndarray) -> np.ndarray:
    both = np.concatenate([entries, entries])
    both[len(entries) :, PARTNER], both[len(entries) :, OWNER] = entries[:, OWNER], entries[:, PARTNER]
    return both


def _strengths(snapshot: Snapshot, entries: np.ndarray) -> np.ndarray:
    return strength_of(snapshot, entries[:, OWNER], entries[:, PARTNER], entries[:, COVIEWS])


def _merged(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """In the order of owner and partner. A pair that is there more than once gets the highest of its values."""
    return merge_entries(np.concatenate([np.empty((0, WIDTH), np.int32), *pieces]))
