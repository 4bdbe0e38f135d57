"""Matrix products on a few rows at a time, each row in a SIMD lane of its own.

Unlike in BLAS, a row's rounding then depends on neither its batch nor its place there.
"""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.jit import inner_kernel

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
