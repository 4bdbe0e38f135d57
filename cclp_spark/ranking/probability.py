"""The probability that a pair is a missing link: boosted trees on a weighted sample of all pairs, then calibration.

Links are rare, so they weigh more in the trees' sample than among all pairs. Calibration undoes that, on pairs that the
trees never saw, each counted for as many as it stands for.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from cclp_spark.kernels.scoring import tree_sums
from cclp_spark.signals.registry import SignalSet
from cclp_spark.signals.ridge import RIDGE
from cclp_spark.signals.settings import LocalLearningSettings

# Deeper trees learn how the hidden links were hidden, and do worse on links that are missing for other reasons.
TREES = {"max_iter": 150, "max_depth": 3, "learning_rate": 0.08}
LEAST_PENALTY, PENALTY_PER_LINK = 40, 0.01
BALANCE = 0.6  # at 1, links would weigh as much as all other pairs
QUANTILES = np.linspace(0, 1, 128)[:-1]
HELD_OUT = 0.2
FEWEST_LINKS = 10  # on each side of that split
KNOTS = (0.1, 0.4, 0.7, 0.9)  # quantiles of the links' scores, at which the calibration may bend
BIN_ENDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8)


class PairSample(NamedTuple):
    signals: np.ndarray
    is_link: np.ndarray
    weight: np.ndarray  # how many pairs each stands for
    draw: np.ndarray  # in [0, 1), the same for a pair in every snapshot
    key: np.ndarray  # another such draw, of its own
    gain: np.ndarray  # its snapshot's new links, as a share of its known ones

    @staticmethod
    def joined(pieces: Sequence[PairSample]) -> PairSample:
        """In an order that does not depend on how the pieces were cut."""
        whole = PairSample(*map(np.concatenate, zip(*pieces, strict=True)))
        return whole.take(np.argsort(whole.key))

    def take(self, rows: np.ndarray) -> PairSample:
        return PairSample(*(column[rows] for column in self))


@dataclass(frozen=True)
class PairModel:
    signals: SignalSet
    roots: np.ndarray
    links: np.ndarray
    values: np.ndarray
    """These three hold the trees, as `tree_sums` reads them."""
    knots: np.ndarray
    weights: np.ndarray
    """Those of `_pieces`, which give the log odds that training's later links hold the pair."""
    gain: float
    """Those later links, as a share of the links that training saw."""
    missing_share: float

    def scores(self, signals: np.ndarray) -> np.ndarray:
        return tree_sums(np.ascontiguousarray(signals, np.float32), self.roots, self.links, self.values)

    def probability(self, signals: np.ndarray) -> np.ndarray:
        log_odds = (_pieces(self.scores(signals), self.knots) * self.weights).sum(axis=1)
        # As if that many rounds of such links were missing.
        rounds = self.missing_share / (1 - self.missing_share) / self.gain
        return -np.expm1(-rounds * np.logaddexp(0, log_odds))

    def to_json(self) -> dict[str, Any]:
        saved = {name: own.tolist() if isinstance(own, np.ndarray) else own for name, own in vars(self).items()}
        return saved | {"signals": self.signals.names}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> PairModel:
        read: dict[str, Any] = {name: np.array(saved[name], np.int32) for name in ("roots", "links")}
        read |= {name: np.array(saved[name], np.float64) for name in ("values", "knots", "weights")}
        read["signals"] = SignalSet(tuple(saved["signals"]), LocalLearningSettings())
        return PairModel(**saved | read)


def fit_pair_model(
    sample: PairSample, signals: SignalSet, missing_share: float | None, seed: int
) -> tuple[PairModel | None, dict[str, Any]]:
    """The model and its figures; or None and why."""
    from sklearn.metrics import average_precision_score, roc_auc_score  # slow to import

    training, held_out = sample.take(sample.draw >= HELD_OUT), sample.take(sample.draw < HELD_OUT)
    if min(min(own.is_link.sum(), (~own.is_link).sum()) for own in (training, held_out)) < FEWEST_LINKS:
        found = f"{sample.is_link.sum()} links and {(~sample.is_link).sum()} other pairs"
        return None, {"note": f"There was too little to learn a probability from ({found}), so it is null."}
    gain = float(sample.gain.mean())
    missing_share = missing_share or gain / (1 + gain)
    model = PairModel(
        signals, *_fit_trees(training, signals.names, seed), np.empty(0), np.empty(0), gain, missing_share
    )
    scores, is_link, weight = model.scores(held_out.signals), held_out.is_link, held_out.weight
    knots, predicted = np.unique(np.quantile(scores[is_link], KNOTS)), np.empty(len(scores))
    pieces, first = _pieces(scores, knots), held_out.draw < HELD_OUT / 2
    for own in (first, ~first):  # so that no pair is judged by a calibration that saw it
        predicted[own] = expit(pieces[own] @ _calibration(pieces[~own], is_link[~own], weight[~own]))
    figures = {
        "links": int(is_link.sum()),
        "auc": float(roc_auc_score(is_link, scores, sample_weight=weight)),
        "average_precision": float(average_precision_score(is_link, scores, sample_weight=weight)),
        "missing_share": missing_share,
    }
    model = replace(model, knots=knots, weights=_calibration(pieces, is_link, weight))
    return model, figures | calibration_of(predicted, is_link, weight)


