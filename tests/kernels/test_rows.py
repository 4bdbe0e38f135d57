"""Lookups in short rows, and their products, against dense matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, positions
from cclp_spark.kernels.rows import FILTER_BITS, next_step, places_in


def rows_of(matrix):
    rows = sp.csr_array(matrix)
    return SparseRows(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data.astype(np.float32))


def matrix_of(rows, width):
    return sp.csr_array((rows.values, rows.indices, rows.indptr), (len(rows.indptr) - 1, width)).toarray()


@given(st.integers(0, 10**6))
def test_pairs_are_found_among_nodes_that_share_their_last_bits(seed):
    rng, apart = np.random.default_rng(seed), (FILTER_BITS + 1) // 2
    indptr, indices, _ = rows_of(rng.random((6, 9)) < rng.random((6, 1)))
    left, right = np.sort(rng.integers(6, size=30)), rng.integers(9, size=30)
    places = {(row, indices[at]): at for row in range(6) for at in range(indptr[row], indptr[row + 1])}
    expected = [places.get(pair, -1) for pair in zip(left, right, strict=True)]
    graph, pairs = Graph(indptr, indices * apart), Pairs.of(left, right * apart)
    assert places_in(graph, pairs, 9 * apart).tolist() == positions(graph, pairs).tolist() == expected


@given(st.integers(0, 10**6))
def test_a_step_onward_is_a_product_and_names_what_lent_most(seed):
    rng = np.random.default_rng(seed)
    first, steps = (rng.random(shape) * (rng.random(shape) < 0.5) for shape in ((5, 8), (8, 8)))
    rows, via = next_step(rows_of(first), 8, rows_of(steps))
    assert matrix_of(rows, 8) == pytest.approx(first @ steps, abs=1e-6)
    owners = np.repeat(np.arange(5), np.diff(rows.indptr))
    assert via.tolist() == (first[owners] * steps.T[rows.indices]).argmax(axis=1).tolist()


def test_a_sample_of_a_long_row_carries_all_its_weight():
    steps = np.zeros((6, 6))
    steps[0], steps[1, :2] = 1 / 6, 1 / 2
    rows, _ = next_step(rows_of(np.eye(6)[:2]), 1, rows_of(steps), sample=2)
    assert matrix_of(rows, 6) == pytest.approx(np.array([[0.5, 0, 0, 0.5, 0, 0], [0.5, 0.5, 0, 0, 0, 0]]))
