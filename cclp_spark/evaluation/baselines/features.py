"""Scores from item features alone. Features are a CSR matrix of items x features, with no negative value."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array


def unit_tfidf(features: csr_array) -> csr_array:
    """Rows of length one, with rare features weighted up."""
    holders = np.bincount(features.indices, minlength=features.shape[1])
    weighted = features.astype(np.float64)
    weighted.data *= (1 + np.log((1 + features.shape[0]) / (1 + holders)))[weighted.indices]
    length = np.sqrt(weighted.power(2).sum(axis=1))
    weighted.data /= np.repeat(np.where(length > 0, length, 1), np.diff(weighted.indptr))
    return weighted


def content_cosine(unit: csr_array, queries: np.ndarray) -> np.ndarray:
    return (unit @ unit[queries].T).toarray().T


def fit_logistic(features: csr_array, left: np.ndarray, right: np.ndarray, good: np.ndarray) -> np.ndarray:
    """The weights ν of Pr(link) = 1 / (1 + exp(−ν·|θu − θv| − b)), with goods and bads weighing the same."""
    from sklearn.linear_model import LogisticRegression  # a second to import, which most tasks can spare

    differences = abs(features[left] - features[right]).astype(np.float64)
    return LogisticRegression(C=0.1, class_weight="balanced", max_iter=500).fit(differences, good).coef_[0]


def logistic(features: csr_array, queries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """ν·|θu − θv|. As |a − b| = a + b − 2·min(a, b), only the query's own features need a visit."""
    totals = features @ weights
    columns = features.tocsc()
    scores = np.add.outer(totals[queries], totals)
    for row, query in zip(scores, queries, strict=True):
        own = slice(features.indptr[query], features.indptr[query + 1])
        shared = columns[:, features.indices[own]]
        shared.data = np.minimum(shared.data, np.repeat(features.data[own], np.diff(shared.indptr)))
        row -= 2 * (shared @ weights[features.indices[own]])
    return scores
