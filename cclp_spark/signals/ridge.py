"""A ridge regression of each item's links on the others' (EASE; Steck 2019), within the graph's dense core.

It inverts a matrix with a row for each item, so it is kept to the best-linked few thousand, while they are dense.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from cclp_spark.kernels.arrays import Graph, Pairs
from cclp_spark.kernels.distances import neighbour_totals
from cclp_spark.signals.group import Batch, Columns, SignalGroup
from cclp_spark.store.parts import GRAPH
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

PENALTIES = (30, 300)
MOST_ITEMS, LEAST_DENSITY = 5_000, 0.05


class Core(NamedTuple):
    place: np.ndarray  # [item]: in the core, or -1
    indptr: np.ndarray  # the links within it, by place
    indices: np.ndarray


@mapped
def core_of(snapshot: Snapshot) -> Core:
    (indptr, indices), size = snapshot.graph, snapshot.dimensions.items
    best = np.argsort(-snapshot.degree, kind="stable")[:MOST_ITEMS]
    links = sp.csr_array((np.ones(len(indices), bool), indices, indptr), (size, size))[best][:, best]
    sizes = np.arange(1, len(best) + 1)
    is_dense = 2 * np.diff(sp.tril(links, format="csr").indptr).cumsum() >= LEAST_DENSITY * sizes**2
    count, place = sizes[is_dense].max(initial=1), np.full(size, -1, np.int32)
    place[best[:count]] = np.arange(count)
    links = links[:count, :count].sorted_indices()
    return Core(place, links.indptr.astype(np.int64), links.indices.astype(np.int32))


@mapped
def _coefficients(snapshot: Snapshot) -> np.ndarray:
    """[penalty, the item that is predicted, an item whose link is evidence]"""
    _, indptr, indices = core_of(snapshot)
    size = len(indptr) - 1
    gram = blas.ssyrk(1, sp.csr_array((np.ones(len(indices), np.float32), indices, indptr), (size, size)).toarray().T)
    found = np.empty((len(PENALTIES), size, size), np.float32)
    for own, penalty in zip(found, PENALTIES, strict=True):
        own[:] = gram.T
        own[np.diag_indices(size)] += penalty
        lapack.spotri(lapack.spotrf(own.T, overwrite_a=True)[0], overwrite_c=True)  # in place, in one triangle
        diagonal = own.diagonal().copy()
        own += own.T
        own /= -diagonal[:, None]
        np.fill_diagonal(own, 0)
    return found


def compute(batch: Batch) -> Columns:
    place, *links = core_of(batch.snapshot)
    left, right = place[batch.left], place[batch.right]
    inside, columns = (left >= 0) & (right >= 0), np.full((len(PENALTIES), len(left)), np.nan, np.float32)
    both_ways = Pairs.of(left[inside], right[inside]), Pairs.of(right[inside], left[inside])
    for column, coefficients in zip(columns, _coefficients(batch.snapshot), strict=True):
        column[inside] = sum(neighbour_totals(Graph(*links), coefficients, pairs) for pairs in both_ways) / 2
    return dict(zip(RIDGE.signals, columns, strict=True))


RIDGE = SignalGroup("ridge", tuple(f"ridge_{penalty}" for penalty in PENALTIES), compute, (GRAPH,))
