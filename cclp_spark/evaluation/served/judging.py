"""Tuning the peers, and measuring every method's lists on the held-out steps. All of it runs in one task."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.stats import rankdata

from cclp_spark.evaluation.served.events import Log
from cclp_spark.evaluation.served.peers import Given, Rows, peers_for, trending
from cclp_spark.kernels.arrays import Graph, SparseRows, uniform
from cclp_spark.kernels.selection import best_listed, fuse
from cclp_spark.ranking import metrics
from cclp_spark.store.queries import Queries

Json = dict[str, Any]
TUNING, TEST = 1, 2  # periods
USER_BUCKETS = (0, 5, 20, 100)
QUERIES_AT_ONCE = 500


@dataclass(frozen=True)
class Test:
    """A priority sample of the items that led somewhere, with their steps."""

    queries: np.ndarray
    steps: sp.csr_array
    weights: np.ndarray  # its steps over its chance of being drawn

    @staticmethod
    def of(steps: sp.csr_array, limit: int, seed: int) -> Test:
        totals = steps.sum(axis=1)
        asked = np.flatnonzero(totals)
        priority = uniform(seed, -105, asked) / totals[asked]
        threshold = np.sort(priority)[limit] if len(asked) > limit else np.inf
        queries = asked[priority < threshold]
        return Test(queries.astype(np.int32), steps[queries], np.maximum(totals[queries], 1 / threshold))

    def shares(self, lists: np.ndarray) -> np.ndarray:
        """[query, place]: the share of its steps that lead there."""
        rows = np.repeat(np.arange(len(lists)), lists.shape[1])
        steps = np.asarray(self.steps[rows, lists.ravel().clip(0)]).reshape(lists.shape)
        return steps * (lists >= 0) / self.steps.sum(axis=1)[:, None]


def judge(
    log: Log,
    given: dict[int, Given],
    product: dict[str, pd.DataFrame],
    top_k: int,
    limit: int,
    seed: int,
    even: bool = False,
) -> Json | None:
    """`given` goes by the period that it lacks, and `product` holds node, other and rank. None if no step was taken.

    If `even`, each step counts for one over the steps that end at its second item.
    """
    taken = [log.steps(given[TEST].target, period) for period in (TUNING, TEST)]
    tuning, test = (
        Test.of((own * (1 / own.sum(axis=0).clip(1))).tocsr() if even else own, limit, seed) for own in taken
    )
    if not len(test.queries):
        return None
    lists = {name: as_matrix(rows, test.queries, top_k) for name, rows in product.items()}
    for name, peer in (peers := peers_for(given[TEST].target)).items():
        tried = _filled(peer(given[TUNING]), given[TUNING], tuning.queries, top_k) if len(tuning.queries) else ()
        best = int(np.argmax([tuning.shares(own).sum(axis=1) @ tuning.weights for own in tried] or [0]))
        chosen = itertools.islice(peer(given[TEST]), best, best + 1)
        lists[name] = next(_filled(chosen, given[TEST], test.queries, top_k))
    return compared(test, lists, given[TEST].past.users, peers)


def compared(
    test: Test, lists: dict[str, np.ndarray], users: np.ndarray, peers: Collection[str], sizes: np.ndarray | None = None
) -> Json:
    """Each method's figures, the best first, and the lead of `default` over each. `sizes` splits the queries."""
    sizes = users[test.queries] if sizes is None else sizes
    methods = {name: _figures(test, own, users, sizes) for name, own in lists.items()}
    methods = dict(sorted(methods.items(), key=lambda method: -method[1]["hit_rate"]["mean"]))
    hits = {name: test.shares(own).sum(axis=1) for name, own in lists.items()}
    leads = {name: _estimate(hits["default"] - hits[name], test.weights) for name in methods if name != "default"}
    return {
        "steps": round(test.weights.sum()),
        "queries": len(test.queries),
        "methods": methods,
        "leads": leads,
        "best_peer": next(name for name in methods if name in peers),
    }


def _filled(rankings: Iterator[Rows], given: Given, queries: np.ndarray, top_k: int) -> Iterator[np.ndarray]:
    """Each ranking's lists, with short ones filled from what is popular now."""
    size = given.past.size
    popular = best_of(next(trending(given)), queries, size, 2 * top_k)
    for rows in rankings:
        proposed = np.hstack([best_of(rows, queries, size, top_k), popular])
        yield fuse(proposed, 0.5 ** np.linspace(0, 1000, proposed.shape[1]), size, top_k)[0]


def best_of(rows: Rows, queries: np.ndarray, size: int, width: int, known: sp.csr_array | None = None) -> np.ndarray:
    known = sp.csr_array((size, size)) if known is None else known
    barred, best = Graph(known.indptr.astype(np.int64), known.indices.astype(np.int32)), []
    for some in np.split(queries, range(QUERIES_AT_ONCE, len(queries), QUERIES_AT_ONCE)):
        scores = rows(some)
        arrays = scores.indptr.astype(np.int64), scores.indices.astype(np.int32), scores.data.astype(np.float32)
        best.append(best_listed(Queries.of_items(some).excluding(barred).excluded, size, SparseRows(*arrays), width))
    return np.vstack(best)


def as_matrix(rows: pd.DataFrame, queries: np.ndarray, top_k: int) -> np.ndarray:
    lists, rows = np.full((len(queries), top_k), -1), rows[rows["node"].isin(queries) & (rows["rank"] <= top_k)]
    lists[np.searchsorted(queries, rows["node"]), rows["rank"] - 1] = rows["other"]
    return lists


def _figures(test: Test, lists: np.ndarray, users: np.ndarray, sizes: np.ndarray) -> Json:
    """Popularity bias is the mean percentile, by users, of what is shown. Exposure is that of the most listed item."""
    shares, listed, weights = test.shares(lists), lists >= 0, test.weights
    hits, percentile = shares.sum(axis=1), rankdata(users) / len(users)
    bucket = np.searchsorted(USER_BUCKETS, sizes, side="right") - 1
    return {
        "hit_rate": _estimate(hits, weights),
        "ndcg": _estimate(shares @ (1 / np.log2(2 + np.arange(lists.shape[1]))), weights),
        "coverage": len(np.unique(lists[listed])) / len(users),
        "exposure": float(
            np.bincount(lists[listed], np.repeat(weights, listed.sum(axis=1))).max(initial=0) / weights.sum()
        ),
        "popularity": _estimate((percentile[lists] * listed).sum(axis=1) / listed.sum(axis=1).clip(1), weights),
        "by_users": {
            str(USER_BUCKETS[number]): _estimate(hits[bucket == number], weights[bucket == number])
            for number in np.unique(bucket)
        },
    }


def _estimate(values: np.ndarray, weights: np.ndarray) -> Json:
    mean, low, high = metrics.mean_interval(values, weights)
    return {"mean": mean, "low": low, "high": high, "queries": len(values)}
