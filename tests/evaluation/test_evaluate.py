"""`cclp evaluate` from end to end."""

from typing import get_args

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cclp_spark.evaluation import names, open_split, protocols, splitting
from cclp_spark.evaluation.baselines import autoencoder
from cclp_spark.evaluation.methods import METHODS
from cclp_spark.evaluation.protocols import PaperSplit
from cclp_spark.evaluation.settings import MethodName
from cclp_spark.evaluation.study import link_store
from cclp_spark.inputs.reading import from_frames
from cclp_spark.ranking.metrics import average_precision
from cclp_spark.settings import load_settings
from cclp_spark.spark.stages import Stages
from cclp_spark.spark.storage import Location

NETWORK = nx.powerlaw_cluster_graph(80, 4, 0.5, seed=2)


def by_reading(run):
    return {test["reading"]: test for test in run.results["tests"] if test["sigma"] == 0.9}


def edge_flags(folder, links, **columns):
    edges = pd.DataFrame([(f"n{u:02}", f"n{v:02}") for u, v in links], columns=["src", "dst"])
    edges.assign(**columns).to_parquet(folder / "edges.parquet")
    return ["--edges", str(folder / "edges.parquet"), "--set=structure.route=kernel"]


def precision_by_query(scores, known, new):
    """MAP@10 of each query with a new link, from whole matrices."""
    found = []
    for query in np.flatnonzero(new.any(axis=1)):
        listed = ~known[query] & (np.arange(len(known)) != query)
        ranked = np.array([0, listed.sum()]), scores[query, listed].astype(np.float32), new[query, listed]
        found.append(average_precision(*ranked, np.array([new[query].sum()]), 10)[0])
    return found


def test_every_method_has_a_setting_and_a_name():
    assert set(METHODS) == set(names.METHODS) == {*get_args(MethodName), *names.ABLATIONS}


def test_every_method_runs_under_every_protocol(evaluated):
    tests = by_reading(evaluated)
    assert list(tests) == ["future", "catalogue", "hard", "all_pairs", "two_hop"]
    missing = set() if autoencoder.is_installed() else {"autoencoder"}
    for reading, test in tests.items():
        assert set(test["methods"]) == set(METHODS) - missing - (set() if reading == "future" else {"coviews"})
        assert test["methods"]["constant"]["auc"]["mean"] == 0.5
    assert any("Co-view count is skipped" in note for note in evaluated.results["notes"])
    assert {test["reading"] for test in evaluated.results["tests"] if test["sigma"] == 0.8} == {"all_pairs", "two_hop"}


def test_hard_negatives_are_those_that_simple_methods_like(evaluated, monkeypatch):
    monkeypatch.setattr(protocols, "HARD_NEGATIVES", 5)
    whole, split = nx.to_scipy_sparse_array(NETWORK, dtype=float), protocols.CatalogueSplit(0.8, 0, 0)
    known = split.known_graph(whole)
    lists = split.test_lists("hard", whole, known, protocols.gaining_items(known, whole))
    graph = nx.from_scipy_sparse_array(known)
    for query, items, positive in zip(
        lists.queries, *(np.split(own, lists.offsets[1:-1]) for own in (lists.items, lists.positive)), strict=True
    ):
        scores = {
            v: s
            for _, v, s in nx.resource_allocation_index(graph, [(query, v) for v in nx.non_neighbors(NETWORK, query)])
        }
        assert len(items[~positive]) == 5 and max(map(scores.get, items[~positive])) == max(scores.values())
    assert by_reading(evaluated)["hard"]["metric"] == "mrr" and evaluated.results["served"][0]["list"] == "related"


def test_methods_find_the_planted_genres_but_none_is_told_the_answer(evaluated):
    for reading in ("catalogue", "all_pairs"):
        methods = by_reading(evaluated)[reading]["methods"]
        for name in set(methods) - {"constant", "popularity"}:
            assert 0.75 < methods[name]["auc"]["mean"] < 0.999, (reading, name)


