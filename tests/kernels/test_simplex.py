import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from cclp_spark.kernels import local_learning as ll
from cclp_spark.kernels.arrays import Pairs
from cclp_spark.kernels.simplex import new_tableau, solve
from tests.making import all_pairs, graph_of, random_matrix

PARAMETERS = ll.Parameters(alpha=0.8, beta=1.2, rho=10.0, epsilon=1e-4, kappa=2.0)


def highs(rows, cost, cap, penalty):
    slacks = len(rows)
    answer = linprog(
        [*cost, *[penalty] * slacks],
        A_ub=np.c_[np.reshape(rows, (slacks, len(cost))), -np.eye(slacks)],
        b_ub=np.zeros(slacks),
        A_eq=[[1] * len(cost) + [0] * slacks],
        b_eq=[1],
        bounds=[(0, cap)] * len(cost) + [(0, None)] * slacks,
        options={"dual_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9},
    )
    return answer.fun


def objective(rows, cost, weights, penalty):
    return cost @ weights + penalty * np.maximum(np.reshape(rows, (-1, len(cost))) @ weights, 0).sum()


def defined_program(matrix, theta, u, v):
    """The program from its definition, with sets."""
    of_u, of_v = set(np.flatnonzero(matrix[u])) - {v}, set(np.flatnonzero(matrix[v])) - {u}
    features = np.flatnonzero((theta[u] != 0) | (theta[v] != 0))

    def distance(end, others):
        return np.abs(theta[np.ix_(sorted(others), features)] - theta[end, features]).mean(axis=0)

    gap = distance(u, {v})
    rows = [distance(end, own) - 0.8 * gap for end, own in ((u, of_u - of_v), (v, of_v - of_u)) if own]
    rows += [1.2 * gap - distance(end, other) for end, other in ((u, of_v - of_u), (v, of_u - of_v)) if other]
    through = distance(u, of_u & of_v) + distance(v, of_u & of_v) if of_u & of_v else 0 * gap
    return rows, gap, through


def check_against_definition(matrix, words, numbers, pairs):
    data = ll.Neighbourhoods(graph_of(matrix), graph_of(words), numbers.astype(np.float32), words.shape[1], 1000)
    theta, work = np.c_[words, data.numbers].astype(float), ll.new_workspace(data, pairs)
    results, fallbacks = ll.learn_locally(data, PARAMETERS, pairs)
    assert fallbacks == 0
    for result, u, v in zip(results, pairs.left, pairs.candidates, strict=True):
        rows, gap, through = defined_program(matrix, theta, u, v)
        size = ll.build_program(data, PARAMETERS, work, u, v)
        assert size == len(gap)
        if size == 0:
            assert np.isnan(result).all()
            continue
        assert solve(work.tableau, size, 2 / size, 10.0)
        first, second = np.flatnonzero(words[u]), np.flatnonzero(words[v] & ~words[u])
        order = np.argsort(np.r_[first, second, words.shape[1] + np.arange(size - len(first) - len(second))])
        weights, cost = work.tableau.weights[:size][order], gap + 1e-4 * through
        assert objective(rows, cost, weights, 10) == pytest.approx(highs(rows, cost, 2 / size, 10), abs=1e-7)
        assert result[ll.TRIANGULATED] - result[ll.DIRECT] == pytest.approx((through - gap) @ weights, abs=1e-7)


@settings(max_examples=400)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 70),
    levels=st.sampled_from([1, 2, 3, 1000]),
    kappa=st.sampled_from([1.0, 1.5, 2.0, 100.0]),
    penalty=st.sampled_from([0.0, 0.3, 10.0]),
    repeated_rows=st.booleans(),
)
def test_the_simplex_reaches_highs_even_when_degenerate(seed, size, levels, kappa, penalty, repeated_rows):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1 - levels, levels, (4, size)) / levels * (rng.random((4, 1)) < 0.8)
    rows = rows[[0, 0, 1, 1]] * [[1], [1], [1], [-1]] if repeated_rows else rows
    cost, tableau = rng.integers(0, levels, size) / levels, new_tableau(size)
    tableau.rows[:4, :size], tableau.cost[:size] = rows, cost
    assert solve(tableau, size, kappa / size, penalty)
    weights = tableau.weights[:size]
    assert weights.sum() == pytest.approx(1) and weights.min() >= 0 and weights.max() <= kappa / size
    assert objective(rows, cost, weights, penalty) == pytest.approx(highs(rows, cost, kappa / size, penalty), abs=1e-7)


@pytest.mark.parametrize(("vocabulary", "numbers"), [(6, 0), (0, 5), (12, 3)])
def test_programs_follow_their_definition(vocabulary, numbers):
    rng = np.random.default_rng(vocabulary)
    words, values = rng.random((14, vocabulary)) < 0.2, rng.integers(0, 9, (14, numbers)) / 8
    check_against_definition(random_matrix(1, 14, 0.25), words, values, all_pairs(14))


def test_a_pair_worked_out_on_paper():
    # u = {a}, v = {b}, and their one neighbour has {a, b}. Any weights give δ = 1 and Δ̄ = 1. Without it, Δ̄ = 0.
    words = graph_of(np.array([[1, 0], [0, 1], [1, 1], [0, 1]]))
    graph = graph_of(np.array([[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]]))
    data = ll.Neighbourhoods(graph, words, np.zeros((4, 0), np.float32), 2, 10)
    results, _ = ll.learn_locally(data, PARAMETERS, Pairs.of(np.array([0, 0]), np.array([1, 3])))
    assert results[:, [ll.DIRECT, ll.TRIANGULATED]] == pytest.approx(np.array([[1, 1], [1, 0]]))


def test_an_unsolved_program_goes_to_scipy_and_is_counted(monkeypatch):
    numbers = np.random.default_rng(0).random((8, 9), np.float32)
    data = ll.Neighbourhoods(graph_of(random_matrix(0, 8, 0.4)), graph_of(np.zeros((8, 0))), numbers, 0, 10)
    expected, _ = ll.learn_locally(data, PARAMETERS, all_pairs(8))
    monkeypatch.setattr(ll, "solve_pairs", lambda *_: (np.full((56, 7), np.nan), np.ones(56, bool)))
    results, fallbacks = ll.learn_locally(data, PARAMETERS, all_pairs(8))
    assert fallbacks == 56
    assert results == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_thousand_programs_of_cora(real_data):
    with gzip.open(real_data / "cora" / "cora.content.gz", "rt") as file:
        table = np.array([line.split()[:-1] for line in file], np.int32)
    node_of = {paper: node for node, paper in enumerate(table[:, 0])}
    matrix = np.zeros((len(table),) * 2, np.float32)
    for a, b in np.loadtxt(real_data / "cora" / "cora.cites", int):
        matrix[node_of[a], node_of[b]] = matrix[node_of[b], node_of[a]] = 1
    rng, two_hop = np.random.default_rng(0), np.argwhere(np.triu(matrix @ matrix, 1))
    chosen = np.r_[rng.permutation(two_hop)[:700], rng.permutation(len(table))[:200].reshape(-1, 2)]
    chosen = np.r_[chosen, rng.permutation(np.argwhere(matrix))[:200]]
    check_against_definition(matrix, table[:, 1:] > 0, np.zeros((len(table), 0)), Pairs.of(*chosen.T))
