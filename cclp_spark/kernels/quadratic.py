"""Scoring by, and training on, signals and their products."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.jit import kernel, vector_kernel


@vector_kernel
def quadratic_scores(rows: np.ndarray, linear: np.ndarray, products: np.ndarray) -> np.ndarray:
    """z·(linear + products·z) for each row z. Unlike BLAS, a row's rounding does not depend on its batch."""
    scores = np.zeros(len(rows))
    for row in range(len(rows)):
        for i in range(len(linear)):
            slope = linear[i]
            for j in range(len(linear)):
                slope += products[i, j] * rows[row, j]
            scores[row] += slope * rows[row, i]
    return scores


@kernel
def product_differences(goods: np.ndarray, bads: np.ndarray, scale: float) -> np.ndarray:
    """Good minus bad: the signals, then `scale` times the products of each with itself and those after it."""
    count = goods.shape[1]
    differences = np.empty((len(goods), count + count * (count + 1) // 2), np.float32)
    for row in range(len(goods)):
        good, bad, start = goods[row], bads[row], count
        for i in range(count):
            differences[row, i] = good[i] - bad[i]
            of_good, of_bad = np.float32(scale * good[i]), np.float32(scale * bad[i])
            for j in range(count - i):
                differences[row, np.uint64(start + j)] = (
                    of_good * good[np.uint64(i + j)] - of_bad * bad[np.uint64(i + j)]
                )
            start += count - i
    return differences