def test_the_cut_in_time_equals_a_computation_on_whole_matrices(evaluated, genre_shop):
    def coviews(ratings):
        seen = pd.crosstab(ratings["user"], ratings["item"]).reindex(columns=genre_shop.ids, fill_value=0).to_numpy()
        return seen.T @ seen

    past = coviews(genre_shop.ratings.nsmallest(len(genre_shop.ratings) * 9 // 10, "timestamp"))
    known, later = ((count >= 3) & ~np.eye(len(past), dtype=bool) for count in (past, coviews(genre_shop.ratings)))
    viewers = past.diagonal()
    expected = {
        "coviews": past,
        "cosine": past / np.sqrt(np.outer(viewers, viewers)),
        "popularity": np.tile(viewers, (len(past), 1)),
        "adamic_adar": known / np.log(known.sum(axis=0).clip(2)) @ known,
    }
    for name, scores in expected.items():
        rows = evaluated.queries.query("reading == 'future' and method == @name")
        assert rows["item"].tolist() == genre_shop.ids[(later & ~known).any(axis=1)].tolist()
        assert rows["map_at_k"].tolist() == pytest.approx(precision_by_query(scores, known, later & ~known)), name


def test_the_terminal_json_and_parquet_agree(evaluated):
    figure = by_reading(evaluated)["future"]["methods"]["default"]["map_at_k"]
    chosen = "reading == 'future' and method == 'default'"
    summary = pd.read_parquet(evaluated.out / "summary.parquet").query(f"{chosen} and metric == 'map_at_k'")
    assert summary[list(figure)].to_dict("records") == [figure]
    assert evaluated.queries.query(chosen)["map_at_k"].mean() == pytest.approx(figure["mean"])
    line = next(line for line in evaluated.printed.splitlines() if "Full default" in line)
    assert (line.split()[2], line.split()[-1]) == (f"{figure['mean']:.3f}", str(figure["queries"]))
    left = {path.name for path in evaluated.out.iterdir()} - {"rejected"}
    assert left == {"evaluation.json", "summary.parquet", "queries.parquet", "report.html"}


def test_figures_depend_on_neither_the_batches_nor_the_other_methods(evaluated, evaluate, genre_shop, monkeypatch):
    monkeypatch.setattr(open_split, "CELLS_AT_ONCE", 7 * len(genre_shop.ids))
    alone = evaluate(genre_shop.flags, methods=["katz", "adamic_adar"], protocols=["catalogue", "paper"], studies=[])
    assert len(by_reading(alone)) == 3
    for reading, test in by_reading(alone).items():
        assert test["methods"] == {name: by_reading(evaluated)[reading]["methods"][name] for name in test["methods"]}


def test_no_snapshot_holds_a_test_link_and_each_training_link_is_hidden_once(spark, tmp_path):
    settings, folder = load_settings(None, {"structure.route": "kernel", "graph.snapshots": 10}), Location.of(tmp_path)
    edges = spark.createDataFrame([(f"n{u:02}", f"n{v:02}") for u, v in NETWORK.edges], "src string, dst string")
    inputs = from_frames(spark, settings, folder / "rejected", edges=edges)
    whole = link_store(inputs, settings, Stages(spark, folder / "whole"), training=False)
    handle = splitting.with_queries(
        spark, open_split.SplitHandle(PaperSplit(0.8, 0, 0), whole.ship(spark), None, settings), 30
    )
    store = link_store(splitting.without_test_links(spark, whole, handle), settings, Stages(spark, folder / "known"))
    known, *folds = (open_split.adjacency(store.open(tmp_path).snapshot(number)).toarray() for number in range(11))
    truth = open_split.adjacency(whole.open(tmp_path).snapshot())
    tests = handle.split.test_lists("all_pairs", truth, truth, handle.split.queries)
    expected, ends = truth.toarray(), (tests.pairs.left[tests.positive], tests.items[tests.positive])
    expected[ends] = expected[ends[::-1]] = 0
    assert len(tests.queries) == 30
    assert np.array_equal(known, expected)
    assert np.array_equal(sum(folds), 9 * expected)


def test_timed_edges_are_cut_in_time_and_skipped_methods_get_a_note(evaluate, tmp_path):
    links = np.random.default_rng(0).permutation(list(NETWORK.edges))
    flags = edge_flags(tmp_path, links, timestamp=1_600_000_000 + np.arange(len(links)))
    run = evaluate(flags, protocols=["future"], methods=["common_neighbours", "katz", "content"], max_work=1000)
    known, new = np.zeros((2, 80, 80), bool)
    for matrix, part in zip((known, new), np.split(links, [len(links) * 9 // 10]), strict=True):
        matrix[part[:, 0], part[:, 1]] = matrix[part[:, 1], part[:, 0]] = True
    assert run.queries["map_at_k"].tolist() == pytest.approx(precision_by_query(1.0 * known @ known, known, new))
    assert "Katz is skipped" in run.printed and "above evaluation.max_work" in run.printed
    assert "Content cosine is skipped" in run.printed and "no features" in run.printed


def test_a_graph_with_nothing_to_test_is_refused_with_the_reasons(evaluate, tmp_path, capfd):
    run = evaluate(edge_flags(tmp_path, [(0, 1), (1, 2)]), protocols=["future", "paper"])
    message = capfd.readouterr().err
    assert run.code == 2
    assert "no times" in message and "no item on a triangle" in message and "Traceback" not in message
    assert {path.name for path in run.out.iterdir()} <= {"rejected"}
