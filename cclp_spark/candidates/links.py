"""The sources of candidates for new links. Their order decides which one gives a candidate its reason."""

import numpy as np

from cclp_spark.candidates.fusion import CandidateSource, best_of_rows
from cclp_spark.kernels.arrays import SparseRows
from cclp_spark.kernels.neighbours import best_two_hop
from cclp_spark.kernels.selection import first_new
from cclp_spark.kernels.sparse import entries_of
from cclp_spark.kernels.walks import best_by_pagerank
from cclp_spark.signals.coviews import against
from cclp_spark.signals.group import with_features
from cclp_spark.signals.searching import BY_FEATURES, CLUSTERS, by_tokens, in_cluster, popular_members, tie_breaker
from cclp_spark.signals.steps import walked, walks_for
from cclp_spark.store.features import PROFILES
from cclp_spark.store.partners import query_partners, strength_of
from cclp_spark.store.parts import COCLUSTERS, GRAPH, RUNNERS_UP
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

WEAK = 0.4  # the weight of a source that proposes the same items to many queries


def _runners_up(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """Those nearest to becoming links, with most users in common, and closest in histories."""
    (offsets, right, values), cutoff = query_partners(snapshot, queries), snapshot.cutoff
    left, (coviews, _, closeness) = np.repeat(queries.ids, np.diff(offsets)), values[:, :3].T.copy()
    margin = against(strength_of(snapshot, left, right, coviews), np.minimum(cutoff[left], cutoff[right]))
    nearness = np.minimum(margin, 0.5) * np.minimum(coviews / snapshot.dimensions.min_coviews, 1)
    scores = np.array([nearness, coviews, closeness]) * tie_breaker(snapshot)[right]
    return [best_of_rows(snapshot, queries, SparseRows(offsets, right, score), width) for score in scores]


def _along_links(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    walks = (walk for walk in walks_for(snapshot.dimensions) if walk[-1] == "o" or walk == "i")
    return [best_of_rows(snapshot, queries, walked(snapshot, queries, walk), width) for walk in walks]


def _two_links_away(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    sample = snapshot.bounds(queries.tier).hub_sample
    return [best_two_hop(snapshot.graph, _allocation(snapshot), queries.ids, sample, width)]


@mapped
def _allocation(snapshot: Snapshot) -> np.ndarray:
    return 1 / np.maximum(snapshot.degree, 1)


def _shared_tokens(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return [by_tokens(snapshot, snapshot.known, queries, width)]


def _pagerank(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return [best_by_pagerank(snapshot.graph, queries.ids, snapshot.bounds(queries.tier).walk_budget, width)]


def _smoothed(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return [in_cluster(snapshot, snapshot.known, queries, width, BY_FEATURES)]


def _community(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """The most popular items of the column groups that are densest for the query's row group."""
    rows = _by_row_group(snapshot, width // 2 * 2)[snapshot.row_group[queries.ids]]
    scores = (rows >= 0) * np.arange(rows.shape[1], 0, -1.0) * (snapshot.degree[queries.ids] > 0)[:, None]
    offsets = np.arange(len(queries) + 1) * rows.shape[1]
    return [best_of_rows(snapshot, queries, SparseRows(offsets, rows.ravel(), scores.ravel()), width // 2)]


@mapped
def _by_row_group(snapshot: Snapshot, length: int) -> np.ndarray:
    groups = len(snapshot.density)
    members = popular_members(snapshot, np.where(snapshot.degree > 0, snapshot.column_group, -1), groups, length)
    lists = np.full((groups, length), -1, np.int32)
    for group, density in enumerate(snapshot.density):
        nodes = members.indices[entries_of(members.indptr, np.argsort(-density, kind="stable"))[1][:length]]
        lists[group, : len(nodes)] = nodes
    return lists


def _popular(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return [first_new(queries.excluded, snapshot.by_popularity, width)]


LINK_SOURCES = [
    CandidateSource("common users", _runners_up, (RUNNERS_UP,), RUNNERS_UP.applies),
    CandidateSource("along the links", _along_links, (GRAPH,), lambda own: own.directed or own.weighted),
    CandidateSource("shared neighbours", _two_links_away, (GRAPH,)),
    CandidateSource("similar features", _shared_tokens, (PROFILES,), lambda own: own.has_tokens),
    CandidateSource("close in the graph", _pagerank, (GRAPH,)),
    CandidateSource("similar features nearby", _smoothed, (CLUSTERS,), with_features),
    CandidateSource("same community", _community, (COCLUSTERS,), weight=WEAK),
    CandidateSource("popular", _popular, weight=WEAK),
]
