"""What a block of signals is given, and what it declares."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows
from cclp_spark.kernels.rows import places_in
from cclp_spark.signals.settings import LocalLearningSettings
from cclp_spark.store.snapshot import Snapshot

Columns = dict[str, np.ndarray]


@dataclass
class Batch:
    """Pairs to be described as one snapshot sees them."""

    snapshot: Snapshot
    pairs: Pairs
    local_learning: LocalLearningSettings
    counts: Counter[str]
    """Where a block records work that the manifest reports."""

    @cached_property
    def left(self) -> np.ndarray:
        return self.pairs.left

    @property
    def right(self) -> np.ndarray:
        return self.pairs.candidates

    @cached_property
    def rows(self) -> np.ndarray:
        """The position of each pair's query among the snapshot's."""
        return np.searchsorted(self.snapshot.queries, self.left)

    def places_in(self, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Where each pair is in rows that go by the snapshot's queries, or -1."""
        numbered = self.pairs._replace(
            queries=np.searchsorted(self.snapshot.queries, self.pairs.queries).astype(np.int32)
        )
        return places_in(Graph(indptr, indices), numbered, self.snapshot.dimensions.items)

    def values_in(self, rows: SparseRows) -> np.ndarray:
        """Each pair's value in such rows, or 0."""
        return np.append(rows.values, np.float32(0))[self.places_in(rows.indptr, rows.indices)]

    def at_ends(self, name: str, per_item: np.ndarray) -> Columns:
        return {f"item_{name}": per_item[self.left], f"candidate_{name}": per_item[self.right]}


@dataclass(frozen=True)
class Block:
    name: str
    signals: tuple[str, ...]
    compute: Callable[[Batch], Columns]
    """A column for each of `signals`; NaN where one is missing."""
    applies: Callable[[Dimensions], bool] = lambda _: True
    affordable: Callable[[Snapshot], bool] = lambda _: True
    """Whether the budget of the snapshot's queries covers it. Otherwise its signals are missing."""


def ends(name: str) -> tuple[str, str]:
    """The names of the columns of `Batch.at_ends`."""
    return f"item_{name}", f"candidate_{name}"
