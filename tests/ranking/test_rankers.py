import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_softmax
from sklearn.svm import LinearSVC

from cclp_spark.common.errors import InputError
from cclp_spark.ranking import network, selection
from cclp_spark.ranking.examples import MOST_NEGATIVES, TRAIN, Examples, role_of
from cclp_spark.ranking.model import FORMAT_VERSION, Model, SingleSignal, models_from_json, models_to_json
from cclp_spark.ranking.network import Network, fit_network
from cclp_spark.ranking.served import select_served
from cclp_spark.ranking.settings import RankingSettings
from cclp_spark.ranking.svm import fit_svm
from cclp_spark.ranking.trees import fit_trees, lightgbm
from cclp_spark.ranking.validation import precision_of
from cclp_spark.signals.registry import SignalSet
from cclp_spark.signals.settings import LocalLearningSettings

NAMES = ("adamic_adar", "link_surprise", "content")


def lists_by(score, count=400, length=20, noise=0.0):
    """Lists of random signals, whose positive is the pair with the highest `score`."""
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((count * length, 3)).astype(np.float32)
    scores = (score(*signals.T) + noise * rng.standard_normal(len(signals))).reshape(count, length)
    gain, ones = (scores == scores.max(axis=1, keepdims=True)).astype(np.int32).ravel(), np.ones(count, int)
    candidates = rng.integers(10**6, size=len(gain)).astype(np.int32)
    return Examples(ones, np.arange(count), ones * length, ones, ones * 1.0, ones, ones, candidates, gain, signals)


def quality(ranker, lists):
    return precision_of(lists, ranker.score(lists.signals)).mean()


def select(lists, **values):
    return selection.select_ranker(lists, NAMES, RankingSettings(**values), seed=0)


def test_the_svm_reaches_liblinears_objective_over_all_differences():
    lists, cost = lists_by(lambda a, b, c: 2 * a - b, noise=1.5), 0.1
    svm = fit_svm(lists, quadratic=False, cost=cost, seed=0)
    z = (lists.signals - lists.signals.mean(axis=0)) / lists.signals.std(axis=0)
    differences = (z[lists.positive][lists.owner] - z)[~lists.positive]
    signs = np.resize([1, -1], len(differences))
    exact = LinearSVC(loss="hinge", C=cost / 19, fit_intercept=False, max_iter=10**5).fit(
        differences * signs[:, None], signs
    )

    def objective(weights):
        return weights @ weights / 2 + cost / 19 * np.maximum(1 - differences @ weights, 0).sum()

    assert objective(svm.weights) == pytest.approx(objective(exact.coef_[0]), rel=0.02)


def test_products_and_trees_learn_what_a_linear_ranker_cannot():
    lists = lists_by(lambda a, b, c: a * b)
    assert quality(fit_svm(lists, quadratic=False, cost=0.1, seed=0), lists) < 0.4
    assert quality(fit_svm(lists, quadratic=True, cost=0.1, seed=0), lists) > 0.8
    assert quality(fit_trees(lists, 100, seed=0), lists) > 0.7
    assert quality(fit_network(lists, 300, seed=0), lists) > 0.8


def test_the_networks_gradients_equal_finite_differences():
    rng, starts = np.random.default_rng(0), np.array([0, 4, 10])
    layers, z = [rng.normal(size=shape) for shape in (3, (3, 5), 5, 5)], rng.normal(size=(10, 3))
    wanted = np.r_[rng.dirichlet(np.ones(4)), rng.dirichlet(np.ones(6))]

    def loss():
        scores = z @ layers[0] + np.maximum(z @ layers[1] + layers[2], 0) @ layers[3]
        return -wanted @ np.r_[log_softmax(scores[:4]), log_softmax(scores[4:])] / 2

    for layer, gradient in zip(layers, network._gradients(layers, z, starts, wanted), strict=True):
        for place in np.ndindex(layer.shape):
            before = loss()
            layer[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[place], abs=1e-4)


@pytest.mark.parametrize(("ranker", "ranked_by"), [("auto", "model"), ("svm", "link_surprise")])
def test_a_served_model_that_loses_to_a_signal_is_blended_with_it_or_gives_way(ranker, ranked_by):
    """What the earlier snapshot teaches no longer holds in the later."""
    earlier, later = lists_by(lambda a, b, c: a + b / 4, length=40), lists_by(lambda a, b, c: b, length=40)
    lists = Examples.joined([replace(earlier, snapshot=earlier.snapshot * 2), later])
    with_peers = replace(lists, signals=lists.signals[:, [0, 1, 2, 0, 2]])
    found = select_served(with_peers, NAMES, ("covisitation", "trending"), RankingSettings(ranker=ranker), 0).validation
    assert found["ranked_by"] == ranked_by and found["signals"]["link_surprise"] == 1
    assert (found["model"] == 1) == (ranked_by == "model") and found["peers"]["covisitation"] < 0.5


