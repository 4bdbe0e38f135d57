"""Signals of the links alone: common neighbours, degrees, co-clusters, walks and structural equivalence."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import positions
from cclp_spark.kernels.neighbours import (
    FIXED_POINT,
    clustering,
    common_neighbour_sums,
    neighbour_likeness,
    neighbour_weights,
)
from cclp_spark.kernels.walks import DAMPING, STEPS, walk_probabilities
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends
from cclp_spark.store.parts import COCLUSTERS, GRAPH, STRUCTURE
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

WALK_FLOOR = 1e-5  # chances well below this count as none


def _paths(batch: Batch) -> Columns:
    common, adamic_adar, allocation = (_sums(batch) / FIXED_POINT).T
    degree = batch.snapshot.degree
    return {
        "adamic_adar": adamic_adar,
        "resource_allocation": np.log1p(20 * allocation),
        "common_neighbours": np.log1p(common),
        "neighbour_overlap": np.sqrt(common / np.sqrt(np.maximum(degree[batch.left] * degree[batch.right], 1))),
        "linked": positions(batch.snapshot.graph, batch.pairs) >= 0,
    }


def _sums(batch: Batch) -> np.ndarray:
    """From GraphFrames' table where the store has one, else by the kernel."""
    snapshot = batch.snapshot
    if (table := snapshot.two_hop) is None:
        return common_neighbour_sums(snapshot.graph, _weights(snapshot), batch.pairs)
    keys, known_sums = table
    low, high = np.minimum(batch.left, batch.right), np.maximum(batch.left, batch.right)
    asked = low.astype(np.int64) * snapshot.dimensions.items + high
    places = np.searchsorted(keys, asked)
    found = places < np.searchsorted(keys, asked, side="right")
    sums = np.zeros((len(asked), 3), np.int64)
    sums[found] = known_sums[places[found]]
    return sums


@mapped
def _weights(snapshot: Snapshot) -> np.ndarray:
    return neighbour_weights(snapshot.degree)


PATHS = SignalGroup(
    "paths",
    ("adamic_adar", "resource_allocation", "common_neighbours", "neighbour_overlap", "linked"),
    _paths,
    (STRUCTURE,),
)


def _degrees(batch: Batch) -> Columns:
    degree, (logs, clustered) = batch.snapshot.degree, _per_item(batch.snapshot)
    ends_alone = {"item_isolated": degree[batch.left] == 0, "candidate_isolated": degree[batch.right] == 0}
    return batch.at_ends("degree", logs) | batch.at_ends("clustering", clustered) | ends_alone


@mapped
def _per_item(snapshot: Snapshot) -> np.ndarray:
    return np.array([np.log1p(snapshot.degree), clustering(snapshot.degree, snapshot.triangles)])


DEGREES = SignalGroup("degrees", (*ends("degree"), *ends("clustering"), *ends("isolated")), _degrees, (STRUCTURE,))


def _communities(batch: Batch) -> Columns:
    """The paper's CC: how surprising a link, or its absence, would be in the pair's co-cluster."""
    rows, columns, density = batch.snapshot.row_group, batch.snapshot.column_group, batch.snapshot.density
    there, back = density[rows[batch.left], columns[batch.right]], density[rows[batch.right], columns[batch.left]]
    return {"link_surprise": surprise(there, back), "gap_surprise": surprise(1 - there, 1 - back)}


def surprise(there: np.ndarray, back: np.ndarray) -> np.ndarray:
    """In bits, averaged over both directions."""
    return -(np.log2(there) + np.log2(back)) / 2


COMMUNITIES = SignalGroup("communities", ("link_surprise", "gap_surprise"), _communities, (COCLUSTERS,))


def _walks(batch: Batch) -> Columns:
    snapshot, bounds = batch.snapshot, batch.bounds
    chances = walk_probabilities(snapshot.graph, batch.pairs, bounds.walk_budget, bounds.hub_sample // 4)
    pagerank = sum(DAMPING**step * chances[:, step] for step in range(STEPS))
    # A walk is reversible, so this factor gives the geometric mean of both directions.
    both_ways = np.sqrt(snapshot.degree[batch.left] / np.maximum(snapshot.degree[batch.right], 1))
    scores = {"pagerank": pagerank, "walk_3": chances[:, 1] * both_ways, "walk_4": chances[:, 2] * both_ways}
    return {name: np.log1p(score / WALK_FLOOR) for name, score in scores.items()}


WALKS = SignalGroup("walks", ("pagerank", "walk_3", "walk_4"), _walks, (GRAPH,))


_LIKE_NEIGHBOURS = (
    *("links_like_item_neighbours", "links_like_best_item_neighbour"),
    *("links_like_candidate_neighbours", "links_like_best_candidate_neighbour"),
)


def _equivalence(batch: Batch) -> Columns:
    """Whether one end has the same links as some of the other's neighbours do."""
    bounds = batch.bounds
    found = neighbour_likeness(batch.snapshot.graph, batch.pairs, bounds.neighbour_sample, bounds.hub_sample // 4)
    found[:, ::2], found[:, 1::2] = np.log1p(10 * found[:, ::2]), np.sqrt(found[:, 1::2])
    return dict(zip(_LIKE_NEIGHBOURS, found.T, strict=True))


EQUIVALENCE = SignalGroup("equivalence", _LIKE_NEIGHBOURS, _equivalence, (GRAPH,))
