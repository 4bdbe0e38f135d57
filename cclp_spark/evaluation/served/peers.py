"""What a shop would serve without this product. Each peer yields one ranking for each of its settings."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cclp_spark.evaluation.served.events import Log
from cclp_spark.graph.dimensions import ANY_KIND, BASKET
from cclp_spark.kernels.events import MOST_KINDS
from cclp_spark.kernels.sparse import unit_rows

Rows = Callable[[np.ndarray], sp.csr_array]
"""Scores above 0 for some queries' candidates."""
POPULAR = 200
FACTOR_POOL = 20_000


@dataclass(frozen=True)
class Given:
    past: Log
    target: int
    kind_weights: tuple[float, ...]
    fitted: pd.DataFrame
    """What MLlib learned from the same past. Columns: peer, setting, node, others, values."""

    @property
    def wanted_kinds(self) -> int:
        return self.target or ANY_KIND


def trending(given: Given) -> Iterator[Rows]:
    for half_life in (0.03, np.inf, 0.1, 0.01):
        popularity = given.past.popularity(half_life, given.wanted_kinds)
        popularity[np.argsort(-popularity, kind="stable")[POPULAR:]] = 0
        yield partial(_same_for_all, sp.csr_array(popularity[None]))


def neighbours(given: Given) -> Iterator[Rows]:
    """Common users, heavy ones counting less, over the candidate's users to a power."""
    seen = given.past.incidence("user")
    by_item, discounted = seen.T.tocsr(), seen * (1 / np.sqrt(seen.sum(axis=1)))[:, None]
    for power in (0, 0.25, 0.5):
        yield partial(_product, by_item, (discounted * (given.past.users + 5) ** -power).tocsr())


def covisitation(given: Given) -> Iterator[Rows]:
    """Steps within a window, in both directions, by kind, fading with age, and weighted by what is popular now."""
    lately, weightings = given.past.popularity(0.03, given.wanted_kinds) + 0.1, [np.ones(MOST_KINDS)]
    if len(given.kind_weights) > 1:
        is_wanted = given.wanted_kinds >> np.arange(MOST_KINDS) & 1
        weightings += [np.resize(given.kind_weights, MOST_KINDS), 1 + 9.0 * is_wanted, 1 + 99.0 * is_wanted]
    for weights, half_life in itertools.product(np.unique(weightings, axis=0), (np.inf, 0.2)):
        ahead, behind = given.past.follows(half_life, weights)
        for backward, power in itertools.product((0.3, 1), (0, 0.3)):
            yield ((ahead + backward * behind) * lately**power).tocsr().__getitem__


def als(given: Given) -> Iterator[Rows]:
    """MLlib's factors, compared by cosine and by inner product."""
    pool = np.argsort(-given.past.users, kind="stable")[:FACTOR_POOL]
    for _, rows in given.fitted.query("peer == 'als'").groupby("setting"):
        factors = np.zeros((given.past.size, len(rows["values"].iloc[0])), np.float32)
        factors[rows["node"]] = np.stack(rows["values"])
        for vectors in (unit_rows(factors), factors):
            yield partial(_nearest, vectors, pool)


def common_baskets(given: Given) -> Iterator[Rows]:
    baskets = given.past.incidence("basket")
    yield partial(_product, baskets.T.tocsr(), baskets)


def lift(given: Given) -> Iterator[Rows]:
    """Common baskets over the candidate's baskets, for pairs with enough of them."""
    baskets = given.past.incidence("basket")
    for least in (2, 5, 20):
        yield partial(_lift, baskets.T.tocsr(), baskets, least)


def fp_growth(given: Given) -> Iterator[Rows]:
    """MLlib's association rules with one item on the left, by confidence."""
    rules = given.fitted.query("peer == 'fp_growth'").explode(["others", "values"])
    ends = rules["node"].to_numpy(int), rules["others"].to_numpy(int)
    yield sp.csr_array((rules["values"].to_numpy(float), ends), (given.past.size,) * 2).__getitem__


def peers_for(target: int) -> dict[str, Callable[[Given], Iterator[Rows]]]:
    own = (common_baskets, lift, fp_growth) if target == BASKET else (neighbours, covisitation, als)
    return {peer.__name__: peer for peer in (trending, *own)}


def _same_for_all(row: sp.csr_array, queries: np.ndarray) -> sp.csr_array:
    return row[np.zeros(len(queries), int)]


def _product(left: sp.csr_array, right: sp.csr_array, queries: np.ndarray) -> sp.csr_array:
    return left[queries] @ right


def _lift(by_item: sp.csr_array, baskets: sp.csr_array, least: int, queries: np.ndarray) -> sp.csr_array:
    both = by_item[queries] @ baskets
    both.data *= (both.data >= least) / np.diff(by_item.indptr)[both.indices]
    return both


def _nearest(vectors: np.ndarray, pool: np.ndarray, queries: np.ndarray) -> sp.csr_array:
    scores = (vectors[queries] @ vectors[pool].T).ravel()
    offsets = np.arange(len(queries) + 1) * len(pool)
    return sp.csr_array((scores, np.tile(pool, len(queries)), offsets), (len(queries), len(vectors)))
