"""Likeness as the snapshot's own links teach it: which tokens, and which directions of features, linked items share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import uniform
from cclp_spark.kernels.content import pair_dots, sparse_dots
from cclp_spark.kernels.sparse import LEVELS, as_bytes, unit_rows
from cclp_spark.signals.group import Batch, Columns, SignalGroup, with_features
from cclp_spark.signals.smoothed import PROJECTED, projected
from cclp_spark.store.features import PROFILES
from cclp_spark.store.parts import GRAPH, ArrayPart
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped, sharded

SAMPLED_LINKS = 200_000
MOST_ENTRIES = 5_000_000  # of the sampled links' features, at each end
LEAST_LOG_LIFT = 0.02


class Directions(NamedTuple):
    mean: np.ndarray
    projection: np.ndarray


def _sampled_links(snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """Each link counts in both directions."""
    (indptr, indices), profiles = snapshot.graph, snapshot.store.features.profiles
    count = min(SAMPLED_LINKS, MOST_ENTRIES * snapshot.dimensions.items // max(len(profiles.indices), 1))
    chosen = np.arange(min(len(indices), count))
    if len(indices) > count:
        chosen = (uniform(snapshot.dimensions.seed, -3, chosen) * len(indices)).astype(np.int64)
    return np.searchsorted(indptr, chosen, side="right") - 1, indices[chosen]


@mapped
def _weights(snapshot: Snapshot) -> np.ndarray:
    """A token's lift is how much likelier a linked item is to have it when this one does.

    Its weight in a cosine is its IDF times the log of that. A number keeps the weight of an average token.
    """
    features = snapshot.store.features
    if not (tokens := len(features.token_counts)):
        return np.ones(features.width, np.float32)
    src, dst = _sampled_links(snapshot)
    first, second = (features.profiles_of(ends)[:, :tokens].sign() for ends in (src, dst))
    has, both = (first.sum(axis=0) + second.sum(axis=0)) / 2, first.multiply(second).sum(axis=0)
    log_lift = np.maximum(np.log((both + 1) / (has**2 / max(len(src), 1) + 1)), LEAST_LOG_LIFT)
    of_tokens = log_lift / features.rarity  # a product of two profiles already holds the IDF twice
    usual = np.average(of_tokens, weights=features.token_counts)
    return np.r_[of_tokens, np.full(features.width - tokens, usual)].astype(np.float32)


@sharded
def learned_lengths(snapshot: Snapshot, nodes: slice) -> np.ndarray:
    """Of the profiles under those weights."""
    return np.sqrt(snapshot.store.features.profiles_of(nodes).power(2) @ _weights(snapshot))


@sharded
def agreeing(snapshot: Snapshot, nodes: slice) -> np.ndarray:
    """Unit vectors, as bytes, in the directions along which linked items agree most."""
    mean, projection = _directions(snapshot)
    return as_bytes(unit_rows((projected(snapshot.store.features)[nodes] - mean) @ projection))


@mapped
def _directions(snapshot: Snapshot) -> Directions:
    """The better half of a ridge CCA."""
    vectors, (src, dst) = projected(snapshot.store.features), _sampled_links(snapshot)
    sample = vectors[snapshot.store.features.sample(SAMPLED_LINKS)].astype(np.float64)
    mean, size = sample.mean(axis=0), vectors.shape[1]
    spread = (sample - mean).T @ (sample - mean) / len(sample)
    variances, axes = np.linalg.eigh(spread + np.eye(size) * (np.trace(spread) / size + 1e-12))
    whitening, damping = axes / np.sqrt(variances), 1 / np.sqrt(np.diff(snapshot.graph.indptr) + 1)
    first, second = ((vectors[ends] - mean) * damping[ends, None] for ends in (src, dst))
    agreement = whitening.T @ (first.T @ second) @ whitening
    strengths, directions = (own[..., size // 2 :] for own in np.linalg.eigh(agreement + agreement.T))
    return Directions(mean, whitening @ directions * np.sqrt(np.maximum(strengths, 0)))


def compute(batch: Batch) -> Columns:
    weights, lengths, vectors = _weights(batch.snapshot), learned_lengths(batch.snapshot), agreeing(batch.snapshot)
    dots = sparse_dots(batch.snapshot.store.features.profiles, weights, batch.pairs)
    return {
        "learned_tokens": dots / np.maximum(lengths[batch.left] * lengths[batch.right], 1e-12),
        "learned_directions": pair_dots(vectors, vectors, batch.pairs) / LEVELS**2,
    }


LENGTHS = ArrayPart("learned lengths", (GRAPH, PROFILES), function=learned_lengths)
AGREEING = ArrayPart("agreeing", (GRAPH, PROJECTED), function=agreeing)
LEARNED = SignalGroup("learned", ("learned_tokens", "learned_directions"), compute, (LENGTHS, AGREEING), with_features)
