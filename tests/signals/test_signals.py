import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize

from cclp_spark.common.errors import InputError
from cclp_spark.evaluation.study import link_store
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.settings import load_settings
from cclp_spark.signals.registry import LINK_SIGNALS, SignalSet
from cclp_spark.signals.settings import LocalLearningSettings, SignalSettings
from cclp_spark.signals.structure import EQUIVALENCE
from tests import making

SIZE = 40
TOKENS = [[f"t{j}" for j in np.flatnonzero(row)] for row in np.random.default_rng(0).random((SIZE, 12)) < 0.25]
RATED = Dimensions(SIZE, True, (), 0, strength="cosine")


def chosen(dimensions, **values):
    return SignalSet.chosen(
        LINK_SIGNALS, SignalSettings(**{"without": ()} | values), LocalLearningSettings(), dimensions
    )


def opened(spark, folder, links, **features):
    settings = making.settings(graph={"snapshots": 2}, coclustering={"groups": 4, "max_passes": 2})
    inputs = making.edge_inputs(spark, SIZE, links, **features)
    return link_store(inputs, settings, making.stages_in(spark, folder)).open(folder)


@pytest.fixture(scope="module")
def store(spark, tmp_path_factory):
    links = making.links_of(making.random_matrix(0, SIZE, 0.2))
    return opened(spark, tmp_path_factory.mktemp("signals"), links, tokens=TOKENS)


def test_changing_hidden_links_changes_no_training_signal(spark, store, tmp_path):
    now, then = (making.dense(store.snapshot(number).graph) for number in (0, 1))
    assert (now - then).sum() > 10
    other = opened(spark, tmp_path, making.links_of(then), tokens=TOKENS)
    signals, pairs = chosen(store.dimensions), making.all_pairs(SIZE)
    same = [
        np.array_equal(*(signals.of_pairs(each.snapshot(number), pairs) for each in (store, other)), equal_nan=True)
        for number in range(3)
    ]
    assert same == [False, True, False]


def test_content_is_scikit_learns_tf_idf_and_smoothing_is_by_the_normalised_graph(store):
    vectors = TfidfVectorizer(analyzer=list).fit_transform(TOKENS).toarray()
    loops = making.dense(store.snapshot().graph) + np.eye(SIZE)
    step, pairs = loops / np.sqrt(np.outer(loops.sum(0), loops.sum(0))), making.all_pairs(SIZE)
    names = ("content", "smoothed_1", "smoothed_2", "smoothed_3")
    for column in SignalSet(names, LocalLearningSettings()).of_pairs(store.snapshot(), pairs).T:
        unit = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
        assert column == pytest.approx((unit @ unit.T)[pairs.left, pairs.candidates], abs=1e-5)
        vectors = step @ vectors


def test_equivalence_is_by_the_cosines_of_rows_of_links(store):
    links, pairs = making.dense(store.snapshot().graph), making.all_pairs(SIZE)
    squares = (normalize(links) @ normalize(links).T) ** 2 * (1 - np.eye(SIZE))
    total, best = np.log1p(10 * links @ squares), np.sqrt((links[:, :, None] * squares).max(axis=1))
    pairs = pairs.where(links[pairs.left, pairs.candidates] == 0)
    found = SignalSet(EQUIVALENCE.signals, LocalLearningSettings()).of_pairs(store.snapshot(), pairs)
    for column, matrix in zip(found.T, (total, best, total.T, best.T), strict=True):
        assert column == pytest.approx(matrix[pairs.left, pairs.candidates], abs=1e-5)


def test_learned_likeness_and_content_walks_equal_their_formulas(store):
    links, has = making.dense(store.snapshot().graph), CountVectorizer(analyzer=list).fit_transform(TOKENS).toarray()
    tf_idf, pairs = TfidfVectorizer(analyzer=list).fit(TOKENS), making.all_pairs(SIZE)
    lift = ((has * (links @ has)).sum(0) + 1) / ((links.sum(0) @ has) ** 2 / links.sum() + 1)
    lifted = normalize(has * np.sqrt(tf_idf.idf_ * np.log(lift).clip(0.02)))
    cosines = (vectors := tf_idf.transform(TOKENS).toarray()) @ vectors.T
    step = normalize(links * (cosines + 0.05), "l1")
    expected = {
        "learned_tokens": lifted @ lifted.T,
        "content_walk_3": np.log1p(step @ step @ step / 1e-4),
        "lookalike_walk_1": np.log1p(normalize(cosines**3 * (1 - np.eye(SIZE)), "l1") @ step / 1e-4),
        "close_item_neighbours": np.log1p(100 * links @ cosines**4),
    }
    found = SignalSet(tuple(expected), LocalLearningSettings()).of_pairs(store.snapshot(), pairs)
    for column, matrix in zip(found.T, expected.values(), strict=True):
        assert column == pytest.approx(matrix[pairs.left, pairs.candidates], abs=3e-3)


def test_learned_directions_ignore_features_that_links_ignore(spark, tmp_path):
    matrix, group = making.planted(0, groups=2, members=SIZE // 2, inside=0.4, outside=0)
    numbers = np.c_[group, np.random.default_rng(0).integers(2, size=(SIZE, 7))].astype(float).tolist()
    snapshot, pairs = (
        opened(spark, tmp_path, making.links_of(matrix), numbers=numbers).snapshot(),
        making.all_pairs(SIZE),
    )
    found = SignalSet(("content", "learned_directions"), LocalLearningSettings()).of_pairs(snapshot, pairs)
    plain, learned = (roc_auc_score(group[pairs.left] == group[pairs.candidates], column) for column in found.T)
    assert learned > 0.95 > 0.8 > plain


def test_numbers_are_scaled_and_missing_ones_never_reach_a_signal(spark, tmp_path):
    numbers = [[float(i), 7.0, None, (-1) ** i * 1.7e308] for i in range(SIZE - 2)] + [[None, 7.0, None, 0.0], []]
    store = opened(spark, tmp_path, making.links_of(making.random_matrix(0, SIZE, 0.2)), numbers=numbers)
    expected = [[0, 0, 0, 1], [1, 0, 0, 0], [0.5, 0, 0, 0.5], [0, 0, 0, 0]]
    assert store.features.numbers[[0, -3, -2, -1]] == pytest.approx(np.array(expected))
    assert np.isfinite(chosen(store.dimensions).of_pairs(store.snapshot(), making.all_pairs(SIZE))).all()


def test_groups_follow_the_data_and_can_be_switched_off():
    assert chosen(RATED, use="paper").names == ("adamic_adar", "local_learning", "link_surprise", "gap_surprise")
    absent = {group.name for group in set(LINK_SIGNALS) - set(chosen(RATED).groups)}
    assert absent == {"directed", "weighted", "vectors"}
    with pytest.raises(InputError, match="no signal group 'walk'; the groups are paths"):
        load_settings(None, {"signals.without": ["walk"]})
    assert {group.name for group in chosen(Dimensions(SIZE, False, (), 0)).groups} == {
        "paths",
        "communities",
        "walks",
        "equivalence",
        "degrees",
    }
    for group in chosen(RATED).groups:
        assert set(chosen(RATED).names) - set(chosen(RATED, without=[group.name]).names) == set(group.signals)
    with pytest.raises(InputError, match="leaves no signal"):
        chosen(RATED, use="paper", without=["paths", "local", "communities"])
