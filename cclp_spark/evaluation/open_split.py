"""One split as a task sees it: the truth, the known graph, and the training lists that its snapshots hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cclp_spark.evaluation.baselines.supervised_walk import WeightedWalk
from cclp_spark.evaluation.measures import QueryLists
from cclp_spark.evaluation.protocols import PaperSplit, Split
from cclp_spark.lists.link_goals import NEW_LINKS
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import list_spec
from cclp_spark.signals.registry import PAPER, SignalSet
from cclp_spark.store.queries import by_tier
from cclp_spark.store.snapshot import OpenStore, Snapshot
from cclp_spark.store.tables import StoreHandle
from cclp_spark.store.unpacking import mapped

CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class SplitHandle:
    """What a task carries."""

    split: Split
    whole: StoreHandle
    training: StoreHandle | None
    """The store of the training data. Methods that need no more than the known graph run without one."""
    settings: ListsSettings

    @property
    def has_coviews(self) -> bool:
        return self.training is not None and self.training.dimensions.has_ratings


class OpenSplit:
    def __init__(self, handle: SplitHandle) -> None:
        self.handle, self.split, self.settings = handle, handle.split, handle.settings
        self._whole = handle.whole.open()
        self.size = self._whole.dimensions.items

    @cached_property
    def store(self) -> OpenStore:
        assert self.handle.training is not None
        return self.handle.training.open()

    @cached_property
    def truth(self) -> csr_array:
        """Every link, the test's too. No method may read it."""
        return adjacency(self._whole.snapshot())

    @cached_property
    def true_triangles(self) -> np.ndarray:
        return self._whole.snapshot().triangles

    @cached_property
    def graph(self) -> csr_array:
        return adjacency(self.store.snapshot()) if self.handle.training else self.split.known_graph(self.truth)

    @cached_property
    def features(self) -> csr_array:
        return self._whole.features.matrix(self._whole.features.raw)

    @cached_property
    def profiles(self) -> csr_array:
        return self._whole.features.matrix(self._whole.features.profiles)

    @cached_property
    def walk(self) -> WeightedWalk:
        return WeightedWalk.over(self.graph, self.profiles)

    @property
    def paper_signals(self) -> SignalSet:
        return SignalSet(PAPER, self.settings.local_learning)

    def reached(self, reading: str, snapshot: Snapshot, lists: QueryLists) -> np.ndarray:
        """The pairs whose signals are computed: all in a short list, else the candidates of a night's run."""
        if reading in (*PaperSplit.readings, "hard"):
            return np.ones(len(lists.items), bool)
        links = list_spec(LINKS, NEW_LINKS, self.settings, snapshot.dimensions)
        listed, order = np.zeros((len(lists.queries), self.size), bool), np.argsort(lists.queries)
        for queries in by_tier(snapshot, lists.queries):
            drawn = links.candidates(snapshot, queries).pairs
            listed[order[np.searchsorted(lists.queries, drawn.left, sorter=order)], drawn.candidates] = True
        return lists.pick(listed)

    def training_lists(self, reading: str, limit: int) -> Iterator[tuple[Snapshot, csr_array, QueryLists]]:
        """About `limit` training lists, each with the snapshot that lacks its positives. Early snapshots go first."""
        for number, later in self.store.dimensions.training_splits:
            snapshot = self.store.snapshot(number)
            before, after = adjacency(snapshot), adjacency(self.store.snapshot(later))
            for queries in batches(self.split.training_queries(before, after, number), self.size):
                lists = self.split.training_lists(reading, self.truth, before, after, queries)
                if len(lists.queries):
                    yield snapshot, before, lists
                if (limit := limit - len(lists.queries)) <= 0:
                    return


def adjacency(snapshot: Snapshot) -> csr_array:
    (indptr, indices), size = snapshot.graph, snapshot.dimensions.items
    ones = _ones(snapshot)
    return csr_array((ones, indices, indptr.astype(np.int32) if len(indices) < 2**31 else indptr), (size, size))


@mapped
def _ones(snapshot: Snapshot) -> np.ndarray:
    return np.ones(len(snapshot.graph.indices))


def batches(queries: np.ndarray, items: int) -> list[np.ndarray]:
    """Cut so that a batch's scores for every item are small, whatever the number of tasks."""
    size = min(max(CELLS_AT_ONCE // items, 1), 50)
    return [queries[start : start + size] for start in range(0, len(queries), size)]
