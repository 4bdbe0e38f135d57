"""The sources of candidates for what users open next."""

import numpy as np

from cclp_spark.candidates.fusion import CandidateSource, best_of_rows
from cclp_spark.graph.sequence_counts import BASKETS, BY_KIND, COMMON
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.selection import best_columns, first_new, fuse
from cclp_spark.signals.factors import FACTORS, factors
from cclp_spark.signals.indirect import by_lookalikes, lookalikes, two_steps
from cclp_spark.signals.searching import MOST_ALIKE
from cclp_spark.signals.sequences import covisitation, recency_weight
from cclp_spark.store.parts import SEQUENCES
from cclp_spark.store.queries import Queries
from cclp_spark.store.sequences import query_sums, statistics, trending
from cclp_spark.store.snapshot import Snapshot

QUERIES_AT_ONCE = 256


def _opened_nearby(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """Ever, of late, straight after it, in its baskets, or at any time."""
    rows, kinds = query_sums(snapshot, queries), snapshot.dimensions.kind_columns
    sums, weight = rows.sums[:-1], recency_weight(snapshot, rows.indices)
    scores = [
        covisitation(snapshot, sums, rows.indices),
        (sums[:, sq.AHEAD] + sums[:, sq.BEHIND] + sums[:, sq.DIRECT]) * weight,
        sums[:, sq.AHEAD + sq.FRESH] * weight,
        sums[:, COMMON] * (statistics(snapshot)[sq.USERS, rows.indices] + 5) ** -0.4 * weight**0.7,
    ]
    if snapshot.dimensions.has_baskets:
        scores.append(sums[:, BASKETS] * weight)
    if kinds:
        scores.append(sums[:, BY_KIND::kinds].sum(axis=1) * weight)  # ending in the weightiest kind
    return [best_of_rows(snapshot, queries, rows.weighed(score), width) for score in scores]


def _indirect(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """Where the query's partners lead, its lookalikes, and where those lead."""
    found = [two_steps(snapshot, queries).rows]
    if snapshot.dimensions.has_features:
        found += [by_lookalikes(snapshot, queries).rows, lookalikes(snapshot, queries)]
    weighed = (rows._replace(values=rows.values * recency_weight(snapshot, rows.indices)) for rows in found)
    return [best_of_rows(snapshot, queries, rows, width) for rows in weighed]


def _similar_audience(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """Among the items that are popular now."""
    directions, pool = factors(snapshot).directions, trending(snapshot)[: snapshot.bounds(queries.tier).cluster_size]
    searched, weight = directions[pool].T.astype(np.float32), recency_weight(snapshot, pool) ** 0.5
    best = np.empty((len(queries), width), np.int32)
    for start in range(0, len(queries), QUERIES_AT_ONCE):
        some = queries.ids[start : start + QUERIES_AT_ONCE]
        scores = directions[some].astype(np.float32) @ searched
        best[start : start + len(some)] = best_columns(np.multiply(scores, weight, out=scores), some, pool, width)
    return [best]


def _trending(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return [first_new(queries.excluded, trending(snapshot), width)]


def by_covisitation(snapshot: Snapshot, queries: Queries, width: int) -> np.ndarray:
    """The lists that a shop would have without a model, filled with what is trending."""
    rows = query_sums(snapshot, queries)
    best = best_of_rows(snapshot, queries, rows.weighed(covisitation(snapshot, rows.sums[:-1], rows.indices)), width)
    both = np.hstack([best, *_trending(snapshot, queries, width)])
    return fuse(both, 0.5 ** np.linspace(0, 1000, 2 * width), snapshot.dimensions.items, width)[0]


SERVED_SOURCES = [
    CandidateSource("opened nearby", _opened_nearby, (SEQUENCES,)),
    CandidateSource("by way of other items", _indirect, (SEQUENCES, MOST_ALIKE)),
    CandidateSource("similar audience", _similar_audience, (FACTORS,)),
    CandidateSource("popular", _trending, (SEQUENCES,)),
]
