"""How strongly two items are tied by their common users."""

from __future__ import annotations

import math

import numpy as np

from cclp_spark.kernels.jit import inner_kernel, kernel

STRENGTHS = ("count", "cosine", "jaccard", "llr")
COUNT, COSINE, JACCARD, LLR = range(4)


@inner_kernel
def _x_log_x(x: float) -> float:
    return x * math.log(x) if x > 0 else 0.0


@inner_kernel
def _log_likelihood_ratio(both: float, first: float, second: float, users: float) -> float:
    """Dunning's G², negative for items that meet less often than chance."""
    cells = (
        _x_log_x(both) + (_x_log_x(first - both) + _x_log_x(second - both)) + _x_log_x(users - first - second + both)
    )
    margins = (_x_log_x(first) + _x_log_x(users - first)) + (_x_log_x(second) + _x_log_x(users - second))
    ratio = max(2 * (cells - margins + _x_log_x(users)), 0.0)
    return ratio if both * users >= first * second else -ratio


@inner_kernel
def cosine(both: float, first: float, second: float) -> float:
    return math.sqrt(both * both / max(first * second, 1.0))  # one division, so that equal ratios tie exactly


@inner_kernel
def strength(kind: int, both: float, first: float, second: float, users: float) -> float:
    """`both` users in common, of the `first` and `second` that each item has, among `users` in all."""
    if both == 0 or kind == COUNT:
        return both
    if kind == COSINE:
        return cosine(both, first, second)
    if kind == JACCARD:
        return both / (first + second - both)
    return _log_likelihood_ratio(both, first, second, users)


@kernel
def strengths(kind: int, both: np.ndarray, first: np.ndarray, second: np.ndarray, users: float) -> np.ndarray:
    result = np.empty(len(both))
    for i in range(len(both)):
        result[i] = strength(kind, float(both[i]), float(first[i]), float(second[i]), users)
    return result
