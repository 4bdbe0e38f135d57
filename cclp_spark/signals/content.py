"""Cosines of the items' own features, weighed by TF-IDF."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cclp_spark.kernels import content
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends, with_features
from cclp_spark.store.features import PROFILES, FeatureArrays
from cclp_spark.store.parts import GRAPH, ArrayPart
from cclp_spark.store.unpacking import sharded

BEST_MATCHES = 5
ROWS_AT_ONCE = 4096
DENSE_FEATURES = 512


def usual_pool(features: FeatureArrays) -> np.ndarray:
    return features.sample(features.dimensions.bounds.cluster_size // 2)


def usual_best(nodes: slice, pool: np.ndarray, cosines_of: Callable[[slice], np.ndarray]) -> np.ndarray:
    """Each node's mean cosine to its best matches in the pool. Some resemble everything, some nothing."""
    usual = []
    for start in range(nodes.start, nodes.stop, ROWS_AT_ONCE):
        cosines = np.ascontiguousarray(cosines_of(slice(start, min(start + ROWS_AT_ONCE, nodes.stop))))
        usual.append(content.mean_of_best(cosines, pool, start, BEST_MATCHES))
    return np.concatenate(usual)


def compute(batch: Batch) -> Columns:
    snapshot, features = batch.snapshot, batch.snapshot.store.features
    sample = batch.bounds.neighbour_sample
    cosines = content.profile_cosines(snapshot.graph, features.profiles, features.width, batch.pairs, sample)
    usual = usual_content(features)
    cosine = cosines[:, content.COSINE]
    return {
        "content": cosine,
        "content_above_usual": cosine / (0.05 + np.abs(usual[batch.left] + usual[batch.right]) / 2),
        "content_to_item_neighbours": cosines[:, content.MEAN_TO_QUERY_SIDE],
        "content_to_candidate_neighbours": cosines[:, content.MEAN_TO_CANDIDATE_SIDE],
        "content_to_best_item_neighbour": cosines[:, content.BEST_TO_QUERY_SIDE],
        "content_to_best_candidate_neighbour": cosines[:, content.BEST_TO_CANDIDATE_SIDE],
        "close_item_neighbours": np.log1p(100 * cosines[:, content.CLOSE_TO_QUERY_SIDE]),
        "close_candidate_neighbours": np.log1p(100 * cosines[:, content.CLOSE_TO_CANDIDATE_SIDE]),
    } | batch.at_ends("usual_content", usual)


@sharded
def usual_content(features: FeatureArrays, nodes: slice) -> np.ndarray:
    pool = usual_pool(features)
    others = features.profiles_of(pool).T
    if features.width <= DENSE_FEATURES:  # a sparse product of dense rows takes ten times as long
        dense = others.toarray()
        return usual_best(nodes, pool, lambda rows: features.profiles_of(rows) @ dense)
    return usual_best(nodes, pool, lambda rows: (features.profiles_of(rows) @ others).toarray())


USUAL_CONTENT = ArrayPart("usual content", (PROFILES,), function=usual_content, of_features=True)
CONTENT = SignalGroup(
    "content",
    (
        "content",
        "content_above_usual",
        "content_to_item_neighbours",
        "content_to_candidate_neighbours",
        "content_to_best_item_neighbour",
        "content_to_best_candidate_neighbour",
        *ends("usual_content"),
        "close_item_neighbours",
        "close_candidate_neighbours",
    ),
    compute,
    (GRAPH, USUAL_CONTENT),
    with_features,
)
