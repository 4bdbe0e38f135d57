"""From one method's scores for a batch of lists to its figures for each query."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cclp_spark.kernels.arrays import Pairs, offsets_of
from cclp_spark.ranking import metrics

METRICS = {
    "map_at_k": "MAP@{k}",
    "map": "MAP",
    "precision_at_k": "P@{k}",
    "recall_at_k": "R@{k}",
    "ndcg_at_k": "nDCG@{k}",
    "mrr": "MRR",
    "auc": "AUC",
}
CURVE_DEPTH = 20
_UNIT = 2**30  # sums across tasks are of integers, so that their order does not matter


@dataclass(frozen=True)
class QueryLists:
    """The items to rank for each query: list i is `offsets[i]:offsets[i + 1]` of `items` and `positive`."""

    queries: np.ndarray
    offsets: np.ndarray
    items: np.ndarray
    positive: np.ndarray

    @staticmethod
    def of(lists: list[tuple[int, np.ndarray, np.ndarray]]) -> QueryLists:
        """From (query, positives, negatives), if it has a positive. Items are sorted, so order gives nothing away."""
        lists = [
            (query, positives, np.sort(np.r_[positives, negatives]))
            for query, positives, negatives in lists
            if len(positives)
        ]
        return QueryLists(
            np.array([query for query, _, _ in lists], np.int64),
            np.cumsum([0, *(len(items) for _, _, items in lists)]),
            np.concatenate([np.zeros(0, np.int64), *(items for _, _, items in lists)]),
            np.concatenate([np.zeros(0, bool), *(np.isin(items, positives) for _, positives, items in lists)]),
        )

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.queries.astype(np.int32), self.offsets, self.items.astype(np.int32))

    @cached_property
    def rows(self) -> np.ndarray:
        """The number of each entry's list."""
        return self.pairs.lists

    @cached_property
    def relevant(self) -> np.ndarray:
        return np.bincount(self.rows[self.positive], minlength=len(self.queries))

    def where(self, kept: np.ndarray) -> QueryLists:
        return QueryLists(self.queries, offsets_of(kept)[self.offsets], self.items[kept], self.positive[kept])

    def pick(self, scores: np.ndarray) -> np.ndarray:
        """Each entry's cell of a matrix of queries x every item."""
        return scores[self.rows, self.items]


@dataclass(frozen=True)
class SplitTotals:
    """What is summed over a split's queries rather than kept for each."""

    curve: np.ndarray
    """Precision and recall at each depth."""
    missed: np.ndarray
    """For each item, minus the log of the chance that it is in nobody's top K."""

    def __add__(self, other: SplitTotals) -> SplitTotals:
        return SplitTotals(self.curve + other.curve, self.missed + other.missed)

    def mean_curve(self, lists: int) -> dict[str, list[float]]:
        return dict(zip(("precision", "recall"), (self.curve / _UNIT / lists).round(6).tolist(), strict=True))

    def coverage(self) -> float:
        """The share of the catalogue that is in at least one top K."""
        return float(np.mean(-np.expm1(-self.missed / _UNIT)))


@dataclass(frozen=True)
class MethodResult:
    """One method on some queries of a split."""

    queries: pd.DataFrame
    """node, degree, triangles, pairs, positives, and each of METRICS."""
    totals: SplitTotals
    samples: dict[int, list[tuple[int, bool]]]
    """For the split's first few queries: the best items, and whether each is a positive."""

    def __add__(self, other: MethodResult) -> MethodResult:
        queries = pd.concat([self.queries, other.queries])
        return MethodResult(queries, self.totals + other.totals, self.samples | other.samples)


def measure(lists: QueryLists, scores: np.ndarray, top_k: int, size: int) -> tuple[dict[str, np.ndarray], SplitTotals]:
    """Each of METRICS for each list, and their totals over a catalogue of `size` items."""
    scores = scores.astype(np.float32)  # equal sums, added in another order, tie again
    ranked, relevant = (lists.offsets, scores, lists.positive), lists.relevant
    precision, recall = metrics.precision_recall(*ranked, relevant, max(top_k, CURVE_DEPTH))
    values = {
        "map_at_k": metrics.average_precision(*ranked, relevant, top_k),
        "map": metrics.average_precision(*ranked, relevant),
        "precision_at_k": precision[:, top_k - 1],
        "recall_at_k": recall[:, top_k - 1],
        "ndcg_at_k": metrics.ndcg(*ranked, relevant, top_k),
        "mrr": metrics.reciprocal_rank(*ranked),
        "auc": metrics.auc(*ranked),
    }
    chance = metrics.top_chances(lists.offsets, scores, top_k)
    shown = np.flatnonzero(chance)
    missed = np.zeros(size, np.int64)
    np.add.at(missed, lists.items[shown], _whole(-np.log1p(-np.minimum(chance[shown], 1 - 1e-15))))
    return values, SplitTotals(_whole(np.array([precision, recall])).sum(axis=1), missed)


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values * _UNIT).astype(np.int64)
