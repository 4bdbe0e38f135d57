"""The graph store as a worker sees it: one snapshot at a time, as memory-mapped arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.graph import traffic
from cclp_spark.graph.bounds import FULL_EFFORT_ITEMS, Bounds, tiers_by
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.histories import BINS, PERIODS
from cclp_spark.kernels.sparse import adjacency
from cclp_spark.store.features import FeatureArrays
from cclp_spark.store.parts import Part
from cclp_spark.store.unpacking import Unpacker, mapped

BINS_PER_PERIOD = BINS // PERIODS
Result = TypeVar("Result")


class TwoHopSums(NamedTuple):
    keys: np.ndarray  # src * items + dst, with src < dst, in order
    sums: np.ndarray  # [key]: common neighbours, Adamic-Adar and resource allocation, in fixed point


@dataclass(frozen=True)
class OpenStore:
    dimensions: Dimensions
    unpacker: Unpacker

    def snapshot(self, number: int = 0) -> Snapshot:
        return Snapshot(self, number)

    @property
    def features(self) -> FeatureArrays:
        return FeatureArrays(self.dimensions, self.unpacker)


@dataclass(frozen=True)
class Snapshot:
    """One state of the data. Nothing here but labels and `later` depends on what came after it."""

    store: OpenStore
    number: int
    rows: pa.RecordBatch | None = None
    """What is read for a query alone is not shipped to every executor. It arrives here, as a task's input."""
    memo: dict[Any, Any] = field(default_factory=dict, compare=False)

    def for_queries(self, rows: pa.RecordBatch) -> Snapshot:
        return Snapshot(self.store, self.number, rows.sort_by("node"))

    def for_nodes(self, nodes: np.ndarray) -> list[Snapshot]:
        return self.by_tier(pa.record_batch({"node": np.unique(nodes).astype(np.int32)}))

    def by_tier(self, rows: pa.RecordBatch) -> list[Snapshot]:
        tiers = self.tiers[rows["node"].to_numpy()]
        return [self.for_queries(rows.filter(tiers == tier)) for tier in np.unique(tiers)]

    def only(self, kept: np.ndarray) -> Snapshot:
        """For the queries marked in `kept`."""
        assert self.rows is not None
        return self if kept.all() else self.for_queries(self.rows.filter(kept))

    def has_column(self, name: str) -> bool:
        return self.rows is not None and name in self.rows.schema.names

    def column(self, name: str) -> pa.Array:
        assert self.rows is not None, "the snapshot was given no queries"
        return self.rows[name]

    @cached_property
    def queries(self) -> np.ndarray:
        return np.array(self.column("node"))

    @property
    def dimensions(self) -> Dimensions:
        return self.store.dimensions

    @property
    def tier(self) -> int:
        """That of its queries, which are all of one."""
        return int(self.tiers[self.queries[0]]) if len(self.queries) else 0

    @property
    def bounds(self) -> Bounds:
        return self.dimensions.tiers[self.tier]

    @property
    @mapped
    def tiers(self) -> np.ndarray:
        if self.dimensions.effort is None or self.dimensions.items <= FULL_EFFORT_ITEMS:
            return np.zeros(self.dimensions.items, np.int8)
        return tiers_by(self.popularity)

    @property
    def no_links(self) -> Graph:
        """For a search that should bar nothing but the query itself."""
        return Graph(np.zeros(self.dimensions.items + 1, np.int64), np.empty(0, np.int32))

    @property
    def unpacker(self) -> Unpacker:
        return self.store.unpacker.of_snapshot(self.number)

    @property
    def later(self) -> Snapshot:
        """The snapshot whose new links are this one's labels."""
        return self.store.snapshot(dict(self.dimensions.training_splits)[self.number])

    @property
    @mapped
    def graph(self) -> Graph:
        return adjacency(self._link_batches, self.dimensions.items)

    @property
    def known(self) -> Graph:
        """The links that need no predicting: in a directed graph, those that lead out."""
        return Graph(*self.outgoing[:2]) if self.dimensions.directed else self.graph

    @property
    @mapped
    def outgoing(self) -> SparseRows:
        """With their weights. Only a directed or weighted graph has these."""
        return self._arcs("src", "dst")

    @property
    @mapped
    def incoming(self) -> SparseRows:
        return self._arcs("dst", "src")

    @property
    def degree(self) -> np.ndarray:
        return self._vector(Part.STRUCTURE, "degree")

    @property
    def triangles(self) -> np.ndarray:
        return self._vector(Part.STRUCTURE, "triangles")

    @property
    def row_group(self) -> np.ndarray:
        return self._vector(Part.COMMUNITIES, "row_group")

    @property
    def column_group(self) -> np.ndarray:
        return self._vector(Part.COMMUNITIES, "column_group")

    @property
    def density(self) -> np.ndarray:
        """[row group, column group]"""
        return self._vector(Part.COMMUNITIES, "density")

    @property
    def two_hop(self) -> TwoHopSums | None:
        """GraphFrames' common-neighbour sums, if it ran."""
        return self._two_hop() if Part.TWO_HOP in self.unpacker.files else None

    @property
    @mapped
    def cutoff(self) -> np.ndarray:
        """The strength that a partner must beat to be chosen by each item; 0 while it has room."""
        cutoff, part = np.zeros(self.dimensions.items), Part.CUTOFFS if self.dimensions.large else Part.PARTNERS
        for batch in self.unpacker.batches(part, "node", f"cutoff_{self.number}"):
            cutoff[batch["node"].to_numpy()] = batch[f"cutoff_{self.number}"].to_numpy()
        return cutoff

    @property
    @mapped
    def viewers(self) -> np.ndarray:
        """[item, span]: its users in the latest 2, 5 and 10% of the ratings, and in all of them."""
        so_far = self.store.unpacker.vector(Part.VIEWERS, "by_epoch")[:, : BINS - BINS_PER_PERIOD * self.number]
        return traffic.recent_users(so_far)

    @property
    def users(self) -> int:
        return int(self.store.unpacker.vector(Part.VIEWERS, "users")[PERIODS - 1 - self.number])

    @property
    @mapped
    def popularity(self) -> np.ndarray:
        """Degree, or with ratings the users of each item, recent ones counting for more."""
        if not self.dimensions.has_ratings:
            return self.degree
        return traffic.popularity(self.viewers, self.dimensions.in_time_order)

    @property
    @mapped
    def by_popularity(self) -> np.ndarray:
        return np.argsort(-self.popularity, kind="stable").astype(np.int32)

    def _vector(self, part: Part, name: str) -> np.ndarray:
        return self.store.unpacker.vector(part, name)[self.number]

    def _arcs(self, start: str, end: str) -> SparseRows:
        ends, weights, size = [np.empty((2, 0), np.int32)], [np.empty(0, np.float32)], self.dimensions.items
        for batch in self.unpacker.batches(Part.ARCS, start, end, "snapshots", "weights"):
            own = batch.filter(batch["snapshots"].to_numpy() >> self.number & 1 == 1)
            place = self.number if self.dimensions.weighted and self.dimensions.in_time_order else 0
            for way in ((start, end), (end, start))[: 1 if self.dimensions.directed else 2]:
                ends.append(np.array([own[name] for name in way], np.int32))
                weights.append(pc.list_element(own["weights"], place).to_numpy())
        first, second = np.hstack(ends)
        order = np.lexsort((second, first))
        return SparseRows(offsets_of(np.bincount(first, minlength=size)), second[order], np.concatenate(weights)[order])

    def _link_batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for batch in self.unpacker.batches(Part.LINKS, "src", "dst", "snapshots"):
            kept = batch["snapshots"].to_numpy() >> self.number & 1 == 1
            yield batch["src"].to_numpy()[kept], batch["dst"].to_numpy()[kept]

    @mapped
    def _two_hop(self) -> TwoHopSums:
        columns = ("snapshot", "src", "dst", "common", "adamic_adar", "resource_allocation")
        found = [np.empty((0, len(columns)), np.int64)]
        for batch in self.unpacker.batches(Part.TWO_HOP, *columns):
            own = batch["snapshot"].to_numpy() == self.number
            found.append(np.column_stack([batch[column].to_numpy()[own] for column in columns]))
        rows = np.concatenate(found)
        keys = rows[:, 1] * self.dimensions.items + rows[:, 2]
        order = np.argsort(keys)
        return TwoHopSums(keys[order], rows[order, 3:])


def per_batch(build: Callable[[Snapshot], Result]) -> Callable[[Snapshot], Result]:
    """Compute something of a snapshot's queries once, for all the sources, signals and lists that read it."""

    @wraps(build)
    def remembered(snapshot: Snapshot) -> Result:
        if build not in snapshot.memo:
            snapshot.memo[build] = build(snapshot)
        return snapshot.memo[build]

    return remembered
