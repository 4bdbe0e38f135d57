"""The test of a list for users: how much of each returning user's next visit it holds, beside tuned peers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, product

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cclp_spark.evaluation.served.events import Log, is_of
from cclp_spark.evaluation.served.judging import QUERIES_AT_ONCE, TEST, TUNING, Json, Test, as_matrix, compared
from cclp_spark.kernels.arrays import Graph, SparseRows, uniform
from cclp_spark.kernels.events import MOST_KINDS
from cclp_spark.kernels.selection import best_listed
from cclp_spark.lists.user_goal import NextVisit

POPULAR = 300


class Visits:
    """A sample of the users who came back in a period, with their pasts and their next visits."""

    def __init__(self, log: Log, period: int, goal: NextVisit, kinds: int, limit: int, seed: int) -> None:
        self.past, self.goal, later = log.before(period), goal, log.rows[log.rows["period"] == period]
        later = later[is_of(kinds, later["kind"]) & later["user"].isin(self.past.rows["user"])]
        had = pd.MultiIndex.from_frame(later[["user", "node"]]).isin(
            pd.MultiIndex.from_frame(self.past.rows[["user", "node"]])
        )
        later = later[~(had & goal.new_only | ~had & goal.again_only)]
        later = later[later["time"] == later.groupby("user")["time"].transform("min")].drop_duplicates(["user", "node"])
        users = later["user"].unique()
        self.users = np.sort(users[np.argsort(uniform(seed, users))[:limit]])
        self.test = Test(np.arange(len(self.users)), self._matrix(later, np.ones(len(later))), np.ones(len(self.users)))

    def history(self, fade: float) -> sp.csr_array:
        rows = self.past.rows[self.past.rows["user"].isin(self.users)]
        return self._matrix(
            rows, np.maximum(fade ** rows.groupby("user").cumcount(ascending=False).to_numpy(float), 1e-9)
        )

    def lists(self, history: sp.csr_array, steps: sp.csr_array, top_k: int) -> np.ndarray:
        """By `history` times `steps`. Ties, and the ends of short lists, go to what is popular of late."""
        popular, had, found = self.past.popularity(0.03), self.history(1).sign(), []
        popular[np.argsort(-popular)[POPULAR:]] = 0
        filler = sp.csr_array(1e-12 * popular[None] / popular.max())
        for start in range(0, len(self.users), QUERIES_AT_ONCE):
            some = slice(start, start + QUERIES_AT_ONCE)
            scores = history[some] @ steps + filler[np.zeros(history[some].shape[0], int)]
            scores = scores.multiply(had[some]).tocsr() if self.goal.again_only else scores
            barred = had[some] if self.goal.new_only else sp.csr_array(scores.shape)
            excluded, rows = (
                Graph(own.indptr.astype(np.int64), own.indices.astype(np.int32)) for own in (barred, scores)
            )
            found.append(best_listed(excluded, self.past.size, SparseRows(*rows, scores.data), top_k))
        return np.vstack(found)

    def _matrix(self, rows: pd.DataFrame, values: np.ndarray) -> sp.csr_array:
        asked = rows["user"].isin(self.users).to_numpy()
        ends = np.searchsorted(self.users, rows["user"][asked]), rows["node"][asked]
        return sp.csr_array((values[asked], ends), (len(self.users), self.past.size))


Tried = Iterator[tuple[sp.csr_array, sp.csr_array]]


def trending(visits: Visits) -> Tried:
    yield visits.history(1), sp.csr_array((visits.past.size,) * 2)


def own_items(visits: Visits) -> Tried:
    return ((visits.history(fade), sp.eye_array(visits.past.size, format="csr")) for fade in (1, 0.998, 0.98, 0.8))


def covisitation(visits: Visits) -> Tried:
    """With a share for the user's own items."""
    ahead, behind = visits.past.follows(0.5, np.ones(MOST_KINDS))
    both, weight = ahead + 0.5 * behind, (visits.past.popularity(0.03) + 0.1) ** 0.15
    steps = (both * (1 / (both.sum(axis=1) + 5))[:, None] * weight).tocsr()
    for fade, own in product((0.99, 0.8, 0.4), (0,) if visits.goal.new_only else (0, 0.1, 1)):
        yield visits.history(fade), steps + own * sp.eye_array(visits.past.size, format="csr")


def judge_users(
    log: Log, goal: NextVisit, kinds: int, listed: pd.DataFrame, top_k: int, limit: int, seed: int
) -> Json | None:
    """`listed` holds node (the user), other and rank. None if no user came back."""
    tuning, tested = Visits(log, TUNING, goal, kinds, limit // 5, seed), Visits(log, TEST, goal, kinds, limit, seed)
    if not len(tested.users):
        return None
    lists = {"default": as_matrix(listed, tested.users, top_k)}
    for peer in (peers := [trending, covisitation, *[own_items] * (not goal.new_only)]):
        tried = (
            [tuning.test.shares(tuning.lists(*own, top_k)).sum() for own in peer(tuning)] if len(tuning.users) else [0]
        )
        lists[peer.__name__] = tested.lists(*next(islice(peer(tested), int(np.argmax(tried)), None)), top_k)
    sizes = np.diff(tested.history(1).indptr)
    return compared(tested.test, lists, tested.past.users, [peer.__name__ for peer in peers], sizes)
