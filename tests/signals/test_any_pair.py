"""What the probability is read from, beside NetworkX, NumPy and scikit-learn."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier

from cclp_spark.kernels.distances import UNREACHED, landmark_bounds, landmark_distances
from cclp_spark.kernels.scoring import tree_sums
from cclp_spark.ranking.probability import calibration_of, flattened
from cclp_spark.signals import ridge
from cclp_spark.signals.group import Batch
from cclp_spark.store.unpacking import Unpacker
from tests.making import all_pairs, graph_of, random_matrix


@pytest.mark.parametrize("seed", range(4))
def test_landmarks_give_exact_distances_and_true_bounds(seed):
    matrix, landmarks, pairs = random_matrix(seed, 60, 0.04), np.arange(0, 60, 7), all_pairs(60)
    true = np.minimum(nx.floyd_warshall_numpy(nx.from_numpy_array(matrix)), UNREACHED)
    distances = landmark_distances(graph_of(matrix), landmarks)
    assert (distances == true[:, landmarks]).all() and UNREACHED in distances
    at_most, at_least, _ = landmark_bounds(distances, pairs.left, pairs.candidates).T
    assert (
        at_most == np.minimum((true[pairs.left][:, landmarks] + true[pairs.candidates][:, landmarks]).min(1), 255)
    ).all()
    assert (at_least <= true[pairs.left, pairs.candidates]).all() and at_least.max() > 2


def test_ridge_is_each_items_regression_on_the_others_within_the_dense_core(tmp_path, monkeypatch):
    monkeypatch.setattr(ridge, "MOST_ITEMS", 30)
    matrix, pairs = np.pad(random_matrix(0, 30, 0.4), (5, 0)).astype(float), all_pairs(35)
    snapshot = SimpleNamespace(graph=graph_of(matrix), degree=matrix.sum(1), unpacker=Unpacker({}, tmp_path))
    snapshot.dimensions = SimpleNamespace(items=35)
    found = ridge.compute(Batch(snapshot, None, pairs))
    for penalty in ridge.PENALTIES:
        predicted = np.full((35, 35), np.nan)
        for item in range(5, 35):
            others = np.delete(matrix, item, axis=1)
            weights = np.linalg.solve(others.T @ others + penalty * np.eye(34), others.T @ matrix[:, item])
            predicted[5:, item] = others[5:] @ weights
        expected = (predicted + predicted.T)[pairs.left, pairs.candidates] / 2
        assert found[f"ridge_{penalty}"] == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_stored_trees_answer_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(3000, 4)).round(1).astype(np.float32)
    is_link = signals[:, 0] * signals[:, 1] + rng.normal(size=3000) > 0
    signals[rng.random(3000) < 0.1 + 0.2 * is_link, 2] = np.nan
    cuts = [np.array([-1, -0.3, 0, 0.5, 1.2], np.float32)] * 4
    bins = np.where(np.isnan(signals), np.nan, np.searchsorted(cuts[0], signals))
    trees = HistGradientBoostingClassifier(max_iter=20, random_state=0).fit(bins, is_link)
    gap = tree_sums(signals, *flattened(trees, cuts)) - trees.decision_function(bins)
    assert np.ptp(gap) < 1e-9


def test_the_calibration_error_on_paper():
    # 100 pairs at 0.5 hold 25 links, and 10,000 at 0.0025 hold 25: (0.25 * 75 + 0 * 50) / 125
    predicted, weight = np.repeat([0.5, 0.0025], 2), np.array([25, 75, 25, 9975.0])
    assert calibration_of(predicted, np.array([1, 0, 1, 0], bool), weight)["calibration_error"] == pytest.approx(0.15)