def calibration_of(predicted: np.ndarray, is_link: np.ndarray, weight: np.ndarray) -> dict[str, Any]:
    """The error is the gap between a bin's predicted and true share of links, averaged over the links.

    Averaged over all pairs it would be near 0 for any model.
    """
    bins = np.searchsorted(BIN_ENDS, predicted)
    pairs, expected, links, drawn = (
        np.bincount(bins, own) for own in (weight, weight * predicted, weight * is_link, None)
    )
    said, true, shown = expected / pairs.clip(1e-9), links / pairs.clip(1e-9), drawn >= FEWEST_LINKS
    return {
        "calibration_error": float(np.average(np.abs(said - true), weights=links + expected)),
        "curve": {"predicted": said[shown].tolist(), "observed": true[shown].tolist()},
    }


def _fit_trees(sample: PairSample, names: Sequence[str], seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import
    from threadpoolctl import threadpool_limits

    weight, signals = sample.weight.astype(float), np.where(np.isnan(sample.signals).all(axis=0), 0, sample.signals)
    weight[sample.is_link] *= (weight[~sample.is_link].sum() / weight[sample.is_link].sum()) ** BALANCE
    penalty = max(LEAST_PENALTY, PENALTY_PER_LINK * int(sample.is_link.sum()))
    rising = [int(name in RIDGE.signals) for name in names]
    trees = HistGradientBoostingClassifier(
        **TREES, l2_regularization=penalty, early_stopping=False, monotonic_cst=rising, random_state=seed
    )
    # Given weights, scikit-learn takes ten times as long to bin the signals as to grow the trees.
    cuts = [np.unique(np.quantile(own[~np.isnan(own)], QUANTILES)) for own in signals.T]
    bins = np.where(np.isnan(signals), np.nan, np.array(list(map(np.searchsorted, cuts, signals.T))).T)
    with threadpool_limits(1, "openmp"):
        trees.fit(bins, sample.is_link, weight / weight[sample.is_link].mean())
    return flattened(trees, cuts)


def flattened(trees: Any, cuts: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trees that were fitted to each signal's place among its `cuts`, less their intercept, for `tree_sums`."""
    each = [own.nodes for (own,) in trees._predictors]
    roots, nodes = np.cumsum([0, *map(len, each[:-1])]), np.concatenate(each)
    left, right = (nodes[side] + np.repeat(roots, list(map(len, each))) for side in ("left", "right"))
    signal, values = np.where(nodes["is_leaf"], -1, nodes["feature_idx"]), nodes["value"].copy()
    for at in np.flatnonzero(signal >= 0):
        own = np.r_[cuts[signal[at]], np.finfo(np.float32).max]
        values[at] = own[int(min(nodes["num_threshold"][at], len(own) - 1))]
    links = np.column_stack([signal, left, right, np.where(nodes["missing_go_to_left"], left, right)])
    return roots.astype(np.int32), links.astype(np.int32), values


def _pieces(scores: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A constant, and how far each score reaches into each range between knots."""
    ends = np.r_[-np.inf, knots, np.inf]
    return np.c_[np.ones(len(scores)), np.clip(scores[:, None], ends[:-1], ends[1:]) - np.r_[knots[0], knots]]


def _calibration(pieces: np.ndarray, is_link: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A logistic regression that only rises, so that it keeps the order. With few links, slopes stay near 1."""
    from scipy.optimize import minimize

    weight = weight / (weight[is_link].mean() if is_link.any() else 1)
    usual = np.r_[np.log((is_link.sum() + 1) / weight.sum().clip(1)), np.ones(pieces.shape[1] - 1)]
    pull = np.r_[1e-3, np.full(len(usual) - 1, 4.0)]

    def loss(own: np.ndarray) -> tuple[float, np.ndarray]:
        odds, away = pieces @ own, own - usual
        slope = (weight * (expit(odds) - is_link)) @ pieces + pull * away
        return weight @ (np.logaddexp(0, odds) - is_link * odds) + pull @ away**2 / 2, slope

    return minimize(loss, usual, jac=True, bounds=[(None, None), *[(0.05, None)] * (len(usual) - 1)]).x
