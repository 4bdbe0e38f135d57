"""Likeness of audiences, by the leading singular vectors of the sequence counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.content import pair_dots
from cclp_spark.kernels.sparse import LEVELS, as_bytes, entries_of
from cclp_spark.signals.group import Batch, Columns, SignalGroup
from cclp_spark.store.parts import SEQUENCES, ArrayPart
from cclp_spark.store.sequences import statistics, summaries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped, sharded

RANK = 64
FITTED_ITEMS = 20_000


class Factors(NamedTuple):
    directions: np.ndarray  # unit vectors, as bytes
    lengths: np.ndarray


class Fitted(NamedTuple):
    head: np.ndarray  # the busiest items
    projection: np.ndarray  # [one of those, factor]
    directions: np.ndarray  # of their own factors
    lengths: np.ndarray


@sharded
def factors(snapshot: Snapshot, nodes: slice) -> Factors:
    """An item that they were not fitted to is placed by its steps to those that were."""
    head, projection, *of_head = _fitted(snapshot)
    found = _as_factors(_steps_to(snapshot, np.r_[nodes], head) @ projection)
    own = (head >= nodes.start) & (head < nodes.stop)
    for array, fitted in zip(found, of_head, strict=True):
        array[head[own] - nodes.start] = fitted[own]
    return found


@mapped
def _fitted(snapshot: Snapshot) -> Fitted:
    from sklearn.utils.extmath import randomized_svd  # slow to import

    events = statistics(snapshot)[sq.EVENTS]
    head = np.argsort(-events, kind="stable")[: min(FITTED_ITEMS, np.count_nonzero(events))]
    square, projection = _steps_to(snapshot, head, head), np.zeros((len(head), RANK), np.float32)
    if square.nnz:
        square = square.maximum(square.T)
        _, values, axes = randomized_svd(square, min(RANK, len(head)), n_iter=3, random_state=snapshot.dimensions.seed)
        projection[:, : len(values)] = axes.T / np.sqrt(np.maximum(values, 1e-3 * values[0]))
    return Fitted(head, projection, *_as_factors(square @ projection))


def _steps_to(snapshot: Snapshot, nodes: np.ndarray, head: np.ndarray) -> sp.csr_array:
    totals, steps = statistics(snapshot), summaries(snapshot)
    offsets, entries = entries_of(steps.indptr, nodes)
    own, other = ((totals[sq.AHEAD, at] + totals[sq.BEHIND, at] + 5) ** -0.25 for at in (nodes, steps.indices[entries]))
    values = steps.both_roots[entries] * np.repeat(own, np.diff(offsets)) * other
    return sp.csr_array((values, steps.indices[entries], offsets), (len(nodes), snapshot.dimensions.items))[:, head]


def _as_factors(vectors: np.ndarray) -> Factors:
    lengths = np.linalg.norm(vectors, axis=1).astype(np.float32)
    return Factors(as_bytes(vectors / np.maximum(lengths, 1e-9)[:, None]), lengths)


def compute(batch: Batch) -> Columns:
    directions, lengths = factors(batch.snapshot)
    cosine = pair_dots(directions, directions, batch.pairs) / LEVELS**2
    return {"factors_cosine": cosine, "factors_product": cosine * np.sqrt(lengths[batch.right])}


FACTORS = ArrayPart("factors", (SEQUENCES,), function=factors)
AUDIENCES = SignalGroup("factors", ("factors_cosine", "factors_product"), compute, (FACTORS,))
