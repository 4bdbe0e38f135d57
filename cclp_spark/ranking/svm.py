"""The paper's ranker: a linear SVM on positive-minus-negative differences within each query's list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cclp_spark.kernels.arrays import offsets_of, uniform
from cclp_spark.kernels.scoring import moments, product_differences, quadratic_scores, standardised
from cclp_spark.ranking.examples import Examples

DIFFERENCES = 160_000
MOST_PER_LIST = 256
BATCH = 4096
STEP = 0.4  # over the mean squared length of a difference
PRODUCT_SCALE = 0.25
GAIN_UNIT = 1024


@dataclass(frozen=True)
class Svm:
    """Scores z·weights + z·products·z, where z holds the standardised signals."""

    mean: np.ndarray
    scale: np.ndarray  # 0 for a signal that never varied
    weights: np.ndarray
    products: np.ndarray  # symmetric

    def score(self, signals: np.ndarray) -> np.ndarray:
        return quadratic_scores(self._z(signals), self.weights, self.products)

    def contributions(self, signals: np.ndarray) -> np.ndarray:
        """Parts that add up to the score. A product is shared evenly by its two signals."""
        z = self._z(signals)
        return z * (self.weights + z @ self.products)

    def _z(self, signals: np.ndarray) -> np.ndarray:
        return standardised(np.ascontiguousarray(signals, np.float32), self.mean, self.scale)

    def to_json(self) -> dict[str, Any]:
        return {"ranker": "svm"} | {name: values.tolist() for name, values in vars(self).items()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Svm:
        return Svm(*(np.array(saved[name], np.float64) for name in ("mean", "scale", "weights", "products")))


def fit_svm(lists: Examples, quadratic: bool, cost: float, seed: int) -> Svm:
    """Every list must hold a positive and a negative. `cost` is the SVM's C for the mean hinge loss of one list."""
    signals = np.ascontiguousarray(lists.signals, np.float32)
    mean, scale = moments(signals)
    varied = np.flatnonzero(scale)
    weights, products = np.zeros(len(mean)), np.zeros((len(mean), len(mean)))
    if len(varied):
        z = standardised(signals, mean, scale).take(varied, axis=1)
        solution = _descend(lists, z, quadratic, cost, seed)
        weights[varied] = solution[: len(varied)]
        if quadratic:
            first, second = np.triu_indices(len(varied))
            products[varied[first], varied[second]] = PRODUCT_SCALE * solution[len(varied) :]
    return Svm(mean, scale, weights, (products + products.T) / 2)


def _draw_pairs(lists: Examples, per_list: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of positives, drawn by their gain, and of negatives, drawn evenly: `per_list` of each from every list."""
    owner, turn = np.repeat(np.arange(len(lists)), per_list), np.tile(np.arange(per_list), len(lists))
    drawn = []
    for kind, shares in enumerate((np.ceil(lists.gain * GAIN_UNIT).astype(np.int64), ~lists.positive)):
        so_far = offsets_of(shares)
        low, high = so_far[lists.offsets[owner]], so_far[lists.offsets[owner + 1]]
        # Positives are taken in rotation and negatives at even steps, which repeats fewer than chance would.
        start = uniform(seed, kind, lists.snapshot[owner], lists.query[owner])
        place = (start + turn * 0.6180339887) % 1 if kind == 0 else (start + turn) / per_list
        drawn.append(np.searchsorted(so_far, low + (place * (high - low)).astype(np.int64), side="right") - 1)
    return drawn[0], drawn[1]


def _descend(lists: Examples, z: np.ndarray, quadratic: bool, cost: float, seed: int) -> np.ndarray:
    """Averaged stochastic descent on the hinge loss. Differences are made in batches, so they never all exist."""
    from sklearn.linear_model import SGDClassifier  # slow to import, and scoring does not need it

    per_list = -(-min(DIFFERENCES, MOST_PER_LIST * len(lists)) // len(lists))
    positives, negatives = _draw_pairs(lists, per_list, seed)
    importance = np.repeat(lists.weight / lists.weight.mean(), per_list)
    order = np.random.default_rng(seed).permutation(len(positives))
    labels = np.resize([1, -1], BATCH)  # the solver wants two classes, and negative minus positive teaches the same

    def differences(batch: np.ndarray) -> np.ndarray:
        flipped = labels[: len(batch)] < 0
        first, second = (
            z[np.where(flipped, negatives[batch], positives[batch])],
            z[np.where(flipped, positives[batch], negatives[batch])],
        )
        return product_differences(first, second, PRODUCT_SCALE) if quadratic else first - second

    energy = np.square(differences(order[:BATCH])).sum(axis=1).mean(dtype=np.float64)
    alpha = 1 / (cost * len(lists))
    step = min(STEP / max(energy, 1.0), 0.1 / alpha)
    solver = SGDClassifier(
        "hinge",
        alpha=alpha,
        fit_intercept=False,
        shuffle=False,
        learning_rate="constant",
        eta0=step,
        average=len(order) // 4,
    )
    for start in range(0, len(order), BATCH):
        batch = order[start : start + BATCH]
        solver.partial_fit(differences(batch), labels[: len(batch)], [-1, 1], importance[batch])
    return solver.coef_[0]
