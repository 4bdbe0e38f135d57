"""Finding the items most like a query without scanning the catalogue: by a token index, or within a cluster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.content import best_by_postings, best_in_cluster
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.spectral import centres_of, nearest
from cclp_spark.signals.smoothed import SMOOTHED, smoothed
from cclp_spark.store.features import PROFILES, FeatureArrays
from cclp_spark.store.parts import ArrayPart, Part
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import OpenStore, Snapshot
from cclp_spark.store.unpacking import mapped, sharded
from cclp_spark.store.vectors import UNIT_VECTORS, unit_vectors

MOST_CLUSTERS = 1024
BY_FEATURES, BY_VECTORS = range(2)  # kinds of likeness, each with its own lookalikes


def likeness_kinds(dimensions: Dimensions) -> list[int]:
    return [BY_FEATURES] * dimensions.has_other_features + [BY_VECTORS] * dimensions.has_vectors


def most_alike(snapshot: Snapshot, queries: Queries, width: int, kind: int) -> np.ndarray:
    """A row of nodes for each query, linked to it or not, padded with -1."""
    if kind == BY_FEATURES and snapshot.dimensions.has_tokens:
        return by_tokens(snapshot, snapshot.no_links, queries, width)
    return in_cluster(snapshot, snapshot.no_links, queries, width, kind)


def by_tokens(snapshot: Snapshot, barred: Graph, queries: Queries, width: int) -> np.ndarray:
    own, budget = _token_profiles(snapshot.store), snapshot.bounds(queries.tier).postings
    return best_by_postings(barred, own, _postings(snapshot), tie_breaker(snapshot), queries.ids, budget, width)


def in_cluster(snapshot: Snapshot, barred: Graph, queries: Queries, width: int, kind: int) -> np.ndarray:
    """Searches the query's cluster. A small catalogue is one cluster."""
    clusters = _cluster_of(snapshot, kind), _members(snapshot, kind)
    return best_in_cluster(barred, _points(snapshot, kind), *clusters, queries.ids, width)


def _points(snapshot: Snapshot, kind: int) -> np.ndarray:
    return unit_vectors(snapshot.store.features) if kind == BY_VECTORS else smoothed(snapshot, 2).directions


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


def _cluster_of(snapshot: Snapshot, kind: int) -> np.ndarray:
    """-1 for an item with no features."""
    return by_vectors(snapshot.store.features) if kind == BY_VECTORS else by_smoothed(snapshot)


@sharded
def by_smoothed(snapshot: Snapshot, nodes: slice) -> np.ndarray:
    return _nearest(_points(snapshot, BY_FEATURES)[nodes], _smoothed_centres(snapshot))


@sharded
def by_vectors(features: FeatureArrays, nodes: slice) -> np.ndarray:
    return _nearest(unit_vectors(features)[nodes], _vector_centres(features))


@mapped
def _smoothed_centres(snapshot: Snapshot) -> np.ndarray:
    vectors = _points(snapshot, BY_FEATURES)
    return _centres(vectors, int(np.count_nonzero(snapshot.popularity[vectors.any(axis=1)])), snapshot.dimensions)


@mapped
def _vector_centres(features: FeatureArrays) -> np.ndarray:
    return _centres(unit_vectors(features), features.dimensions.active, features.dimensions)


def _centres(vectors: np.ndarray, wanted: int, dimensions: Dimensions) -> np.ndarray:
    """Enough for `wanted` items. The others join clusters where there is room."""
    size = dimensions.bounds.cluster_size
    count = 1 if wanted <= size else min(2 * wanted // size, MOST_CLUSTERS)
    return centres_of(vectors, np.flatnonzero(vectors.any(axis=1)), count, dimensions.seed)


def _nearest(vectors: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.where(vectors.any(axis=1), nearest(vectors, centres), np.int32(-1))


@mapped
def _members(snapshot: Snapshot, kind: int) -> Graph:
    clusters = _cluster_of(snapshot, kind)
    return popular_members(snapshot, clusters, clusters.max() + 1, snapshot.dimensions.bounds.cluster_size)


CLUSTERS = ArrayPart("clusters", (SMOOTHED[2],), function=by_smoothed)
_OF_FEATURES = (replace(CLUSTERS, applies=lambda own: not own.has_tokens), PROFILES)
_OF_VECTORS = ArrayPart("vector clusters", (UNIT_VECTORS,), UNIT_VECTORS.applies, function=by_vectors, of_features=True)
ALIKE_BY_FEATURES = Part("alike by features", _OF_FEATURES, lambda own: own.has_features)
MOST_ALIKE = Part("most alike", (replace(ALIKE_BY_FEATURES, applies=lambda own: own.has_other_features), _OF_VECTORS))
