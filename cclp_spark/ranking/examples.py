"""Training examples, in lists of pairs with their signals and labels: what rankers learn from and are judged on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from cclp_spark.kernels.arrays import Pairs, offsets_of, uniform
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import StoreTable

TRAIN, TUNE, REPORT = range(3)
ROLE_ENDS = (0.75, 0.85)  # as shares of the nodes
MOST_POSITIVES, MOST_NEGATIVES = 16, 32


@dataclass(frozen=True)
class Examples:
    # One entry per list.
    snapshot: np.ndarray
    query: np.ndarray
    length: np.ndarray
    relevant: np.ndarray  # its positives, or their gains, listed or not
    weight: np.ndarray
    degree: np.ndarray  # without a graph of items, that in the graph of users and items
    triangles: np.ndarray  # -1 where they were not counted
    # One entry per pair.
    candidate: np.ndarray
    gain: np.ndarray  # 0 for a negative
    signals: np.ndarray

    def __len__(self) -> int:
        return len(self.query)

    @cached_property
    def offsets(self) -> np.ndarray:
        return offsets_of(self.length)

    @cached_property
    def owner(self) -> np.ndarray:
        """The list of each pair."""
        return np.repeat(np.arange(len(self)), self.length)

    @property
    def positive(self) -> np.ndarray:
        return self.gain > 0

    @staticmethod
    def of(snapshot: Snapshot, pairs: Pairs, gain: np.ndarray, relevant: np.ndarray, signals: np.ndarray) -> Examples:
        queries = pairs.queries
        degree = snapshot.degree if snapshot.has(StoreTable.LINKS) else snapshot.viewers[:, -1]
        triangles = snapshot.triangles[queries] if snapshot.has(StoreTable.STRUCTURE) else np.full(len(queries), -1)
        about = relevant, np.ones(len(queries)), degree[queries], triangles
        lists = np.full(len(queries), snapshot.number), queries, np.diff(pairs.offsets)
        return Examples(*lists, *about, pairs.candidates, gain, signals)

    @staticmethod
    def none(signals: int) -> Examples:
        whole, real = np.empty(0, np.int64), np.empty(0, np.float32)
        return Examples(whole, whole, whole, real, real, whole, whole, whole, real, real.reshape(0, signals))

    @staticmethod
    def joined(pieces: Sequence[Examples]) -> Examples:
        """In the order of snapshot and query, however the pieces were cut."""
        whole = Examples(*(np.concatenate([getattr(piece, f.name) for piece in pieces]) for f in fields(Examples)))
        return whole.take(np.lexsort((whole.query, whole.snapshot)))

    def take(self, lists: np.ndarray) -> Examples:
        """The lists at these positions, or under this mask."""
        lists = np.arange(len(self))[lists]
        return self._select(lists, self.length[lists], entries_of(self.offsets, lists)[1])

    def where(self, kept: np.ndarray) -> Examples:
        """The same lists with only the pairs marked in `kept`."""
        return self._select(np.arange(len(self)), np.diff(offsets_of(kept)[self.offsets]), np.flatnonzero(kept))

    def for_fitting(self, seed: int) -> Examples:
        """The lists that hold both a positive and a negative, thinned."""
        pairs = Pairs(self.query, self.offsets, self.candidate)
        thin = self.where(thinned(pairs, self.snapshot[self.owner], self.gain, seed))
        positives = np.bincount(thin.owner, thin.positive, len(thin))
        return thin.take((positives > 0) & (positives < thin.length))

    def _select(self, lists: np.ndarray, length: np.ndarray, rows: np.ndarray) -> Examples:
        about = self.relevant[lists], self.weight[lists], self.degree[lists], self.triangles[lists]
        pairs = self.candidate[rows], self.gain[rows], self.signals[rows]
        return Examples(self.snapshot[lists], self.query[lists], length, *about, *pairs)


def role_of(nodes: np.ndarray, seed: int) -> np.ndarray:
    """Whether each node's lists train the ranker, choose its settings or report on it. The same in every snapshot."""
    return np.searchsorted(ROLE_ENDS, uniform(seed, -1, nodes), side="right")


def thinned(pairs: Pairs, snapshot: np.ndarray | int, gain: np.ndarray, seed: int) -> np.ndarray:
    """Which pairs to train on: a bounded draw of each list's positives, by gain, and an even one of its negatives."""
    draw, kept = uniform(seed, snapshot, pairs.left, pairs.candidates), np.zeros(len(gain), bool)
    for kind, limit in ((gain > 0, MOST_POSITIVES), (gain == 0, MOST_NEGATIVES)):
        rows, _ = first_of_each(pairs.offsets, np.where(kind, draw / np.where(gain > 0, gain, 1), np.inf), limit)
        kept[rows[kind[rows]]] = True
    return kept
