"""Cosines of features that have been averaged over one, two and three hops of the graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.kernels.content import pair_dots
from cclp_spark.kernels.sparse import as_bytes, neighbour_sums, unit_of, unit_rows
from cclp_spark.signals.content import usual_best, usual_pool
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends, with_features
from cclp_spark.store.features import PROFILES, FeatureArrays
from cclp_spark.store.parts import GRAPH, ArrayPart
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped, sharded

HOPS = 3
FITTED_ITEMS = 20_000
FITTED_FEATURES = 50_000


class Smoothed(NamedTuple):
    directions: np.ndarray  # unit vectors
    weights: np.ndarray  # with which they enter the next hop


class Axes(NamedTuple):
    features: np.ndarray
    vectors: np.ndarray  # [one of those features, axis]


@sharded
def smoothed(snapshot: Snapshot, nodes: slice, hops: int) -> Smoothed:
    scale = _scale(snapshot)
    vectors, weights = smoothed(snapshot, hops - 1) if hops > 1 else (projected(snapshot.store.features), scale)
    sums = neighbour_sums(snapshot.graph, vectors, weights, nodes.start, nodes.stop)
    lengths = np.sqrt(np.einsum("ij,ij->i", sums, sums)) * np.float32(unit_of(vectors))
    return Smoothed(_stored(snapshot.dimensions, unit_rows(sums)), lengths * scale[nodes] ** 2)


def compute(batch: Batch) -> Columns:
    snapshot, hops = batch.snapshot, [smoothed(batch.snapshot, hop + 1).directions for hop in range(HOPS)]
    own, wide, usual = projected(snapshot.store.features), hops[1], usual_smoothed(snapshot)

    def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return pair_dots(left, right, batch.pairs) * unit_of(own) ** 2

    cosines = {f"smoothed_{hop}": dots(vectors, vectors) for hop, vectors in enumerate(hops, 1)}
    return cosines | {
        "smoothed_above_usual": cosines["smoothed_2"] - (usual[batch.left] + usual[batch.right]) / 2,
        "item_to_smoothed": dots(own, wide),
        "candidate_to_smoothed": dots(wide, own),
    }


@sharded
def usual_smoothed(snapshot: Snapshot, nodes: slice) -> np.ndarray:
    """In double precision, so that how a BLAS library rounds does not show in the single-precision result."""
    vectors, pool = smoothed(snapshot, 2).directions, usual_pool(snapshot.store.features)
    others = vectors[pool].T.astype(float) * unit_of(vectors) ** 2
    return usual_best(nodes, pool, lambda rows: (vectors[rows] @ others).astype(np.float32))


@sharded
def projected(features: FeatureArrays, nodes: slice) -> np.ndarray:
    """The profiles on their leading singular vectors, so that smoothing cannot make them wider."""
    profiles = features.profiles_of(nodes)
    if features.width <= features.dimensions.bounds.feature_dimensions:
        return _stored(features.dimensions, profiles.toarray())
    axes = _axes(features)
    return _stored(features.dimensions, unit_rows(profiles[:, axes.features] @ axes.vectors))


@mapped
def _axes(features: FeatureArrays) -> Axes:
    from sklearn.utils.extmath import randomized_svd  # slow to import

    dimensions, sample = features.dimensions, features.profiles_of(features.sample(FITTED_ITEMS))
    token_counts = np.bincount(sample.indices, minlength=sample.shape[1])
    common = np.sort(np.argsort(-token_counts, kind="stable")[:FITTED_FEATURES])
    count = dimensions.bounds.feature_dimensions
    return Axes(common, randomized_svd(sample[:, common], count, n_iter=3, random_state=dimensions.seed)[2].T)


@mapped
def _scale(snapshot: Snapshot) -> np.ndarray:
    return (1 / np.sqrt(np.diff(snapshot.graph.indptr) + 1)).astype(np.float32)


def _stored(dimensions: Dimensions, vectors: np.ndarray) -> np.ndarray:
    return as_bytes(vectors) if dimensions.compact else vectors


PROJECTED = ArrayPart("projected", (PROFILES,), function=projected, of_features=True)
SMOOTHED = [PROJECTED]  # by the number of hops
for _hops in range(1, HOPS + 1):
    SMOOTHED.append(ArrayPart("smoothed", (GRAPH, SMOOTHED[-1]), function=smoothed, numbers=(_hops,)))
USUAL_SMOOTHED = ArrayPart("usual smoothed", (SMOOTHED[2],), function=usual_smoothed)
AREAS = SignalGroup(
    "smoothed",
    (*(f"smoothed_{hop}" for hop in range(1, HOPS + 1)), "smoothed_above_usual", *ends("to_smoothed")),
    compute,
    (SMOOTHED[HOPS], USUAL_SMOOTHED),
    with_features,
)
