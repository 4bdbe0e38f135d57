"""The method from end to end, on generated data."""

import re
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.graph import coclustering, histories, shuffling
from cclp_spark.graph.dimensions import Dimensions, tiers_by
from cclp_spark.lists import askers, batches, training
from cclp_spark.lists.explanation import explain_pair
from cclp_spark.lists.names import Validation
from cclp_spark.lists.scoring import score_pairs
from cclp_spark.lists.spec import lists_for
from cclp_spark.lists.training import train
from cclp_spark.ranking.model import models_to_json
from cclp_spark.spark.tasks import sql_settings
from cclp_spark.store.state import known_links
from tests import making
from tests.making import name

RATED, FEATURES_ALONE, ONE_RATING, NOTHING = 300, 300, 301, 302
SIZE = 303


def night(spark, folder, inputs, **values):
    stages, settings = making.stages_in(spark, folder), making.settings(**values)
    store, lists = making.build_for_lists(inputs, settings, stages)
    models = train(lists, store, stages)
    tables = making.make_lists(lists, models, store, stages)
    tables = {name: frame.toPandas().sort_values(["item", "rank"], ignore_index=True) for name, frame in tables.items()}
    graph = known_links(spark, store).toPandas() if "graph" in stages.seconds else SimpleNamespace(src=[], dst=[])
    known = {*zip(graph.src, graph.dst, strict=True), *zip(graph.dst, graph.src, strict=True)}
    return SimpleNamespace(
        store=store, models=models, known=known, statistics=stages.statistics, stages=set(stages.seconds), **tables
    )


def pairs_in(table):
    return list(zip(table["item"], table.candidate, strict=True))


def candidates(table, node):
    return [int(candidate[1:]) for candidate in table[table["item"] == name(node)].candidate]


def shop_ratings():
    ratings = making.taste_ratings(0, 1500, RATED)
    return pd.concat([ratings, ratings.tail(1).assign(item=ONE_RATING, time=lambda last: last.time + 60)])


@pytest.fixture(scope="module")
def shop_inputs(spark):
    ratings = shop_ratings()
    tokens = [[f"taste{item % 6}", f"colour{item % 7}"] for item in range(RATED)] + [["taste2"], [], []]
    return making.rating_inputs(spark, SIZE, ratings, tokens)


@pytest.fixture(scope="module")
def shop(spark, shop_inputs, tmp_path_factory):
    return night(spark, tmp_path_factory.mktemp("shop"), shop_inputs, graph={"max_neighbours": 8})


def test_every_item_gets_full_lists_in_order(shop):
    for table in (shop.links, shop.related):
        assert table["rank"].tolist() == list(range(1, 11)) * SIZE
        assert len(set(pairs_in(table))) == len(table) and (table["item"] != table.candidate).all()
    assert shop.known.isdisjoint(pairs_in(shop.links))
    assert (np.diff(shop.links.score.to_numpy().reshape(SIZE, 10)) <= 0).all()
    assert [pair in shop.known for pair in pairs_in(shop.related)] == (shop.related.source == "known").tolist()
    assert shop.statistics["local_learning"]["programs"] > len(shop.links)


def test_obscure_items_are_served_by_what_little_is_known(shop, tmp_path):
    reasons = shop.links.groupby("item").reason.agg(set)
    assert sum(node % 6 == 2 for node in candidates(shop.links, FEATURES_ALONE)) >= 8
    assert "common users" in reasons[name(ONE_RATING)]
    assert reasons[name(NOTHING)] == set(shop.related[shop.related["item"] == name(NOTHING)].source) == {"popular"}
    popular = shop.store.open(tmp_path).snapshot().by_popularity[:10].tolist()
    assert candidates(shop.links, NOTHING) == popular


def test_the_run_learns_and_related_finds_what_comes_next(shop):
    found = shop.statistics["validation"]
    assert found["ranked_by"] == "model" and set(found["signals"]) == set(shop.models["links"].signals.names)
    assert found["model"] > found["signals"]["adamic_adar"]
    assert 0.8 < shop.statistics["candidates"]["recall"] <= 1
    assert np.mean([node + 6 in candidates(shop.related, node) for node in range(100)]) > 0.95