@pytest.mark.parametrize("kind", ["svm", "listwise", "blend", "trees", "signal"])
def test_a_saved_model_scores_the_same_and_its_parts_add_up(kind):
    lists = lists_by(lambda a, b, c: a * b + c, count=60)
    lists.signals[::7, 2] = np.nan
    fits = {
        "svm": lambda: fit_svm(lists, True, 0.1, 0),
        "listwise": lambda: fit_network(lists, 20, 0),
        "blend": lambda: selection.with_network(fit_svm(lists, True, 0.1, 0), lists, 0)["blend"],
        "trees": lambda: fit_trees(lists, 10, 0),
        "signal": lambda: SingleSignal.of(2, -1, 3),
    }
    model = Model(SignalSet(NAMES, LocalLearningSettings(kappa=3)), fits[kind]())
    models = dict.fromkeys(("links", "related", "other"), model)
    read = models_from_json(json.loads(json.dumps(models_to_json(models), allow_nan=False)))
    scores = model.ranker.score(lists.signals)
    assert np.isfinite(scores).all() and read["other"].signals == model.signals
    assert np.array_equal(read["links"].ranker.score(lists.signals), scores)
    assert np.array_equal(read["related"].ranker.score(lists.signals[5:9]), scores[5:9])
    rest = scores - read["links"].ranker.contributions(lists.signals).sum(axis=1)
    if isinstance(own := model.ranker, Network):
        rest -= (own.standardised(lists.signals) @ own.hidden + own.bias > 0) @ (own.bias * own.output)
    assert np.ptp(rest) < 1e-4


def test_a_model_from_a_later_release_is_refused():
    model = Model(SignalSet(NAMES, LocalLearningSettings()), SingleSignal.of(0, 1, 3))
    for change in ({"format_version": FORMAT_VERSION + 1}, {"signals": ["telepathy"]}):
        with pytest.raises(InputError, match="Upgrade"):
            models_from_json(models_to_json({"links": model}) | change)


def test_no_held_out_node_is_at_either_end_of_a_training_pair():
    lists = lists_by(lambda a, b, c: a, length=100)
    training = selection.without_held_out(lists, 0).for_fitting(0)
    assert 150 < len(training) < 300 and training.length.max() == MOST_NEGATIVES + 1
    assert (role_of(training.query, 0) == TRAIN).all() and (role_of(training.candidate, 0) == TRAIN).all()


def test_validation_puts_the_model_beside_each_signal():
    found = select(lists_by(lambda a, b, c: a - 2 * b)).validation
    assert (found["ranked_by"], found["best_signal"], found["note"]) == ("model", "link_surprise", None)
    assert found["model"] > 0.9 > found["signals"]["link_surprise"] > found["signals"]["adamic_adar"]


def test_a_model_clearly_worse_than_a_signal_gives_way_to_it(monkeypatch):
    monkeypatch.setattr(selection, "fit_svm", lambda *_, **__: SingleSignal.of(2, 1, 3))
    selected = select(lists_by(lambda a, b, c: -b), ranker="svm")
    assert selected.ranker.weights.tolist() == [0, -1, 0]
    assert selected.validation["ranked_by"] == "link_surprise" and "clearly worse" in selected.validation["note"]


@pytest.mark.parametrize(("count", "expected"), [(40, "content"), (0, "content")])
def test_with_too_little_to_learn_from_a_single_signal_ranks(count, expected):
    selected = select(lists_by(lambda a, b, c: c).take(np.arange(count)))
    assert selected.validation["ranked_by"] == expected and "too little" in selected.validation["note"]
    assert selected.ranker.weights[NAMES.index(expected)] == 1
    json.dumps(selected.validation, allow_nan=False)


def test_signals_that_never_vary_give_equal_finite_scores():
    lists = lists_by(lambda a, b, c: a, count=50)
    flat = replace(lists, signals=np.full_like(lists.signals, np.nan))
    assert not fit_svm(flat, True, 0.1, 0).score(flat.signals).any()


def test_trees_without_lightgbm_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(InputError, match=r"\[trees\]"):
        lightgbm()
