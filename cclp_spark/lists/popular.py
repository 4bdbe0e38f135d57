"""What is trending, overall or for each value of a column. It needs no model, and one task makes all its lists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.lists.eligibility import Eligibility, values_of
from cclp_spark.lists.goal import ListSpec, ServedGoal
from cclp_spark.lists.making import Entries, Listing
from cclp_spark.lists.names import EVERYTHING
from cclp_spark.lists.reasons import ENTRY, NUMBER_OF, Fact
from cclp_spark.lists.settings import stored_name
from cclp_spark.store.parts import SEQUENCES
from cclp_spark.store.queries import Queries
from cclp_spark.store.sequences import statistics
from cclp_spark.store.snapshot import Snapshot


@dataclass(frozen=True)
class Popular(ServedGoal):
    asker, needs, has_pages = "group", (SEQUENCES,), False


def popular_lists(snapshot: Snapshot, spec: ListSpec) -> Iterator[tuple[Listing, Entries]]:
    """Each group's long list holds all its eligible items, scored by their share of its recent events or its links."""
    size, by = snapshot.dimensions.items, spec.rules.own.by
    values = (
        values_of(snapshot.store, stored_name("group", by)) if by else pa.repeat(EVERYTHING, size)
    ).dictionary_encode()
    group, count = values.indices.fill_null(-1).to_numpy(), len(values.dictionary)
    trend = statistics(snapshot)[sq.LATELY] if snapshot.dimensions.has_ratings else snapshot.degree
    nodes = np.flatnonzero((group >= 0) & Eligibility(snapshot, spec.rules).eligible)
    nodes, rows = nodes[np.lexsort((-trend[nodes], group[nodes]))], np.zeros(len(nodes), ENTRY)
    rows["other"], rows["fact"] = nodes, NUMBER_OF[Fact.POPULAR]
    rows["score"] = trend[nodes] / np.bincount(group[nodes], trend[nodes], count).clip(1e-30)[group[nodes]]
    none, names = (
        Graph(np.zeros(count + 1, np.int64), np.empty(0, np.int32)),
        pa.record_batch({"group": values.dictionary}),
    )
    queries = Queries(np.arange(count, dtype=np.int32), SparseRows(*none, np.empty(0)), none, rows=names)
    offsets = offsets_of(np.bincount(group[nodes], minlength=count))
    yield Listing(snapshot, queries, spec, None), Entries(queries.ids, offsets, rows, np.zeros(count))