def test_related_is_no_worse_than_its_peers_or_any_signal_on_later_steps(shop):
    found = shop.statistics["related_validation"]
    quality = Validation.model_validate(found).quality
    assert found["metric"] == "hit rate@10" and quality >= max(found["signals"].values())
    assert quality >= found["peers"]["covisitation"] > 2 * found["peers"]["trending"]
    assert (shop.related.groupby("item").score.sum() <= 1 + 1e-9).all() and shop.related.score.median() > 1e-3


def test_reasons_are_facts_that_the_ratings_bear_out(shop):
    ratings = shop_ratings().sort_values(["user", "time"], kind="stable")
    steps = ratings.assign(then=ratings.groupby("user")["item"].shift(-1)).groupby(["item", "then"]).user.nunique()
    users = ratings.groupby("item").user.agg(set)
    checked = Counter()
    for item, candidate, reason in shop.related[["item", "candidate", "reason"]].values:
        pair = int(item[1:]), int(candidate[1:])
        if found := re.fullmatch(r"opened next by (\d+) users?", reason):
            checked["next"] += 1
            assert int(found[1]) == steps[pair]
        elif found := re.fullmatch(r"(\d+) users? opened both", reason):
            checked["both"] += 1
            assert int(found[1]) == len(users[pair[0]] & users[pair[1]])
    assert min(checked["next"], checked["both"]) > 100
    assert shop.related[shop.related["item"] == name(FEATURES_ALONE)].reason.str.contains("similar").all()


def test_partitioning_changes_nothing(spark, shop, shop_inputs, tmp_path, monkeypatch):
    sizes = {shuffling: "RATINGS_PER_PARTITION", histories: "RATINGS_PER_TASK", askers: "PAIRS_PER_TASK"}
    for module, constant in sizes.items():
        monkeypatch.setattr(module, constant, 20_000 if module is askers else 5_000)
    monkeypatch.setattr(training, "QUERIES_PER_TASK", 1_500)
    monkeypatch.setattr(batches, "FEWEST_ENTRIES", 1)
    monkeypatch.setattr(coclustering, "ROWS_PER_TASK", 300)
    shuffled = replace(shop_inputs, ratings=shop_inputs.ratings.repartition(5), items=shop_inputs.items.repartition(3))
    with sql_settings(
        spark, {"spark.sql.shuffle.partitions": "3", "spark.sql.execution.arrow.maxRecordsPerBatch": "97"}
    ):
        again = night(spark, tmp_path, shuffled, graph={"max_neighbours": 8})
    assert models_to_json(again.models) == models_to_json(shop.models)
    assert again.links.equals(shop.links) and again.related.equals(shop.related)


def test_without_links_their_stages_never_run_and_related_is_the_same(spark, shop, shop_inputs, tmp_path):
    alone = night(spark, tmp_path, shop_inputs, graph={"max_neighbours": 8}, lists={"links": {"enabled": False}})
    assert shop.stages - alone.stages == {"graph", "structure", "coclustering"}
    assert (set(alone.models), alone.statistics["local_learning"]["programs"]) == ({"related"}, 0)
    assert alone.related.drop(columns="source").equals(shop.related.drop(columns="source"))
    assert "known" not in set(alone.related.source)


def test_lists_need_no_coview_link(spark, tmp_path):
    ratings = making.taste_ratings(0, 200, 30)
    inputs = making.rating_inputs(spark, 30, ratings, [[f"taste{item % 6}"] for item in range(30)])
    run = night(spark, tmp_path, inputs, graph={"min_coviews": 500}, top_k=3)
    assert not run.known and len(run.links) == len(run.related) == 90
    assert np.mean([(node + 6) % 30 in candidates(run.related, node) for node in range(30)]) > 0.9


def test_saved_state_scores_and_explains_as_the_run_did(spark, shop, tmp_path):
    store = making.saved(spark, shop.store, tmp_path / "state")
    asked = [*pairs_in(shop.links), (name(3), name(3)), min(shop.known), (name(1), name(NOTHING))]
    frame = spark.createDataFrame(asked, "item string, candidate string")
    scores = score_pairs(store, shop.models, frame).toPandas().set_index(["item", "candidate"]).score
    assert len(scores) == len(asked) and np.isfinite(scores).all()
    assert scores[pairs_in(shop.links)].tolist() == shop.links.score.tolist()
    first = shop.links[shop.links["item"] == name(20)].iloc[0]
    why = explain_pair(store, shop.models["links"], first["item"], first.candidate)
    assert why.score == pytest.approx(first.score)
    shared = {b for a, b in shop.known if a == first["item"] and (b, first.candidate) in shop.known}
    assert set(why.shared_neighbours) == shared and "taste2" in why.shared_features and not why.linked
    with pytest.raises(InputError, match=r"1 of 1 pairs .* 'stranger'"):
        score_pairs(store, shop.models, spark.createDataFrame([(name(1), "stranger")], frame.schema))


