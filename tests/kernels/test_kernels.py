import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

from cclp_spark.kernels import content, neighbours, walks
from cclp_spark.kernels.arrays import Pairs, SparseRows, uniform
from cclp_spark.kernels.coviews import LLR, strengths
from cclp_spark.kernels.selection import first_new, fuse
from cclp_spark.kernels.sparse import adjacency, unit_rows
from tests.making import all_pairs, dense, graph_of, links_of, random_matrix

graphs = st.builds(random_matrix, st.integers(0, 10**6), st.integers(2, 25), st.sampled_from([0.0, 0.1, 0.3, 0.9]))


def nodes_of(matrix):
    return np.arange(len(matrix), dtype=np.int32)


def assert_best_new(best, scores, matrix):
    """Each row lists new nodes whose scores are the highest above 0, in order."""
    for query, row in enumerate(best):
        allowed = np.where((matrix[query] == 0) & (nodes_of(matrix) != query), scores[query], 0)
        expected = np.sort(allowed[allowed > 0])[::-1][: len(row)]
        assert allowed[row[row >= 0]] == pytest.approx(expected, abs=1e-6)
        assert len(set(row[row >= 0])) == len(expected)


@given(graphs)
def test_adjacency_is_the_same_in_any_order(matrix):
    links = np.random.default_rng(0).permutation(links_of(matrix))
    built = adjacency(lambda: [tuple(part.T) for part in np.array_split(links, 3)], len(matrix))
    assert all(map(np.array_equal, built, graph_of(matrix)))


@given(graphs, st.booleans())
def test_triangles_and_common_neighbours_equal_networkx(matrix, with_hub):
    if with_hub:  # long enough to be searched rather than scanned
        matrix = np.pad(matrix, (0, 40))
        matrix[0, 1:] = matrix[1:, 0] = 1
    graph, oracle, pairs = graph_of(matrix), nx.from_numpy_array(matrix), all_pairs(min(len(matrix), 12))
    assert neighbours.count_triangles(graph, nodes_of(matrix)).tolist() == list(nx.triangles(oracle).values())
    sums = neighbours.common_neighbour_sums(graph, neighbours.neighbour_weights(matrix.sum(axis=1)), pairs)
    asked = list(zip(pairs.left.tolist(), pairs.candidates.tolist(), strict=True))
    for column, index in ((1, nx.adamic_adar_index), (2, nx.resource_allocation_index)):
        assert sums[:, column] / neighbours.FIXED_POINT == pytest.approx([score for *_, score in index(oracle, asked)])


@given(graphs)
def test_walks_equal_matrix_powers(matrix):
    step, graph = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1), graph_of(matrix)
    powers, pairs = [np.linalg.matrix_power(step, hops) for hops in range(2, 7)], all_pairs(len(matrix))
    expected = np.column_stack([power[pairs.left, pairs.candidates] for power in powers])
    assert walks.walk_probabilities(graph, pairs, 10**12, 100) == pytest.approx(expected, abs=1e-6)
    pagerank = sum(0.85**hop * power for hop, power in enumerate(powers[:4], 1))
    assert_best_new(walks.best_by_pagerank(graph, nodes_of(matrix), 10**12, 4), pagerank, matrix)
    weights = 1 / np.maximum(matrix.sum(axis=1), 1)
    assert_best_new(neighbours.best_two_hop(graph, weights, nodes_of(matrix), 100, 4), matrix @ step, matrix)


def test_a_hub_is_sampled_but_keeps_its_weight():
    star = np.zeros((1001, 1001))
    star[0, 1:] = star[1:, 0] = 1
    reached = neighbours.best_two_hop(graph_of(star), np.ones(1001), np.array([7], np.int32), 50, 1000)
    assert (reached >= 0).sum() == 50
    chances = walks.walk_probabilities(graph_of(star), Pairs.of(np.array([7]), np.array([8])), 200, 50)
    assert chances[0] == pytest.approx([0.001, 0, 0.001, 0, 0.001], rel=1e-3)


@given(graphs, st.integers(0, 100), st.sampled_from([0.3, 0.9]))
def test_content_kernels_equal_dense_products(matrix, seed, filled):
    rng, size = np.random.default_rng(seed), len(matrix)
    vectors = unit_rows(rng.random((size, 9)) * (rng.random((size, 9)) < filled))
    cosine, graph, pairs = vectors @ vectors.T, graph_of(matrix), all_pairs(size)
    profiles, postings = (SparseRows(*graph_of(rows), rows[rows != 0]) for rows in (vectors, vectors.T))
    mean = cosine @ matrix / np.maximum(matrix.sum(axis=0), 1)  # [a, b]: from a to the neighbours of b
    best = (cosine[:, :, None] * matrix).max(axis=1)
    tables = cosine, mean.T, best.T, mean, best, matrix @ cosine**4, cosine**4 @ matrix
    expected = np.column_stack([table[pairs.left, pairs.candidates] for table in tables])
    assert content.profile_cosines(graph, profiles, 9, pairs, 100) == pytest.approx(expected, abs=1e-5)
    by_tokens = content.best_by_postings(graph, profiles, postings, np.ones(size), nodes_of(matrix), 1000, 3)
    assert_best_new(by_tokens, cosine, matrix)
    one_cell = np.zeros(size, np.int32), graph_of(np.ones((1, size)))
    assert_best_new(content.best_in_cluster(graph, vectors, *one_cell, nodes_of(matrix), 3), cosine, matrix)


def test_a_query_reads_only_the_front_of_a_common_token():
    size = 5000
    tokens = SparseRows(*graph_of(np.ones((size, 1))), np.ones(size, np.float32))
    postings = SparseRows(*graph_of(np.ones((1, size))), np.ones(size, np.float32))
    nobody = adjacency(list, size)
    best = content.best_by_postings(nobody, tokens, postings, np.ones(size), np.array([4000], np.int32), 99, size)
    assert best[best >= 0].tolist() == list(range(100))


def test_fused_scores_are_summed_and_ties_go_to_the_smaller_node():
    best, origins = fuse(np.array([[5, 3, -1, 3, 2]], np.int32), np.array([1.0, 0.6, 9.0, 0.6, 1.0]), 6, 4)
    assert best.tolist() == [[3, 2, 5, -1]]
    assert origins[0, :3].tolist() == [1, 4, 0]


def test_popular_items_skip_known_links():
    matrix = dense(adjacency(lambda: [(np.array([0, 0]), np.array([3, 1]))], 5))
    order = np.array([3, 0, 4, 1, 2], np.int32)
    assert first_new(graph_of((matrix + np.eye(len(matrix)))[[0, 2]]), order, 3).tolist() == [[4, 2, -1], [3, 0, 4]]


@pytest.mark.parametrize(("both", "sign"), [(25, 1), (1, -1)])
def test_the_log_likelihood_ratio_is_scipys_g_test(both, sign):
    table = [[both, 40 - both], [60 - both, 200 - 100 + both]]
    expected = chi2_contingency(table, correction=False, lambda_="log-likelihood")[0]
    counts = (np.array([count], np.int32) for count in (both, 40, 60))
    assert strengths(LLR, *counts, 200.0)[0] == pytest.approx(sign * expected)


def test_draws_depend_on_keys_alone_and_are_even():
    draws = uniform(3, np.arange(20_000))
    assert np.array_equal(draws[[17, 5]], uniform(3, np.array([17, 5])))
    assert abs(np.corrcoef(draws, uniform(4, np.arange(20_000)))[0, 1]) < 0.03
    assert np.histogram(draws, 10, (0, 1))[0] == pytest.approx(2000, rel=0.1)
