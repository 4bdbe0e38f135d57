"""Local learning: one small linear program per pair, over the features that either end has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, position_of, stride_of
from cclp_spark.kernels.jit import LINE, inner_kernel, kernel, prefetch, vector_kernel
from cclp_spark.kernels.simplex import MARGINS, Tableau, new_tableau, solve

ONLY_U, ONLY_V, COMMON = range(3)
DIRECT, TRIANGULATED, SLACK, U_TO_OWN, V_TO_OWN, U_TO_OTHER, V_TO_OTHER = range(7)  # the columns of a result


class Neighbourhoods(NamedTuple):
    """What programs are built from. `numbers` is dense and within [0, 1]; a token counts as 1."""

    graph: Graph
    tokens: Graph
    numbers: np.ndarray
    vocabulary: int
    sample: int  # the most neighbours read at each end


class Parameters(NamedTuple):
    alpha: float
    beta: float
    rho: float
    epsilon: float
    kappa: float


class Workspace(NamedTuple):
    tableau: Tableau
    distances: np.ndarray  # [2 * set + end, feature]: the mean distance from that end to that set; last, |θu − θv|
    members: np.ndarray  # the size of each set
    token_counts: np.ndarray  # [set, 1 + feature]: how many of its members have that token
    slots: np.ndarray  # token -> 1 + its feature in this program, or 0
    sums: np.ndarray  # [2 * set + end, number]


GAP = 6


def new_workspace(data: Neighbourhoods, pairs: Pairs) -> Workspace:
    starts, nodes = data.tokens.indptr, np.concatenate([pairs.queries, pairs.candidates])
    width = 2 * int((starts[nodes + 1] - starts[nodes]).max(initial=0)) + data.numbers.shape[1]
    return Workspace(
        new_tableau(width),
        np.zeros((GAP + 1, width)),
        np.zeros(3, np.int64),
        np.zeros((3, width + 1), np.int32),
        np.zeros(data.vocabulary, np.int32),
        np.zeros((GAP, data.numbers.shape[1]), np.float32),
    )


@inner_kernel
def _prefetch_neighbours(data: Neighbourhoods, node: int) -> None:
    (indptr, indices), width = data.graph, data.numbers.shape[1]
    for edge in range(indptr[node], indptr[node + 1], stride_of(indptr[node + 1] - indptr[node], data.sample)):
        prefetch(data.tokens.indptr, indices[edge])
        for column in range(0, min(width, 4 * LINE), LINE):
            prefetch(data.numbers, indices[edge] * width + column)


@inner_kernel
def _tally_neighbours(data: Neighbourhoods, work: Workspace, u: int, v: int) -> None:
    """Sort both ends' neighbours, less u and v themselves, into the three sets, and sum their features."""
    (indptr, indices), (token_starts, tokens), numbers = data.graph, data.tokens, data.numbers
    _, _, members, token_counts, slots, sums = work
    smaller = ONLY_U if indptr[u + 1] - indptr[u] <= indptr[v + 1] - indptr[v] else ONLY_V
    for side in (ONLY_U, ONLY_V):
        end, other = (u, v) if side == ONLY_U else (v, u)
        for edge in range(indptr[end], indptr[end + 1], stride_of(indptr[end + 1] - indptr[end], data.sample)):
            neighbour = indices[edge]
            shared = position_of(indices, indptr[other], indptr[other + 1], neighbour) >= 0
            if neighbour == other or (shared and side != smaller):
                continue
            group = COMMON if shared else side
            members[group] += 1
            for entry in range(token_starts[neighbour], token_starts[neighbour + 1]):
                token_counts[group, slots[tokens[entry]]] += 1
            for j in range(numbers.shape[1]):
                sums[2 * group, j] += abs(numbers[u, j] - numbers[neighbour, j])
            for j in range(numbers.shape[1]):
                sums[2 * group + 1, j] += abs(numbers[v, j] - numbers[neighbour, j])