def test_a_tiny_graph_with_no_features_still_gets_every_possible_link(spark, tmp_path):
    tiny = night(spark, tmp_path, making.edge_inputs(spark, 5, [(0, 1), (0, 2), (0, 3), (3, 2)]))
    assert [sorted(candidates(tiny.links, node)) for node in range(5)] == [[4], [2, 3, 4], [1, 4], [1, 4], [0, 1, 2, 3]]
    assert tiny.related[tiny.related["item"] == name(2)].source.tolist() == ["known", "known", "predicted", "popular"]
    assert tiny.related[tiny.related["item"] == name(2)].score.tolist() == [1, 1 / 2, 1 / 3, 1 / 4]
    assert "too little to learn from" in tiny.statistics["validation"]["note"]


def test_trees_on_the_papers_signals(spark, tmp_path):
    matrix, group = making.planted(0, groups=8, members=25, inside=0.25, outside=0.005)
    inputs = making.edge_inputs(spark, 200, making.links_of(matrix), tokens=[[f"g{g}"] for g in group])
    run = night(
        spark, tmp_path, inputs, signals={"use": "paper"}, ranking={"ranker": "trees"}, graph={"snapshots": 3}, top_k=3
    )
    assert models_to_json(run.models)["ranker"] == "trees" and len(run.models["links"].signals.names) == 4
    assert np.mean([group[candidates(run.links, node)] == group[node] for node in range(200)]) > 0.9


def test_long_lists_do_not_swell_the_training_sample():
    def sampled_pairs(items):
        dimensions = Dimensions(items, False, (), 0, training_splits=((1, 0),), effort=1)
        spec = lists_for(making.settings(top_k=5000), dimensions)[0]
        return training.sample_size(spec), spec.retriever.limit

    assert sampled_pairs(10**6) == (800, 5000)
    assert sampled_pairs(300) == (8000, 300)


def test_an_items_budget_follows_its_traffic_and_not_the_catalogue():
    traffic = np.random.default_rng(0).permutation(10**5) + 1
    tiers = tiers_by(traffic)
    assert np.array_equal(tiers_by(np.r_[np.zeros(10**6), traffic])[10**6 :], tiers)
    assert np.bincount(tiers).tolist() == [12_000, 18_000, 50_000, 20_000] and traffic[tiers == 0].min() == 88_001
    small, padded = (Dimensions(items, True, (), 0, active=3000, effort=1) for items in (3000, 63_000))
    assert (small.bounds, small.tiers) == (padded.bounds, padded.tiers)
    assert all(0 < vars(small.tiers[-1])[bound] < limit for bound, limit in vars(small.tiers[0]).items())
    assert len(set(replace(small, effort=16).tiers)) == 1


def test_scores_equal_the_lists_in_every_tier(spark, tmp_path):
    size, rng = 13_000, np.random.default_rng(0)
    links = [(a, b) for a, b in rng.integers(size, size=(9_000, 2)).tolist() if a != b]
    cheap = {"graph": {"snapshots": 1}, "coclustering": {"groups": 2, "max_passes": 0}, "ranking": {"queries": 900}}
    run = night(spark, tmp_path, making.edge_inputs(spark, size, links), effort=0.4, top_k=2, **cheap)
    asked = run.links.sample(500, random_state=0)
    assert set(
        run.store.open(tmp_path).snapshot().tiers[np.searchsorted(sorted(map(name, range(size))), asked["item"])]
    ) == {0, 1}
    scores = score_pairs(run.store, run.models, spark.createDataFrame(pairs_in(asked), "item string, candidate string"))
    assert scores.toPandas().set_index(["item", "candidate"]).score[pairs_in(asked)].tolist() == asked.score.tolist()
