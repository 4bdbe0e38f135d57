"""Scoring with one hidden layer."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.jit import kernel
from cclp_spark.kernels.tiles import TILE, add_combination, fill_tile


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
