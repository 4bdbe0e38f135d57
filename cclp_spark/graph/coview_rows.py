"""The rows of the `near` table: the links that each rated item chooses, and each snapshot's co-view partners."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cclp_spark.graph.packing import binary_column
from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.coviews import NOW, new_row
from cclp_spark.kernels.histories import index_block
from cclp_spark.kernels.partners import Kept, Rule, cut_rows, new_scratch
from cclp_spark.kernels.strengths import strengths

ITEMS_PER_BATCH = 256
LINKS_PER_BATCH = 4_000_000
LINKS = "partner array<int>, snapshots array<int>, coviews array<int>, strength array<double>"


def row_schema(snapshots: int) -> str:
    return ", ".join(["node int", LINKS, *(f"cutoff_{n} double, near_{n} binary" for n in range(snapshots))])


def coview_rows(users: tuple[np.ndarray, ...], items: np.ndarray, rule: Rule) -> Iterator[pa.RecordBatch]:
    """Rows of `row_schema` for `items`, given the histories of all their users."""
    histories, items, size = Graph(*users), items[rule.viewers[items, NOW] > 0], len(rule.viewers)
    rule = rule._replace(viewers=rule.viewers.copy())  # NumPy's own memory has huge pages, and unpickled memory none
    slot_of = np.full(size, -1, np.int32)
    slot_of[items] = np.arange(len(items))
    starts, ratings = index_block(histories, slot_of, len(items))
    row, scratch = new_row(size), new_scratch(size)
    links_per_item = min(rule.max_neighbours or size, size)
    at_once = min(max(LINKS_PER_BATCH // links_per_item, 1), ITEMS_PER_BATCH)
    for first in range(0, len(items), at_once):
        some = items[first : first + at_once].astype(np.int64)
        yield _as_batch(some, cut_rows(some, histories, starts[first:], ratings, rule, row, scratch), rule)


def _as_batch(items: np.ndarray, kept: Kept, rule: Rule) -> pa.RecordBatch:
    partner, snapshots, coviews = kept.links.T.copy()
    viewers, owners = rule.viewers[:, NOW], np.repeat(items, np.diff(kept.link_offsets))
    strength = strengths(rule.kind, coviews, viewers[owners], viewers[partner], float(rule.users[NOW]))
    columns = {"node": pa.array(items, pa.int32())}
    for name, values in {"partner": partner, "snapshots": snapshots, "coviews": coviews, "strength": strength}.items():
        columns[name] = pa.ListArray.from_arrays(kept.link_offsets, values)
    for number in range(rule.snapshots):
        columns[f"cutoff_{number}"] = pa.array(kept.cutoffs[number])
        columns[f"near_{number}"] = binary_column(kept.partner_offsets[number], kept.records[number])
    return pa.record_batch(columns)
