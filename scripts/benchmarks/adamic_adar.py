"""Adamic-Adar for all two-hop pairs of the MovieLens graph, keeping each item's best 100."""

from __future__ import annotations

from functools import partial

import networkit
import numpy as np
import scipy.sparse as sp
from pyspark.sql import SparkSession

from benchmarks.bench import Bench, once, require, say, say_ratio
from benchmarks.movielens import Viewings, viewings
from cclp_spark.common.machine import cores
from cclp_spark.graph.structure import write_structure
from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.neighbours import FIXED_POINT, best_two_hop
from cclp_spark.settings import load_settings
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks
from cclp_spark.store.tables import GraphStore, StoreHandle, StoreTable

TOP = 100
ROUTE_PATHS = (300_000, 3_000_000, 10_000_000)  # GraphFrames would need many minutes for the whole graph


def run(bench: Bench) -> None:
    data = viewings(bench)
    with bench.spark(load_settings()) as spark:
        store, stages = bench.graph(spark, data.graph_settings())
        say("two-step paths", f"{stages.statistics['graph']['paths']:,}")
        _beside_networkit(bench, spark, store)
        for number, threshold in enumerate(_thresholds(data, [paths * bench.scale for paths in ROUTE_PATHS])):
            store, stages = bench.graph(spark, data.graph_settings(threshold))
            for _ in range(2 if number == 0 else 1):  # the first call loads and compiles GraphFrames
                seconds = _both_routes(bench, spark, store, stages.statistics["graph"]["paths"])
            label = f"{stages.statistics['graph']['paths']:,} paths, with triangles"
            say(f"{label}: GraphFrames", f"{seconds['graphframes']:.2f} s")
            say(f"{label}: kernel", f"{seconds['kernel']:.2f} s")


def _beside_networkit(bench: Bench, spark: SparkSession, store: GraphStore) -> None:
    graph = store.open(bench.new_folder()).snapshot().graph
    ours, lists = bench.warm(partial(_product, spark, store))
    theirs, scores = once(partial(_networkit, _as_networkit(graph)))
    listed = np.take_along_axis(_dense_scores(graph), lists, axis=1) * (lists >= 0)
    require(np.allclose(listed, scores, rtol=1e-9), "the best scores are not NetworKit's")
    say("cclp's kernel, in Spark tasks", f"{ours:.2f} s")
    say("NetworKit", f"{theirs:.2f} s")
    say_ratio("cclp's speed over it", theirs / ours, at_least=4)


def _product(spark: SparkSession, store: GraphStore) -> np.ndarray:
    """[item, place]: the candidate, or -1."""
    lists = np.empty((store.dimensions.items, TOP), np.int32)
    for piece, found in enumerate(
        run_tasks(spark, partial(_best_of_piece, store.ship(spark), cores()), range(cores()))
    ):
        lists[piece :: cores()] = found
    return lists


def _best_of_piece(handle: StoreHandle, pieces: int, piece: int) -> np.ndarray:
    graph, items = handle.open().snapshot().graph, handle.dimensions.items
    return best_two_hop(graph, _weights(graph), np.arange(piece, items, pieces, dtype=np.int32), items, TOP)


def _weights(graph: Graph) -> np.ndarray:
    return 1 / np.log(np.maximum(np.diff(graph.indptr), 2))


def _adjacency(graph: Graph) -> sp.csr_array:
    return sp.csr_array((np.ones(len(graph.indices)), graph.indices, graph.indptr), shape=(len(graph.indptr) - 1,) * 2)


def _dense_scores(graph: Graph) -> np.ndarray:
    adjacency = _adjacency(graph).toarray()
    return adjacency * _weights(graph) @ adjacency


def _as_networkit(graph: Graph) -> networkit.Graph:
    theirs, links = networkit.Graph(len(graph.indptr) - 1), sp.triu(_adjacency(graph))
    for src, dst in zip(links.row.tolist(), links.col.tolist(), strict=True):
        theirs.addEdge(src, dst)
    return theirs


def _networkit(graph: networkit.Graph) -> np.ndarray:
    """[item, place]: the score, or 0."""
    networkit.setNumberOfThreads(cores())
    pairs = networkit.linkprediction.MissingLinksFinder(graph).findAtDistance(2)
    scored = networkit.linkprediction.AdamicAdarIndex(graph).runOn(pairs)
    ends, scores = np.array([pair for pair, _ in scored]), np.array([score for _, score in scored])
    table = np.zeros((graph.numberOfNodes(), max(graph.numberOfNodes(), TOP)))
    table[ends[:, 0], ends[:, 1]] = table[ends[:, 1], ends[:, 0]] = scores
    return np.sort(table, axis=1)[:, : -TOP - 1 : -1]


def _thresholds(data: Viewings, budgets: list[float]) -> list[int]:
    """For each budget, the lowest threshold whose graph has no more two-step paths than that."""
    counts = data.coviews()
    found: dict[float, int] = {}
    strong = counts.data >= data.threshold
    ends, coviews = np.array([counts.row[strong], counts.col[strong]]), counts.data[strong]
    for threshold in range(int(coviews.max()), data.threshold - 1, -1):
        paths = (np.bincount(ends[:, coviews >= threshold].ravel()) ** 2).sum()
        if paths > max(budgets):
            break
        found |= {budget: threshold for budget in budgets if paths <= budget}
    return sorted(set(found.values()), reverse=True)


def _both_routes(bench: Bench, spark: SparkSession, store: GraphStore, paths: int) -> dict[str, float]:
    """Time the structure stage and every two-hop score by each route, and compare what they find."""
    folder, links, handle = Location.of(bench.new_folder()), store.table(spark, StoreTable.LINKS), store.ship(spark)
    by_joins, joined = once(partial(write_structure, links, handle, "graphframes", paths, folder / "graphframes"))
    by_kernel, counted = once(partial(write_structure, links, handle, "kernel", paths, folder / "kernel"))
    by_kernel += once(partial(_product, spark, store))[0]
    require(joined["structure"]["triangles"] == counted["structure"]["triangles"], "the routes' triangles")
    snapshot = store.with_tables(folder / "graphframes", StoreTable.TWO_HOP).open(bench.new_folder()).snapshot()
    assert snapshot.two_hop is not None
    keys, sums = snapshot.two_hop
    expected = np.triu(_dense_scores(snapshot.graph), 1).ravel()
    is_whole = np.array_equal(keys, np.flatnonzero(expected))
    require(is_whole and np.allclose(sums[:, 1] / FIXED_POINT, expected[keys]), "GraphFrames' scores")
    return {"graphframes": by_joins, "kernel": by_kernel}
