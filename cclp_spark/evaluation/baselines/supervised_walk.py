"""Supervised random walks (Backstrom and Leskovec, 2011): personalised PageRank with learned link strengths.

A step from u to v has strength exp(w·f(u, v)). Its features f are the content cosine of the two ends, their
common neighbours (as a log and as a cosine), and the log of v's degree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit

from cclp_spark.evaluation.baselines.paths import degrees, impulses

RESTART = 0.3
STEPS = 15
ITERATIONS = 8
PENALTY = 1e-3
FLOOR = 1e-9
"""Added to a probability before its log, for items that the walk never reaches."""
_LINKS_AT_ONCE = 4096


@dataclass(frozen=True)
class WeightedWalk:
    """A graph with the features of each step, in the order of the graph's entries."""

    graph: csr_array
    features: np.ndarray

    @staticmethod
    def over(graph: csr_array, profiles: csr_array) -> WeightedWalk:
        degree = degrees(graph).astype(np.float64)
        src, dst = _sources(graph), graph.indices
        common = _row_products(graph, src, dst)
        overlap = common / np.sqrt(degree[src] * degree[dst])
        columns = [_row_products(profiles, src, dst), np.log1p(common), overlap, np.log(degree[dst])]
        return WeightedWalk(graph, np.column_stack(columns))

    def transitions(self, weights: np.ndarray) -> csr_array:
        src = _sources(self.graph)
        strength = np.exp(self.features @ weights)
        chance = strength / np.bincount(src, strength)[src]
        return csr_array((chance, self.graph.indices, self.graph.indptr), self.graph.shape)

    def scores(self, queries: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _spread(self.transitions(weights).T, RESTART * impulses(self.graph, queries)).T


@dataclass(frozen=True)
class TrainingPairs:
    """Training pairs on one graph: in row `owner` of `queries`, item `positive` should beat item `negative`."""

    walk: WeightedWalk
    queries: np.ndarray
    owner: np.ndarray
    positive: np.ndarray
    negative: np.ndarray


def fit(examples: list[TrainingPairs]) -> np.ndarray:
    size = examples[0].walk.features.shape[1]
    limits, options = [(-10, 10)] * size, {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS}
    return minimize(objective, np.zeros(size), (examples,), "L-BFGS-B", jac=True, bounds=limits, options=options).x


def objective(weights: np.ndarray, examples: list[TrainingPairs]) -> tuple[float, np.ndarray]:
    """A smooth share of the pairs that are out of order, each query weighing the same, and its gradient."""
    queries = sum(len(pairs.queries) for pairs in examples)
    losses, gradients = zip(*(_loss(weights, pairs) for pairs in examples), strict=True)
    return sum(losses) / queries + PENALTY * weights @ weights, sum(gradients) / queries + 2 * PENALTY * weights


def _loss(weights: np.ndarray, pairs: TrainingPairs) -> tuple[float, np.ndarray]:
    graph, owner = pairs.walk.graph, pairs.owner
    step = pairs.walk.transitions(weights)
    visits = _spread(step.T, RESTART * impulses(graph, pairs.queries))
    positive, negative = visits[pairs.positive, owner] + FLOOR, visits[pairs.negative, owner] + FLOOR
    wrong, share = expit(np.log(negative / positive)), 1 / np.bincount(owner)[owner]
    slope = share * wrong * (1 - wrong)
    by_visit = np.zeros_like(visits)
    np.add.at(by_visit, (pairs.negative, owner), slope / negative)
    np.add.at(by_visit, (pairs.positive, owner), -slope / positive)
    return float(share @ wrong), _by_weight(pairs.walk, step, visits, by_visit)


def _by_weight(walk: WeightedWalk, step: csr_array, visits: np.ndarray, by_visit: np.ndarray) -> np.ndarray:
    """Carry the gradient back through the walk: one reverse walk serves every weight."""
    src = _sources(step)
    by_step = (1 - RESTART) * _row_products(visits, src, step.indices, _spread(step, by_visit))
    by_strength = step.data * (by_step - np.bincount(src, step.data * by_step)[src])
    return by_strength @ walk.features


def _spread(step: csr_array, source: np.ndarray) -> np.ndarray:
    """Iterate towards x = source + (1 − restart)·step·x."""
    outgoing, result = (1 - RESTART) * step, source
    for _ in range(STEPS):
        result = outgoing @ result
        result += source
    return result


def _sources(graph: csr_array) -> np.ndarray:
    return np.repeat(np.arange(graph.shape[0]), degrees(graph))


def _row_products(
    rows: csr_array | np.ndarray, left: np.ndarray, right: np.ndarray, others: np.ndarray | None = None
) -> np.ndarray:
    """The dot product of row `left` of `rows` with row `right` of `others` (or of `rows`), a few at a time."""
    second = rows if others is None else others
    parts = [slice(start, start + _LINKS_AT_ONCE) for start in range(0, len(left), _LINKS_AT_ONCE)]
    return np.concatenate([(rows[left[part]] * second[right[part]]).sum(axis=1) for part in parts])
