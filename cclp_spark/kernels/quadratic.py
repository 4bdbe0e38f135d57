"""Scoring by, and training on, signals and their products."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.jit import kernel, vector_kernel

CLIP = 6.0  # standard deviations, so that no product runs away on a pair unlike those seen in training


@kernel
def moments(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation over its present values. A constant column's deviation is 0."""
    count, mean, spread = np.zeros(signals.shape[1]), np.zeros(signals.shape[1]), np.zeros(signals.shape[1])
    for row in range(len(signals)):  # Welford's update
        for i in range(len(mean)):
            if not np.isnan(signals[row, i]):
                step = signals[row, i] - mean[i]
                count[i] += 1
                mean[i] += step / count[i]
                spread[i] += step * (signals[row, i] - mean[i])
    for i in range(len(mean)):
        spread[i] = np.sqrt(spread[i] / max(count[i], 1))
        spread[i] *= spread[i] > 1e-9
    return mean, spread


@kernel
def standardised(signals: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A missing signal, or one whose scale is 0, counts as its mean."""
    z = np.empty(signals.shape, np.float32)
    for row in range(len(signals)):
        for i in range(len(mean)):
            value = (signals[row, i] - mean[i]) / scale[i]
            z[row, i] = min(max(value, -CLIP), CLIP) if (value == value) & (scale[i] > 0) else 0.0
    return z


@vector_kernel
def quadratic_scores(rows: np.ndarray, linear: np.ndarray, products: np.ndarray) -> np.ndarray:
    """z·(linear + products·z) for each row z. Unlike BLAS, a row's rounding does not depend on its batch."""
    scores, z = np.empty(len(rows)), np.empty(len(linear))
    for row in range(len(rows)):
        for i in range(len(z)):
            z[i] = rows[row, i]
        total = 0.0
        for i in range(len(z)):
            slope = linear[i]
            for j in range(len(z)):
                slope += products[i, j] * z[j]
            total += slope * z[i]
        scores[row] = total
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
