"""What a group of signals is given, and what it declares."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cclp_spark.graph.dimensions import Bounds, Dimensions
from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows
from cclp_spark.kernels.rows import places_in, row_maxima
from cclp_spark.signals.settings import LocalLearningSettings
from cclp_spark.store.parts import Part
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot

Columns = dict[str, np.ndarray]


@dataclass
class Batch:
    """Pairs of some queries, to be described as one snapshot sees them."""

    snapshot: Snapshot
    queries: Queries
    pairs: Pairs
    local_learning: LocalLearningSettings = field(default_factory=LocalLearningSettings)
    counts: Counter[str] = field(default_factory=Counter)
    """Where a group records work that the manifest reports."""

    @cached_property
    def left(self) -> np.ndarray:
        return self.pairs.left

    @property
    def right(self) -> np.ndarray:
        return self.pairs.candidates

    @property
    def bounds(self) -> Bounds:
        return self.snapshot.bounds(self.queries.tier)

    @cached_property
    def rows(self) -> np.ndarray:
        """The position of each pair's query."""
        return self.queries.numbered(self.pairs).left

    def places_in(self, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Where each pair is in rows that go by the queries, or -1."""
        return places_in(Graph(indptr, indices), self.queries.numbered(self.pairs), self.snapshot.dimensions.items)

    def values_in(self, rows: SparseRows) -> np.ndarray:
        """Each pair's value in such rows, or 0."""
        return np.append(rows.values, np.float32(0))[self.places_in(rows.indptr, rows.indices)]

    def best_in(self, rows: SparseRows) -> np.ndarray:
        """For each pair, the highest value in its query's row."""
        return row_maxima(rows.indptr, rows.values)[self.rows]

    def at_ends(self, name: str, per_item: np.ndarray) -> Columns:
        return {f"item_{name}": per_item[self.left], f"candidate_{name}": per_item[self.right]}


@dataclass(frozen=True)
class SignalGroup:
    name: str
    signals: tuple[str, ...]
    compute: Callable[[Batch], Columns]
    """A column for each of `signals`; NaN where one is missing."""
    needs: tuple[Part, ...] = ()
    applies: Callable[[Dimensions], bool] = lambda _: True
    affordable: Callable[[Batch], bool] = lambda _: True
    """Whether the budget of the batch's queries covers it. Otherwise its signals are missing."""


def ends(name: str) -> tuple[str, str]:
    """The names of the columns of `Batch.at_ends`."""
    return f"item_{name}", f"candidate_{name}"


def with_features(dimensions: Dimensions) -> bool:
    return dimensions.has_features
