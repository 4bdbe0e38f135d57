"""How far apart any two items are, in bounded work: short walks, and beyond their reach, distances to landmarks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cclp_spark.kernels.arrays import lowest, uniform
from cclp_spark.kernels.distances import UNREACHED, landmark_bounds, landmark_distances
from cclp_spark.kernels.walks import STEPS, walk_probabilities
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends
from cclp_spark.store.parts import GRAPH
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

LANDMARKS = 32
WALK_SHARE, LEAST_WALK = 8, 200  # a pair has a walk of its own, so it gets less than a query does
WALKS = tuple(f"short_walk_{step + 2}" for step in range(STEPS))


@mapped
def _to_landmarks(snapshot: Snapshot) -> np.ndarray:
    """[item, landmark]. Landmarks are drawn by degree, so the large components have some."""
    degree = snapshot.degree
    draws = uniform(snapshot.dimensions.seed, -7, np.arange(len(degree))) / np.maximum(degree, 1e-9)
    return landmark_distances(snapshot.graph, lowest(draws, LANDMARKS))


@mapped
def _per_item(snapshot: Snapshot) -> np.ndarray:
    """[its component, that one's share of the items, and its neighbours' mean degree; item]"""
    (indptr, indices), degree = snapshot.graph, snapshot.degree
    links = sp.csr_array((np.ones(len(indices), np.float32), indices, indptr), (len(degree), len(degree)))
    component = connected_components(links, connection="strong")[1]  # which needs no transposed copy
    around = links @ degree.astype(np.float32) / np.maximum(degree, 1)
    return np.array([component, np.bincount(component)[component] / len(degree), around])


def compute(batch: Batch) -> Columns:
    snapshot, budget = batch.snapshot, max(batch.bounds.walk_budget // WALK_SHARE, LEAST_WALK)
    degree, (component, share, around) = np.maximum(snapshot.degree, 1), _per_item(snapshot)
    walks = walk_probabilities(snapshot.graph, batch.pairs, budget, budget // 4).T
    at_most, at_least, apart = landmark_bounds(_to_landmarks(snapshot), batch.left, batch.right).T
    known = np.where(at_most < UNREACHED, 1, np.nan)
    return (
        dict(zip(WALKS, walks * np.sqrt(degree[batch.left] / degree[batch.right]), strict=True))
        | {"distance_at_most": at_most * known, "distance_at_least": at_least * known, "landmark_gap": apart * known}
        | {"distance_is_odd": at_most % 2 * known}  # which tells the sides of a two-sided graph apart
        | {"same_component": component[batch.left] == component[batch.right]}
        | {"degree_product": degree[batch.left] * degree[batch.right].astype(float)}
        | batch.at_ends("component", share)
        | batch.at_ends("mean_neighbour_degree", around)
    )


DISTANCE = SignalGroup(
    "distance",
    (
        *WALKS,
        *("distance_at_most", "distance_at_least", "landmark_gap", "distance_is_odd", "same_component"),
        *("degree_product", *ends("component"), *ends("mean_neighbour_degree")),
    ),
    compute,
    (GRAPH,),
)
