"""Common users that have not, or not yet, made a link."""

from __future__ import annotations

import numpy as np

from cclp_spark.graph.snapshot import Snapshot
from cclp_spark.kernels.arrays import Graph, Pairs, positions
from cclp_spark.kernels.coviews import NEARBY_UNIT
from cclp_spark.kernels.strengths import STRENGTHS, strengths
from cclp_spark.signals.block import Batch, Block, Columns, ends


def strength_of(snapshot: Snapshot, left: np.ndarray, right: np.ndarray, coviews: np.ndarray) -> np.ndarray:
    """By the measure that chose the graph's links."""
    viewers, kind = snapshot.viewers[:, -1], STRENGTHS.index(snapshot.shape.strength)
    return strengths(kind, coviews, viewers[left], viewers[right], float(snapshot.users))


def near_values(snapshot: Snapshot, pairs: Pairs) -> np.ndarray:
    """Each pair's co-views now and earlier, and closeness; zeros if neither end kept it as a near link."""
    near = snapshot.near
    places = positions(Graph(near.indptr, near.indices), pairs)
    values = np.zeros((3, len(places)), np.int32)
    values[:, places >= 0] = near.values[places[places >= 0]].T
    return values


def against(strength: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """From 0 to 1, and one half at the cut-off, on whatever scale the strength is."""
    strength = np.maximum(strength, 0)
    return strength / np.maximum(strength + np.maximum(cutoff, 0), 1e-12)


def compute(batch: Batch) -> Columns:
    snapshot, left, right = batch.snapshot, batch.left, batch.right
    coviews, earlier, nearby = near_values(snapshot, batch.pairs)
    strength = strength_of(snapshot, left, right, coviews)
    at_item, at_candidate = np.maximum(snapshot.viewers[left, -1], 1), np.maximum(snapshot.viewers[right, -1], 1)
    least = snapshot.shape.min_coviews
    cut_left, cut_right = snapshot.cutoff[left], snapshot.cutoff[right]
    next_strength = (
        strength_of(snapshot, left, right, np.maximum(coviews + 1, least))
        if False
        else strengths(
            STRENGTHS.index(snapshot.shape.strength),
            np.maximum(coviews + 1, least),
            np.maximum(at_item, np.maximum(coviews + 1, least)),
            np.maximum(at_candidate, np.maximum(coviews + 1, least)),
            float(snapshot.users + least + 1),
        )
    )
    return {
        "coviews": np.log1p(coviews),
        "coviews_growth": np.log1p(coviews - earlier),
        "coviews_missing": np.log1p(np.maximum(least - coviews, 0)),
        "coviews_cosine": np.sqrt(coviews / np.sqrt(at_item * at_candidate.astype(np.float64))),
        "item_share": coviews / (at_item + 1),
        "candidate_share": coviews / (at_candidate + 1),
        "closeness": np.log1p(4 * nearby / NEARBY_UNIT),
        "item_cutoff": against(strength, cut_left),
        "candidate_cutoff": against(strength, cut_right),
        "next_cutoff": against(next_strength, np.minimum(cut_left, cut_right)),
        "cutoff_distance": -np.log(
            0.02 + np.clip(1 - strength / np.maximum(np.minimum(cut_left, cut_right), 1e-12), 0, 1)
        )
        * (coviews >= least),
        "item_has_room": cut_left == 0,
        "candidate_has_room": cut_right == 0,
    }


BLOCK = Block(
    "coviews",
    (
        "coviews",
        "coviews_growth",
        "coviews_missing",
        "coviews_cosine",
        *ends("share"),
        "closeness",
        *ends("cutoff"),
        "next_cutoff",
        "cutoff_distance",
        *ends("has_room"),
    ),
    compute,
    applies=lambda shape: shape.has_ratings,
)
