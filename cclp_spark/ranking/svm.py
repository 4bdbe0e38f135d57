"""The paper's ranker: a linear SVM on good-minus-bad differences within each query's list."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cclp_spark.kernels.arrays import offsets_of, uniform
from cclp_spark.kernels.quadratic import product_differences, quadratic_scores
from cclp_spark.ranking.lists import LabelledLists

DIFFERENCES_PER_LIST = 16
MOST_CELLS = 60_000_000  # differences times terms; the solver needs about 28 bytes for each
PRODUCT_SCALE = 0.25
CLIP = 6.0  # standard deviations, so that no product runs away on a pair unlike those seen in training


@dataclass(frozen=True)
class Svm:
    """Scores z·weights + z·products·z, where z holds the standardised signals."""

    mean: np.ndarray
    scale: np.ndarray  # 0 for a signal that never varied
    weights: np.ndarray
    products: np.ndarray  # symmetric

    def score(self, signals: np.ndarray) -> np.ndarray:
        return quadratic_scores(standardised(signals, self.mean, self.scale), self.weights, self.products)

    def contributions(self, signals: np.ndarray) -> np.ndarray:
        """Parts that add up to the score. A product is shared evenly by its two signals."""
        z = standardised(signals, self.mean, self.scale)
        return z * (self.weights + z @ self.products)

    def to_json(self) -> dict[str, Any]:
        return {"ranker": "svm"} | {name: values.tolist() for name, values in vars(self).items()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Svm:
        return Svm(*(np.array(saved[name], np.float64) for name in ("mean", "scale", "weights", "products")))


def standardised(signals: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A missing signal counts as its mean."""
    z = (signals - mean) * np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    z[np.isnan(z)] = 0
    return np.clip(z, -CLIP, CLIP, out=z)


def fit_svm(lists: LabelledLists, quadratic: bool, cost: float, seed: int) -> Svm:
    """Every list must hold a good and a bad. `cost` is the SVM's C for each of 16 differences of a list of weight 1."""
    mean, scale = _moments(lists.signals)
    varied = np.flatnonzero(scale)
    terms = len(varied) * (len(varied) + 3) // 2 if quadratic else len(varied)
    per_list = int(np.clip(MOST_CELLS // max(terms * len(lists), 1), 2, DIFFERENCES_PER_LIST))
    goods, bads = (
        np.ascontiguousarray(standardised(lists.signals[rows], mean, scale)[:, varied], np.float32)
        for rows in _draw_pairs(lists, per_list, seed)
    )
    weights, products = np.zeros(len(mean)), np.zeros((len(mean), len(mean)))
    if terms:
        differences = product_differences(goods, bads, PRODUCT_SCALE) if quadratic else goods - bads
        importance = np.repeat(lists.weight / lists.weight.mean(), per_list)
        solution = _solve(differences, importance, cost * DIFFERENCES_PER_LIST / per_list)
        weights[varied] = solution[: len(varied)]
        if quadratic:
            first, second = np.triu_indices(len(varied))
            products[varied[first], varied[second]] = PRODUCT_SCALE * solution[len(varied) :]
    return Svm(mean, scale, weights, (products + products.T) / 2)


def _moments(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    present = ~np.isnan(signals)
    count = np.maximum(present.sum(axis=0), 1)
    mean = signals.sum(axis=0, where=present, dtype=np.float64) / count
    scale = np.sqrt(np.square(signals - mean).sum(axis=0, where=present) / count)
    return mean, np.where(scale > 1e-9, scale, 0)


def _draw_pairs(lists: LabelledLists, per_list: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of goods, drawn by their gain, and of bads, drawn evenly: `per_list` of each from every list."""
    owner, turn = np.repeat(np.arange(len(lists)), per_list), np.tile(np.arange(per_list), len(lists))
    drawn = []
    for kind, shares in enumerate((lists.gain.astype(np.int64), ~lists.good)):
        so_far = offsets_of(shares)
        low, high = so_far[lists.offsets[owner]], so_far[lists.offsets[owner + 1]]
        # Goods are taken in rotation and bads at even steps, which wastes fewer draws on repeats than chance would.
        start = uniform(seed, kind, lists.snapshot[owner], lists.query[owner])
        place = (start + turn * 0.6180339887) % 1 if kind == 0 else (start + turn) / per_list
        drawn.append(np.searchsorted(so_far, low + (place * (high - low)).astype(np.int64), side="right") - 1)
    return drawn[0], drawn[1]


def _solve(differences: np.ndarray, importance: np.ndarray, cost: float) -> np.ndarray:
    from sklearn.exceptions import ConvergenceWarning  # slow to import, and scoring does not need it
    from sklearn.svm import LinearSVC

    labels = np.ones(len(differences))
    labels[1::2] = -1  # the solver wants two classes, and bad minus good is the same lesson
    differences[1::2] *= -1
    solver = LinearSVC(C=cost, fit_intercept=False, dual=True, tol=0.05, max_iter=60, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the ranking settles long before the weights do
        return solver.fit(differences, labels, sample_weight=importance).coef_[0]
