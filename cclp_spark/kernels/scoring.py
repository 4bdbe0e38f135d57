"""What rankers compute on signals: standardising, products, and one hidden layer.

Matrix products take a few rows at a time, each row in a SIMD lane of its own. Unlike in BLAS, a row's rounding then
depends on neither its batch nor its place there.
"""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.jit import inner_kernel, kernel

TILE = 64  # rows


@inner_kernel
def fill_tile(rows: np.ndarray, start: int, tile: np.ndarray) -> None:
    """A tile is [column, row]. Beyond the last of the `rows`, it keeps what it had."""
    for row in range(min(len(rows) - start, TILE)):
        for column in range(len(tile)):
            tile[column, row] = rows[np.uint64(start + row), column]


@inner_kernel
def add_combination(tile: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> None:
    """Add each row's weighted sum to its total. Four columns at once save loads and stores of the totals."""
    for four in range(len(tile) // 4):
        j = 4 * four
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for row in range(TILE):
            totals[row] += (a * tile[j, row] + b * tile[j + 1, row]) + (c * tile[j + 2, row] + d * tile[j + 3, row])
    for j in range(len(tile) // 4 * 4, len(tile)):
        weight = weights[j]
        for row in range(TILE):
            totals[row] += weight * tile[j, row]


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


@kernel
def quadratic_scores(rows: np.ndarray, linear: np.ndarray, products: np.ndarray) -> np.ndarray:
    """z·(linear + products·z) for each row z."""
    scores, tile, slopes = np.zeros(len(rows) + TILE), np.zeros((len(linear), TILE)), np.empty(TILE)
    for start in range(0, len(rows), TILE):
        fill_tile(rows, start, tile)
        own = scores[start:]
        for i in range(len(linear)):
            for row in range(TILE):
                slopes[row] = linear[i]
            add_combination(tile, products[i], slopes)
            for row in range(TILE):
                own[row] += slopes[row] * tile[i, row]
    return scores[: len(rows)]


@kernel
def product_differences(positives: np.ndarray, negatives: np.ndarray, scale: float) -> np.ndarray:
    """Positive minus negative: the signals, then `scale` times the products of each with itself and those after it."""
    count = positives.shape[1]
    differences = np.empty((len(positives), count + count * (count + 1) // 2), np.float32)
    for row in range(len(positives)):
        positive, negative, start = positives[row], negatives[row], count
        for i in range(count):
            differences[row, i] = positive[i] - negative[i]
            of_positive, of_negative = np.float32(scale * positive[i]), np.float32(scale * negative[i])
            for j in range(count - i):
                differences[row, np.uint64(start + j)] = (
                    of_positive * positive[np.uint64(i + j)] - of_negative * negative[np.uint64(i + j)]
                )
            start += count - i
    return differences


@kernel
def network_scores(
    z: np.ndarray, weights: np.ndarray, hidden: np.ndarray, bias: np.ndarray, output: np.ndarray
) -> np.ndarray:
    scores, by_unit = np.zeros(len(z) + TILE, np.float32), np.ascontiguousarray(hidden.T)
    tile, total = np.zeros((len(weights), TILE), np.float32), np.empty(TILE, np.float32)
    for start in range(0, len(z), TILE):
        fill_tile(z, start, tile)
        own = scores[start:]
        add_combination(tile, weights, own)
        for unit in range(len(bias)):
            for row in range(TILE):
                total[row] = bias[unit]
            add_combination(tile, by_unit[unit], total)
            for row in range(TILE):
                own[row] += max(total[row], np.float32(0)) * output[unit]
    return scores[: len(z)].astype(np.float64)


@kernel
def tree_sums(signals: np.ndarray, roots: np.ndarray, links: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of each row's leaves. A node's `links` are its signal, or -1 in a leaf, and the nodes that follow.

    Those are for a signal at most the node's value, above it, and missing.
    """
    totals = np.zeros(len(signals))
    for start in range(0, len(signals), TILE):  # a tile's rows and one tree stay in the cache
        for root in roots:
            for row in range(start, min(start + TILE, len(signals))):
                node = np.uint32(root)
                while links[node, 0] >= 0:
                    value = signals[row, np.uint32(links[node, 0])]
                    node = np.uint32(links[node, np.uint32(1 + (value > values[node]) + 2 * (value != value))])
                totals[row] += values[node]
    return totals