@inner_kernel
def _set_distances(data: Neighbourhoods, work: Workspace, u: int, v: int) -> int:
    """Fill `work.distances` for the features that u or v has, and return how many those are."""
    (starts, tokens), numbers = data.tokens, data.numbers
    _, distances, members, token_counts, slots, sums = work
    size = 0
    for end, node in enumerate((u, v)):
        for entry in range(starts[node], starts[node + 1]):
            if slots[tokens[entry]] == 0:
                distances[0, size] = distances[1, size] = 0.0
                size += 1
                slots[tokens[entry]] = size
            distances[end, slots[tokens[entry]] - 1] = 1.0  # rows 0 and 1 hold θu and θv for now
    for group in range(3):
        members[group] = 0
        for j in range(size + 1):
            token_counts[group, j] = 0
        for j in range(numbers.shape[1]):
            sums[2 * group, j] = sums[2 * group + 1, j] = 0
    _tally_neighbours(data, work, u, v)
    for node in (u, v):
        for entry in range(starts[node], starts[node + 1]):
            slots[tokens[entry]] = 0
    shares = (1 / max(members[0], 1), 1 / max(members[1], 1), 1 / max(members[2], 1))
    for j in range(size):
        at_u, at_v = distances[0, j], distances[1, j]
        distances[GAP, j] = abs(at_u - at_v)
        for group in range(3):
            distances[2 * group, j] = abs(at_u * members[group] - token_counts[group, j + 1]) * shares[group]
            distances[2 * group + 1, j] = abs(at_v * members[group] - token_counts[group, j + 1]) * shares[group]
    for j in range(numbers.shape[1]):
        if numbers[u, j] != 0 or numbers[v, j] != 0:
            distances[GAP, size] = abs(numbers[u, j] - numbers[v, j])
            for row in range(GAP):
                distances[row, size] = sums[row, j] * shares[row // 2]
            size += 1
    return size


@kernel
def build_program(data: Neighbourhoods, parameters: Parameters, work: Workspace, u: int, v: int) -> int:
    """Write the pair's program into `work.tableau` and return its number of features. An empty set gives a zero row."""
    size = _set_distances(data, work, u, v)
    rows, cost, distances = work.tableau.rows, work.tableau.cost, work.distances
    has_u, has_v = work.members[ONLY_U] > 0, work.members[ONLY_V] > 0
    for j in range(size):
        gap = distances[GAP, j]
        cost[j] = gap + parameters.epsilon * (distances[2 * COMMON, j] + distances[2 * COMMON + 1, j])
        rows[0, j] = has_u * (distances[2 * ONLY_U, j] - parameters.alpha * gap)
        rows[1, j] = has_v * (distances[2 * ONLY_V + 1, j] - parameters.alpha * gap)
        rows[2, j] = has_v * (parameters.beta * gap - distances[2 * ONLY_V, j])
        rows[3, j] = has_u * (parameters.beta * gap - distances[2 * ONLY_U + 1, j])
    return size


@vector_kernel
def _weighted(matrix: np.ndarray, row: int, weights: np.ndarray, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += matrix[row, j] * weights[j]
    return total


@kernel
def summarise(work: Workspace, size: int, results: np.ndarray, pair: int) -> None:
    """Write what the weights in `work.tableau` make of each distance into results[pair]."""
    weights, distances, rows = work.tableau.weights, work.distances, work.tableau.rows
    slack = 0.0
    for i in range(MARGINS):
        slack += max(_weighted(rows, i, weights, size), 0.0)
    results[pair, SLACK] = slack
    results[pair, DIRECT] = _weighted(distances, GAP, weights, size)
    results[pair, TRIANGULATED] = _weighted(distances, 2 * COMMON, weights, size)
    results[pair, TRIANGULATED] += _weighted(distances, 2 * COMMON + 1, weights, size)
    results[pair, U_TO_OWN] = _weighted(distances, 2 * ONLY_U, weights, size)
    results[pair, V_TO_OWN] = _weighted(distances, 2 * ONLY_V + 1, weights, size)
    results[pair, U_TO_OTHER] = _weighted(distances, 2 * ONLY_V, weights, size)
    results[pair, V_TO_OTHER] = _weighted(distances, 2 * ONLY_U + 1, weights, size)


@kernel
def solve_pairs(
    data: Neighbourhoods, parameters: Parameters, work: Workspace, pairs: Pairs
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's results (NaN without features), and which pairs the simplex left unsolved."""
    results = np.full((len(pairs.candidates), 7), np.nan)
    unsolved = np.zeros(len(results), np.bool_)
    for i, query in enumerate(pairs.queries):
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            size = build_program(data, parameters, work, query, pairs.candidates[pair])
            _prefetch_neighbours(data, pairs.candidates[min(pair + 1, len(results) - 1)])
            if size and solve(work.tableau, size, parameters.kappa / size, parameters.rho):
                summarise(work, size, results, pair)
            else:
                unsolved[pair] = size > 0
    return results, unsolved


def solve_with_scipy(tableau: Tableau, size: int, cap: float, penalty: float) -> float:
    """The same program by HiGHS: writes `tableau.weights` and returns the objective."""
    from scipy.optimize import linprog  # slow to import, and hardly ever needed

    answer = linprog(
        np.r_[tableau.cost[:size], np.full(MARGINS, penalty)],
        A_ub=np.hstack([tableau.rows[:MARGINS, :size], -np.eye(MARGINS)]),
        b_ub=np.zeros(MARGINS),
        A_eq=np.r_[np.ones(size), np.zeros(MARGINS)][None],
        b_eq=[1.0],
        bounds=[(0, cap)] * size + [(0, None)] * MARGINS,
    )
    if not answer.success:
        raise ArithmeticError(f"a local-learning program could not be solved: {answer.message}")
    tableau.weights[:size] = answer.x[:size]
    return float(answer.fun)


def learn_locally(data: Neighbourhoods, parameters: Parameters, pairs: Pairs) -> tuple[np.ndarray, int]:
    """Each pair's results, and how many programs fell back to SciPy."""
    work = new_workspace(data, pairs)
    results, unsolved = solve_pairs(data, parameters, work, pairs)
    for pair, query in zip(np.flatnonzero(unsolved), pairs.left[unsolved], strict=True):
        size = build_program(data, parameters, work, query, pairs.candidates[pair])
        solve_with_scipy(work.tableau, size, parameters.kappa / size, parameters.rho)
        summarise(work, size, results, int(pair))
    return results, int(unsolved.sum())
