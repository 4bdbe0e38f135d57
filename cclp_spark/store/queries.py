"""Who asks for lists: items, baskets or users."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa

from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, offsets_of
from cclp_spark.kernels.sparse import entries_of, rows_at
from cclp_spark.store.snapshot import Snapshot

Build = TypeVar("Build", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Queries:
    """A batch of queries that all have the same budget. An item is the query whose one seed is itself."""

    ids: np.ndarray
    """In rising order. An item's is its node."""
    seeds: SparseRows
    """For each, the items that it starts from, and their weights."""
    excluded: Graph
    """For each, the items that its list may not hold."""
    tier: int = 0
    rows: pa.RecordBatch | None = None
    """What is read for a query alone is not shipped to every executor. It arrives here, as a task's input."""
    partners: SparseRows | None = None
    """By node, the co-view partners that arrived with them."""
    _computed: dict[Hashable, Any] = field(default_factory=dict)

    @staticmethod
    def of_items(nodes: np.ndarray, tier: int = 0, rows: pa.RecordBatch | None = None) -> Queries:
        own = Graph(np.arange(len(nodes) + 1), np.array(nodes, np.int32))
        return Queries(own.indices, SparseRows(*own, np.ones(len(nodes), np.float32)), own, tier, rows)

    def __len__(self) -> int:
        return len(self.ids)

    def column(self, name: str) -> pa.Array:
        assert self.rows is not None, "these queries came with no rows"
        return self.rows[name]

    def excluding(self, more: Graph) -> Queries:
        """`more` has a row for each id. What was computed of these queries is shared with the result."""
        offsets, entries = entries_of(more.indptr, self.ids)
        owner = np.repeat(np.tile(np.arange(len(self)), 2), np.r_[np.diff(self.excluded.indptr), np.diff(offsets)])
        nodes = np.r_[self.excluded.indices, more.indices[entries]][np.argsort(owner, kind="stable")]
        return replace(self, excluded=Graph(self.excluded.indptr + offsets, nodes))

    def only(self, kept: np.ndarray) -> Queries:
        """Those marked in `kept`."""
        if kept.all():
            return self
        places, rows = np.flatnonzero(kept), None if self.rows is None else self.rows.filter(kept)
        seeds, excluded = rows_at(self.seeds, places), rows_at(self.excluded, places)
        return Queries(self.ids[kept], seeds, excluded, self.tier, rows, self.partners)

    def numbered(self, pairs: Pairs) -> Pairs:
        """The same pairs, with each query's position here in place of its id."""
        return pairs._replace(queries=np.searchsorted(self.ids, pairs.queries).astype(np.int32))

    def pairs(self, best: np.ndarray) -> Pairs:
        """From a row of nodes for each query, padded with -1."""
        return Pairs(self.ids, offsets_of((best >= 0).sum(axis=1)), best[best >= 0])


def by_tier(snapshot: Snapshot, nodes: np.ndarray, partners: SparseRows | None = None) -> list[Queries]:
    """Any items as queries."""
    nodes = np.unique(nodes)
    tiers = snapshot.tiers[nodes]
    return [replace(Queries.of_items(nodes[tiers == tier], tier), partners=partners) for tier in np.unique(tiers)]


def per_batch(build: Build) -> Build:
    """Compute `build(snapshot, queries, ...)` once, for all the sources, signals and lists that read it."""

    @wraps(build)
    def remembered(snapshot: Snapshot, queries: Queries, *more: Hashable) -> Any:
        if (key := (build, snapshot.number, *more)) not in queries._computed:
            queries._computed[key] = build(snapshot, queries, *more)
        return queries._computed[key]

    return cast(Build, remembered)
