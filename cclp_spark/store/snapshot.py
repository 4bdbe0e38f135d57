"""The graph store as a worker sees it: one snapshot at a time, as memory-mapped arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.graph.dimensions import (
    BINS_PER_PERIOD,
    FULL_EFFORT_ITEMS,
    Bounds,
    Dimensions,
    popularity,
    recent_users,
    tiers_by,
)
from cclp_spark.graph.packing import binary_rows
from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.histories import BINS, PERIODS
from cclp_spark.kernels.sparse import adjacency
from cclp_spark.store.features import FeatureArrays
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import Unpacker, in_node_order, mapped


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

    def texts(self, column: str) -> pa.Array:
        """Each node's `item`, which is its id, or its `title`. One with no title goes by its id."""
        offsets, letters = map(pa.py_buffer, self._texts(column))
        return pa.LargeStringArray.from_buffers(self.dimensions.items, offsets, letters)

    @mapped
    def _texts(self, column: str) -> Graph:
        pieces = [
            (batch["node"].to_numpy(), binary_rows(pc.coalesce(batch[column], batch["item"]), np.uint8))
            for batch in self.unpacker.items("node", *{"item", column})
        ]
        return in_node_order(pieces, self.dimensions.items, np.uint8)


@dataclass(frozen=True)
class Snapshot:
    """One state of the data. Nothing here but labels and `later` depends on what came after it."""

    store: OpenStore
    number: int

    @property
    def dimensions(self) -> Dimensions:
        return self.store.dimensions

    def bounds(self, tier: int) -> Bounds:
        return self.dimensions.tiers[tier]

    def has(self, table: StoreTable) -> bool:
        return table in self.unpacker.files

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
        """Empty if no list needed it."""
        return adjacency(self._link_batches, self.dimensions.items) if self.has(StoreTable.LINKS) else self.no_links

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
    @mapped
    def degree(self) -> np.ndarray:
        return np.diff(self.graph.indptr)

    @property
    def triangles(self) -> np.ndarray:
        return self._vector(StoreTable.STRUCTURE, "triangles")

    @property
    def row_group(self) -> np.ndarray:
        return self._vector(StoreTable.COMMUNITIES, "row_group")

    @property
    def column_group(self) -> np.ndarray:
        return self._vector(StoreTable.COMMUNITIES, "column_group")

    @property
    def density(self) -> np.ndarray:
        """[row group, column group]"""
        return self._vector(StoreTable.COMMUNITIES, "density")

    @property
    def two_hop(self) -> TwoHopSums | None:
        """GraphFrames' common-neighbour sums, if it ran."""
        return self._two_hop() if self.has(StoreTable.TWO_HOP) else None

    @property
    @mapped
    def cutoff(self) -> np.ndarray:
        """The strength that a partner must beat to be chosen by each item; 0 while it has room."""
        cutoff = np.zeros(self.dimensions.items)
        for batch in self.unpacker.batches(StoreTable.CUTOFFS, "node", f"cutoff_{self.number}"):
            cutoff[batch["node"].to_numpy()] = batch[f"cutoff_{self.number}"].to_numpy()
        return cutoff

    @property
    @mapped
    def viewers(self) -> np.ndarray:
        """[item, span]: its users in the latest 2, 5 and 10% of the ratings, and in all of them."""
        so_far = self.store.unpacker.vector(StoreTable.VIEWERS, "by_epoch")[:, : BINS - BINS_PER_PERIOD * self.number]
        return recent_users(so_far)

    @property
    def users(self) -> int:
        return int(self.store.unpacker.vector(StoreTable.VIEWERS, "users")[PERIODS - 1 - self.number])

    @property
    @mapped
    def popularity(self) -> np.ndarray:
        """Degree, or with ratings the users of each item, recent ones counting for more."""
        if not self.dimensions.has_ratings:
            return self.degree
        return popularity(self.viewers, self.dimensions.in_time_order)

    @property
    @mapped
    def by_popularity(self) -> np.ndarray:
        return np.argsort(-self.popularity, kind="stable").astype(np.int32)

    def _vector(self, table: StoreTable, name: str) -> np.ndarray:
        return self.store.unpacker.vector(table, name)[self.number]

    def _arcs(self, start: str, end: str) -> SparseRows:
        ends, weights, size = [np.empty((2, 0), np.int32)], [np.empty(0, np.float32)], self.dimensions.items
        for batch in self.unpacker.batches(StoreTable.ARCS, start, end, "snapshots", "weights"):
            own = batch.filter(batch["snapshots"].to_numpy() >> self.number & 1 == 1)
            place = self.number if self.dimensions.weighted and self.dimensions.in_time_order else 0
            for way in ((start, end), (end, start))[: 1 if self.dimensions.directed else 2]:
                ends.append(np.array([own[name] for name in way], np.int32))
                weights.append(pc.list_element(own["weights"], place).to_numpy())
        first, second = np.hstack(ends)
        order = np.lexsort((second, first))
        return SparseRows(offsets_of(np.bincount(first, minlength=size)), second[order], np.concatenate(weights)[order])

    def _link_batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for batch in self.unpacker.batches(StoreTable.LINKS, "src", "dst", "snapshots"):
            kept = batch["snapshots"].to_numpy() >> self.number & 1 == 1
            yield batch["src"].to_numpy()[kept], batch["dst"].to_numpy()[kept]

    @mapped
    def _two_hop(self) -> TwoHopSums:
        columns = ("snapshot", "src", "dst", "common", "adamic_adar", "resource_allocation")
        found = [np.empty((0, len(columns)), np.int64)]
        for batch in self.unpacker.batches(StoreTable.TWO_HOP, *columns):
            own = batch["snapshot"].to_numpy() == self.number
            found.append(np.column_stack([batch[column].to_numpy()[own] for column in columns]))
        rows = np.concatenate(found)
        keys = rows[:, 1] * self.dimensions.items + rows[:, 2]
        order = np.argsort(keys)
        return TwoHopSums(keys[order], rows[order, 3:])
