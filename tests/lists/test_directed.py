"""Directed and weighted graphs."""

import numpy as np
import pandas as pd
import pytest

from cclp_spark.inputs.reading import from_frames
from cclp_spark.report.evaluation import evaluate
from cclp_spark.settings import load_settings
from cclp_spark.signals import steps
from cclp_spark.signals.registry import SignalSet
from cclp_spark.spark.storage import Location
from cclp_spark.store.state import known_links
from tests import making
from tests.making import build_graph

SIZE = 30


@pytest.mark.parametrize("directed", [True, False])
def test_walks_equal_products_of_the_weighted_matrix(spark, tmp_path, directed):
    rng = np.random.default_rng(0)
    rows = [(a, b, float(rng.integers(1, 9))) for a, b in rng.integers(SIZE, size=(150, 2)).tolist() if a != b]
    table = [(making.name(a), making.name(b), calls) for a, b, calls in [*rows, (0, 1, 0.0)]]
    settings = load_settings(None, {"edges.directed": directed, "edges.weight": "calls"})
    edges = spark.createDataFrame(table, "src string, dst string, calls double")
    inputs = from_frames(spark, settings, Location.of(tmp_path / "rejected"), edges=edges)
    assert inputs.statistics["tables"]["edges"]["rows"]["no_interest"] == 1
    store = build_graph(inputs, settings, making.stages_in(spark, tmp_path))
    weights = np.zeros((SIZE, SIZE))
    for a, b, calls in rows:
        weights[a, b] += calls
    weights = weights if directed else weights + weights.T
    step = {way: own / own.sum(axis=1, keepdims=True).clip(1) for way, own in {"o": weights, "i": weights.T}.items()}
    names = {"oo": "out_out", "oio": "out_in_out", "i": "in"} if directed else {"oo": "weighted_neighbours"}
    pairs = making.all_pairs(SIZE)
    found = SignalSet(tuple(names.values()), settings.local_learning).of_pairs(store.open(tmp_path).snapshot(), pairs)
    for walk, column in zip(names, found.T, strict=True):
        chance = np.linalg.multi_dot([np.eye(SIZE), *(step[way] for way in walk)])[pairs.left, pairs.candidates]
        assert np.expm1(column) * steps.FLOOR == pytest.approx(chance, rel=1e-4)
    graph = known_links(spark, store).toPandas()
    assert graph.weight.tolist() == [weights[int(a[1:]), int(b[1:])] for a, b in graph[["src", "dst"]].values]
    assert len(graph) == np.count_nonzero(weights) // (1 if directed else 2)


def test_direction_helps_to_find_links_out(spark, tmp_path):
    """Each group links to the next alone, which no undirected method can tell from the one before."""
    rng, group = np.random.default_rng(0), np.arange(300) % 10
    src, dst = np.nonzero(((group[:, None] + 1) % 10 == group) & (rng.random((300, 300)) < 0.6))
    pd.DataFrame({"src": src, "dst": dst}).to_csv(tmp_path / "edges.csv", index=False)
    cheap = {
        "structure.route": "kernel",
        "graph.snapshots": 1,
        "coclustering.max_passes": 0,
        "ranking.quadratic": False,
    }
    given = {"edges.path": str(tmp_path / "edges.csv"), "edges.directed": True, "evaluation.protocols": ["directed"]}
    settings = load_settings(None, cheap | given)
    (test,) = evaluate(spark, settings, settings, settings.evaluation, Location.of(tmp_path / "out"))["served"]
    rates = {name: method["hit_rate"]["mean"] for name, method in test["methods"].items()}
    assert rates["default"] > 0.6 > rates["undirected"] and max(rates["pagerank"], rates["adamic_adar"]) < 0.2
