import networkx as nx
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from cclp_spark.common.errors import InputError
from cclp_spark.evaluation.study import link_store
from cclp_spark.graph import structure
from cclp_spark.graph.settings import StructureSettings
from cclp_spark.graph.structure import allowed_route
from cclp_spark.kernels.coclusters import code_length
from cclp_spark.signals.registry import SignalSet
from cclp_spark.signals.settings import LocalLearningSettings
from tests import making
from tests.making import build_graph

PATHS = SignalSet(("adamic_adar", "resource_allocation"), LocalLearningSettings())


def built(spark, folder, matrix, **values):
    stages = making.stages_in(spark, folder)
    inputs = making.edge_inputs(spark, len(matrix), making.links_of(matrix))
    return link_store(inputs, making.settings(**values), stages).open(folder), stages.statistics


def cached(spark):
    return set(spark.sparkContext._jsc.getPersistentRDDs())


def test_both_routes_equal_networkx_in_every_snapshot(spark, tmp_path):
    matrix, pairs = np.pad(making.random_matrix(0, 40, 0.15), (0, 2)), making.all_pairs(42)
    asked, tables = list(zip(pairs.left.tolist(), pairs.candidates.tolist(), strict=True)), {}
    cached_before = cached(spark)  # MLlib leaves its factors until they are garbage
    for route, budget in (("graphframes", 10**6), ("kernel", 10)):
        chosen = {"structure": {"path_budget": budget}, "graph": {"snapshots": 2}, "coclustering": {"max_passes": 0}}
        store, statistics = built(spark, tmp_path / route, matrix, **chosen)
        assert statistics["structure"]["route"] == route
        assert (store.snapshot().two_hop is None) == (route == "kernel")
        assert np.array_equal(making.dense(store.snapshot().graph), matrix)
        for snapshot in map(store.snapshot, range(3)):
            oracle = nx.from_numpy_array(making.dense(snapshot.graph))
            assert snapshot.degree.tolist() == [degree for _, degree in oracle.degree]
            assert snapshot.triangles.tolist() == list(nx.triangles(oracle).values())
            table = tables[route, snapshot.number] = PATHS.of_pairs(snapshot, pairs)
            assert table[:, 0] == pytest.approx([score for *_, score in nx.adamic_adar_index(oracle, asked)])
            allocation = [score for *_, score in nx.resource_allocation_index(oracle, asked)]
            assert np.expm1(table[:, 1]) / 20 == pytest.approx(allocation)
    assert all(np.array_equal(tables["kernel", number], tables["graphframes", number]) for number in range(3))
    assert cached(spark) <= cached_before


def test_a_missing_jar_is_a_warning_unless_the_route_is_forced(spark, monkeypatch, caplog):
    monkeypatch.setattr(structure, "has_graphframes", lambda _: False)
    assert allowed_route(spark, StructureSettings()) == "kernel"
    assert "--packages io.graphframes" in caplog.text
    with pytest.raises(InputError, match=r"--packages io\.graphframes"):
        allowed_route(spark, StructureSettings(route="graphframes"))


def test_planted_blocks_and_their_number_are_recovered(spark, tmp_path):
    matrix, group = making.planted(0, groups=4, members=60, inside=0.3, outside=0.02)
    store, statistics = built(spark, tmp_path, matrix, graph={"snapshots": 1})
    snapshot = store.snapshot()
    assert statistics["coclustering"]["groups"] == 4
    assert adjusted_rand_score(group, snapshot.row_group) == adjusted_rand_score(group, snapshot.column_group) == 1
    block = matrix[np.ix_(group == group[0], group == group[-1])]
    density = (block.sum() + 0.5) / (block.size + 1)
    signals = SignalSet(("link_surprise", "gap_surprise"), LocalLearningSettings())
    assert signals.of_pairs(snapshot, making.all_pairs(240))[238] == pytest.approx(-np.log2([density, 1 - density]))


def test_the_code_never_lengthens_and_is_that_of_the_groups(spark, tmp_path):
    matrix, _ = making.planted(1, groups=7, members=30, inside=0.15, outside=0.04)
    store, statistics = built(
        spark, tmp_path, matrix, graph={"snapshots": 1}, coclustering={"groups": 5, "max_passes": 5}
    )
    lengths, snapshot = statistics["coclustering"]["code_lengths"], store.snapshot()
    assert len(lengths) == 6 and lengths[-1] < lengths[0] and (np.diff(lengths) <= 1e-9).all()
    rows, columns = np.eye(5)[snapshot.row_group], np.eye(5)[snapshot.column_group]
    assert lengths[-1] == pytest.approx(code_length(rows.T @ matrix @ columns, np.outer(rows.sum(0), columns.sum(0))))
    assert code_length(np.array([1]), np.array([2])) == pytest.approx(3)


def test_snapshots_of_an_edge_list(spark, tmp_path):
    links = making.links_of(making.random_matrix(2, 50, 0.3))
    twice, times = np.r_[links, links[:, ::-1]], np.r_[np.arange(len(links)), np.full(len(links), 10**6)]
    stages = making.stages_in(spark, tmp_path / "timed")
    timed = build_graph(making.edge_inputs(spark, 50, twice, times=times), making.settings(), stages).open(tmp_path)
    assert (stages.statistics["graph"]["links"], stages.statistics["graph"]["repeats"]) == (len(links), len(links))
    for number, share in enumerate((1, 0.9, 0.8)):
        assert np.array_equal(
            making.links_of(making.dense(timed.snapshot(number).graph)), links[: int(share * len(links))]
        )
    chosen, stages = making.settings(graph={"snapshots": 10}), making.stages_in(spark, tmp_path / "folds")
    folds = build_graph(making.edge_inputs(spark, 50, twice), chosen, stages).open(tmp_path)
    copies = sum(making.dense(folds.snapshot(number).graph) for number in range(1, 11))
    assert np.array_equal(copies, 9 * making.dense(folds.snapshot().graph))
