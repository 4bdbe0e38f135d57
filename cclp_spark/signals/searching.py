"""Finding the items most like a query without scanning the catalogue: by a token index, or within a cluster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.content import best_by_postings, best_in_cluster
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.spectral import centres_of, nearest
from cclp_spark.signals.group import with_features
from cclp_spark.signals.smoothed import SMOOTHED, smoothed
from cclp_spark.store.features import PROFILES
from cclp_spark.store.parts import ArrayPart, Part
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import OpenStore, Snapshot
from cclp_spark.store.unpacking import mapped, sharded

MOST_CLUSTERS = 1024


def most_alike(snapshot: Snapshot, queries: Queries, width: int) -> np.ndarray:
    """A row of nodes for each query, linked to it or not, padded with -1."""
    search = by_tokens if snapshot.dimensions.has_tokens else by_smoothed_features
    return search(snapshot, snapshot.no_links, queries, width)


def by_tokens(snapshot: Snapshot, barred: Graph, queries: Queries, width: int) -> np.ndarray:
    own, budget = _token_profiles(snapshot.store), snapshot.bounds(queries.tier).postings
    return best_by_postings(barred, own, _postings(snapshot), tie_breaker(snapshot), queries.ids, budget, width)


def by_smoothed_features(snapshot: Snapshot, barred: Graph, queries: Queries, width: int) -> np.ndarray:
    """Searches the query's cluster. A small catalogue is one cluster."""
    vectors = smoothed(snapshot, 2).directions
    return best_in_cluster(barred, vectors, cluster_of(snapshot), _members(snapshot), queries.ids, width)


@mapped
def tie_breaker(snapshot: Snapshot) -> np.ndarray:
    """A factor just above 1 that settles ties for the more popular item."""
    return 1 + 1e-3 * np.log1p(snapshot.popularity)


def popular_members(snapshot: Snapshot, group: np.ndarray, groups: int, limit: int) -> Graph:
    """The `limit` most popular members of each group, in that order. Group -1 is none."""
    order = snapshot.by_popularity[group[snapshot.by_popularity] >= 0]
    order = order[np.argsort(group[order], kind="stable")]
    sizes = np.bincount(group[order], minlength=groups)
    kept, _ = first_of_each(offsets_of(sizes), np.zeros(len(order)), limit)
    return Graph(offsets_of(np.minimum(sizes, limit)), order[kept])


@mapped
def _token_profiles(store: OpenStore) -> SparseRows:
    features = store.features
    return SparseRows(
        *features.tokens, features.profiles.values[features.profiles.indices < len(features.token_counts)]
    )


@mapped
def _postings(snapshot: Snapshot) -> SparseRows:
    """Each token's items, the most popular first, since a query reads only the front of a long list."""
    order = snapshot.by_popularity
    index = snapshot.store.features.matrix(_token_profiles(snapshot.store))[order].tocsc()
    return SparseRows(index.indptr.astype(np.int64), order[index.indices], index.data)


@sharded
def cluster_of(snapshot: Snapshot, nodes: slice) -> np.ndarray:
    """By smoothed features; -1 for an item with none."""
    vectors = smoothed(snapshot, 2).directions[nodes]
    return np.where(vectors.any(axis=1), nearest(vectors, _centres(snapshot)), np.int32(-1))


@mapped
def _centres(snapshot: Snapshot) -> np.ndarray:
    (vectors, weights), size = smoothed(snapshot, 2), snapshot.dimensions.bounds.cluster_size
    described = np.flatnonzero(weights)
    wanted = int(np.count_nonzero(snapshot.popularity[described]))  # the others join clusters where there is room
    count = 1 if wanted <= size else min(2 * wanted // size, MOST_CLUSTERS)
    return centres_of(vectors, described, count, snapshot.dimensions.seed)


@mapped
def _members(snapshot: Snapshot) -> Graph:
    clusters = cluster_of(snapshot)
    return popular_members(snapshot, clusters, clusters.max() + 1, snapshot.dimensions.bounds.cluster_size)


CLUSTERS = ArrayPart("clusters", (SMOOTHED[2],), function=cluster_of)
MOST_ALIKE = Part("most alike", (PROFILES, replace(CLUSTERS, applies=lambda own: not own.has_tokens)), with_features)
