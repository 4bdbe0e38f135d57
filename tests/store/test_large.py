"""The store of a large catalogue, tried on a small one."""

import os
import shutil
from collections import Counter, defaultdict, namedtuple
from dataclasses import replace
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cclp_spark.graph import dimensions
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.packing import binary_column
from cclp_spark.kernels import spectral
from cclp_spark.kernels.sparse import entries_of, rows_at
from cclp_spark.lists import making
from cclp_spark.lists.batches import in_tasks, received
from cclp_spark.lists.explanation import explain_pair
from cclp_spark.lists.link_goals import link_scores
from cclp_spark.lists.scoring import score_pairs
from cclp_spark.lists.spec import lists_for, needs_of
from cclp_spark.lists.training import gather_examples, train
from cclp_spark.spark import shipping
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import sql_settings, task_count
from cclp_spark.store import partners, shards
from cclp_spark.store.parts import RUNNERS_UP
from cclp_spark.store.queries import by_tier
from cclp_spark.store.sequences import statistics
from cclp_spark.store.shards import rounds_for, with_arrays
from cclp_spark.store.tables import StoreHandle, StoreTable
from cclp_spark.store.unpacking import assembled
from tests.making import (
    build_for_lists,
    dense,
    graph_of,
    items_frame,
    make_lists,
    planted,
    rating_inputs,
    saved,
    settings,
    stages_in,
    taste_ratings,
)

ITEMS = 270
SETTINGS = settings(
    graph={"max_neighbours": 4}, coclustering={"groups": 4, "max_passes": 1}, effort=0.1, signals={"without": []}
)
Rows = namedtuple("Rows", "indptr indices vectors")


@pytest.fixture(scope="module")
def stages(spark, tmp_path_factory):
    return stages_in(spark, tmp_path_factory.mktemp("large"))


@pytest.fixture(scope="module")
def store(spark, stages):
    ratings, rng = taste_ratings(0, 1500, ITEMS - 6), np.random.default_rng(0)
    numbers = (rng.normal(size=(ITEMS, 20)) + 2 * np.eye(20)[np.arange(ITEMS) % 6]).tolist()
    inputs = replace(
        rating_inputs(spark, ITEMS, ratings),
        items=items_frame(spark, ITEMS, ratings["item"], numbers=[*numbers[:-1], []]),
        number_names=tuple(map(str, range(20))),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dimensions, "LARGE_ITEMS", 0)
        yield build_for_lists(inputs, SETTINGS, stages)[0]


def on_an_executor(spark, store, folder):
    """The store opened from copies of what is shipped, as a cluster's executor has them."""
    handle = store.ship(spark)

    def copied(paths):
        return [shutil.copy(path, folder).rpartition("/")[2] for path in paths]

    paths = {part: copied(own) for part, own in handle.paths.items()}
    assert len({*map(os.path.basename, chain(*handle.shards))}) == sum(map(len, handle.shards))
    return StoreHandle(handle.dimensions, paths, handle.token, [copied(own) for own in handle.shards])


def test_an_executor_copies_the_arrays_that_it_would_have_built_and_keeps_no_shard(spark, store, tmp_path):
    (tmp_path / "alone").mkdir()
    handle, alone = on_an_executor(spark, store, tmp_path), store.open(tmp_path / "alone")
    opened = handle.open_in(tmp_path)
    for part, number in chain(
        *rounds_for(needs_of(lists_for(SETTINGS, store.dimensions), store.dimensions), store.dimensions)
    ):
        ours, theirs = (
            part.function(s.features if part.of_features else s.snapshot(number), *part.numbers)
            for s in (opened, alone)
        )
        for first, second in zip(*((own if isinstance(own, tuple) else [own]) for own in (ours, theirs)), strict=True):
            assert first.dtype == second.dtype and np.array_equal(first, second) and first.any()
    assert not opened.unpacker.folder.exists()
    assert not any((tmp_path / name).exists() for own in handle.shards for name in own)


def test_shipped_tables_go_once_they_are_unpacked_and_a_later_store_finds_the_arrays(spark, store, tmp_path):
    handle = on_an_executor(spark, store, tmp_path)
    assert not {StoreTable.PARTNERS, StoreTable.SEQUENCES} & set(handle.paths)

    def read(opened):
        return [opened.features.numbers, *(statistics(opened.snapshot(number)) for number in range(2))]

    consumed = StoreTable.ITEMS, StoreTable.NEXT_STEPS, StoreTable.EARLIER_NEXT_STEPS
    first = read(handle.open_in(tmp_path))
    assert not any((tmp_path / name).exists() for part in consumed for name in handle.paths[part])
    assert all(map(np.array_equal, first, read(replace(handle, token="later").open_in(tmp_path))))


def test_a_query_gets_the_partners_that_either_end_kept(spark, store, tmp_path):
    expected, near = defaultdict(dict), pd.read_parquet(store.tables[StoreTable.PARTNERS].local_path)
    for node, packed in zip(near.node, near.near_1, strict=True):
        for other, *values in np.frombuffer(packed, np.int32).reshape(-1, 4).tolist():
            for one, two in ((node, other), (other, node)):
                expected[one][two] = max(expected[one].get(two, values), values)
    nodes = np.arange(0, ITEMS, 3)
    queries = spark.createDataFrame([(int(node),) for node in nodes], "node int")
    tasks, handle = (
        in_tasks(queries.selectExpr("1 as snapshot", "node"), store, {RUNNERS_UP}, 3, {1: nodes}),
        store.ship(spark),
    )

    def rows_of(batches):
        for _, rows, own in received(handle.open(), batches):
            offsets, others, values = rows_at(own, rows["node"].to_numpy())
            yield pa.record_batch({"node": rows["node"], "entries": binary_column(offsets, np.c_[others, values])})

    rows = tasks.mapInArrow(rows_of, "node int, entries binary").toPandas().sort_values("node")
    entries = [np.frombuffer(packed, np.int32).reshape(-1, 5) for packed in rows.entries]
    assert [{row[0]: row[1:4] for row in own.tolist()} for own in entries] == [expected[node] for node in nodes]
    whole = partners.all_partners(store.open(tmp_path).snapshot(1))
    assert np.array_equal(np.vstack(entries)[:, 1:], rows_at(whole, nodes).values)
    assert whole.values[:, -1].max() == partners.QUEUE


def test_with_many_items_one_snapshot_teaches_and_its_queries_make_two_folds(spark, store):
    related = lists_for(SETTINGS, store.dimensions)[1]
    lists = gather_examples(spark, store, related)[0]
    trains, validates = (set(lists.query[lists.snapshot == fold]) for fold in (2, 1))
    assert (
        store.dimensions.training_snapshots == [1] and min(len(trains), len(validates)) > 30 and not trains & validates
    )
    assert {row.node for row in related.goal.draw(spark, store, 10_000, True).queries.collect()} == validates


def test_an_executor_that_starts_after_training_gets_no_training_snapshot(spark, store, tmp_path):
    handle = on_an_executor(spark, store.after_training(spark), tmp_path)
    arrays = [path.name for folder in handle.open_in(tmp_path).unpacker.built for path in folder.iterdir()]
    assert any(name.startswith("0-") for name in arrays) and not any(name[:2] in ("1-", "2-") for name in arrays)
    assert StoreTable.EARLIER_NEXT_STEPS not in handle.paths
    assert set(pd.read_parquet(store.tables[StoreTable.NEXT_STEPS].local_path).snapshot) == {0}


def test_a_withdrawn_file_is_off_the_list_that_new_executors_fetch(spark, mounted):
    kept, gone = folders = [Location.of(mounted) / name for name in ("kept", "gone")]
    for folder in folders:
        (folder / f"withdrawal-{folder.name}.npz").write_bytes(b"arrays")
        shipping.ship(spark, [folder / name for name in folder.files()])
    shipping.withdraw(spark, [gone / "withdrawal-gone.npz"])
    assert shipping.is_shipped(spark, kept) and not shipping.is_shipped(spark, gone)
    shipping.withdraw(spark, [kept / "withdrawal-kept.npz"])


def test_the_quietest_items_get_no_program_unless_effort_or_the_paper_asks(store, tmp_path, monkeypatch):
    monkeypatch.setattr(dimensions, "TIER_ENDS", (10, 20, 30))
    monkeypatch.setattr("cclp_spark.store.snapshot.FULL_EFFORT_ITEMS", 10)

    def programs(effort, **values):
        own, counts = replace(store, dimensions=replace(store.dimensions, effort=effort)), Counter()
        signals = lists_for(settings(**values), own.dimensions)[0].signals
        snapshot = own.open(tmp_path).snapshot()
        table = np.vstack(
            [
                signals.compute(snapshot, own, own.pairs(np.zeros((len(own), 1), np.int32)), counts)
                for own in by_tier(snapshot, np.arange(1, 101))
            ]
        )
        assert np.isfinite(table[:, signals.names.index("local_learning")]).sum() == counts["programs"]
        return counts["programs"]

    busy = np.isin(np.arange(1, 101), store.open(tmp_path).snapshot().by_popularity[:30]).sum()
    assert 0 < programs(1) == busy < 100 == programs(2) == programs(1, signals={"use": "paper"})


def test_a_stored_run_scores_its_links_as_the_night_did(spark, store, stages, tmp_path):
    lists = lists_for(SETTINGS, store.dimensions)
    models = train(lists, store, stages)
    links = make_lists(lists, models, store.after_training(spark), stages)["links"]
    for found in (stages.statistics["validation"], stages.statistics["related_validation"]):
        assert found["model"] > 0.9 * max(found["signals"].values()) > 0.1
    stored = saved(spark, store, tmp_path)
    with sql_settings(spark, {"spark.sql.execution.arrow.maxRecordsPerBatch": "7"}):  # fewer than a query's pairs
        scores = score_pairs(stored, models, links).toPandas()
    both = links.toPandas().merge(scores, on=["item", "candidate"])
    assert len(both) == 10 * ITEMS and np.array_equal(both.score_x, both.score_y)
    item, candidate, score = both[["item", "candidate", "score_x"]].iloc[0]
    assert explain_pair(stored, models["links"], item, candidate).score == score
    (refiltering := tmp_path / "refilter").mkdir()
    stored = with_arrays(stored, needs_of(lists, stored.dimensions), stages_in(spark, refiltering))
    again = make_lists(lists, models, stored, stages_in(spark, refiltering))
    assert sorted(again["links"].collect()) == sorted(links.collect())


def test_a_hub_keeps_the_partners_with_most_users_in_common():
    snapshot = SimpleNamespace(dimensions=SimpleNamespace(items=9, most_partners=2))
    entries = [(7, 1, 0, 0, 0, 8), (6, 3, 0, 5, 0, 8), (5, 1, 0, 0, 0, 8), (6, 3, 0, 2, 9, 8), (8, 1, 0, 0, 0, 4)]
    indptr, others, values = partners.as_rows(snapshot, [np.array(entries, np.int32)])
    assert (np.diff(indptr)[[4, 8]].tolist(), others.tolist(), values[2].tolist()) == ([1, 2], [8, 5, 6], [3, 0, 5, 9])


@given(st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=5), min_size=1, max_size=4), st.randoms())
def test_shards_in_any_files_and_order_make_one_array(tmp_path_factory, lengths, random):
    folder, rows, start = tmp_path_factory.mktemp("shards"), [], 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "CHUNK_BYTES", 16)
        for shard, own in enumerate(lengths):
            indices, start = np.arange(start, start + sum(own), dtype=np.int32), start + sum(own)
            rows += shards.as_rows("rows", shard, Rows(np.cumsum([0, *own]), indices, np.c_[own, own].astype(np.int8)))
    random.shuffle(rows)
    files = [folder / "a.parquet", folder / "b.parquet"]
    for file, own in zip(files, (rows[::2], rows[1::2]), strict=True):
        pq.write_table(pa.Table.from_batches(own), file)
    found = Rows(*(np.load(assembled(files, folder) / f"rows/{name}.npy") for name in Rows._fields))
    flat = np.concatenate(lengths)
    assert found.indptr.tolist() == [0, *np.cumsum(flat)] and found.indices.tolist() == list(range(start))
    assert np.array_equal(found.vectors, np.c_[flat, flat])


def test_offsets_pass_five_billion_links(tmp_path):
    Offsets = namedtuple("Offsets", "indptr")
    rows = [row for shard in range(3) for row in shards.as_rows("links", shard, Offsets(np.array([0, 1, 4 * 10**9])))]
    pq.write_table(pa.Table.from_batches(rows), tmp_path / "a.parquet")
    indptr = np.load(assembled([tmp_path / "a.parquet"], tmp_path) / "links/indptr.npy")
    assert indptr[::2].tolist() == [0, 4 * 10**9, 8 * 10**9, 12 * 10**9]
    assert entries_of(indptr, np.array([4], np.int32))[1].tolist() == [8 * 10**9]


def test_no_task_grows_with_a_hundred_million_items_or_a_trillion_events(spark):
    own = Dimensions(10**8, False, (), 0, compact=True).shards
    assert max(nodes.stop - nodes.start for nodes in own) == 65_536 and own[-1].stop == 10**8
    assert 10**12 / task_count(spark, 10**12, 3_000_000) <= 3_000_000
    assert task_count(spark, 10, 1_000, least=100) == 1


def test_groups_start_from_the_core_and_the_rest_follow_their_neighbours():
    matrix, truth = planted(0, 3, 60, 0.3, 0.005)
    graph = graph_of(matrix)
    core, nodes = spectral.core_of(graph, 90)
    assert np.array_equal(dense(core), matrix[np.ix_(nodes, nodes)])
    assert matrix.sum(1)[nodes].min() >= np.delete(matrix.sum(1), nodes).max()
    group = np.full(len(truth), -1, np.int32)
    group[nodes] = truth[nodes]
    assert np.array_equal(spectral.join_neighbours(graph, group, 3), truth)


def test_programs_are_solved_only_for_a_shortlist_whose_scores_are_exact(spark, store, stages, tmp_path):
    wide = settings(candidates={"limit": 120}, ranking={"queries": 300, "ranker": "svm"}, top_k=5)
    spec = replace(lists_for(wide, store.dimensions)[0], pair_signals=None)
    model, counts = train([spec], store, stages_in(spark, tmp_path / "stages"))["links"], Counter()
    snapshot = store.open(tmp_path).snapshot()
    listing = making.Listing(snapshot, by_tier(snapshot, np.arange(100))[0], spec, model)
    (entries,), every = making.rank([listing], counts), spec.candidates(snapshot, listing.queries).pairs
    assert 0 < counts["programs"] <= len(entries.rows) < len(every.candidates) / 2
    assert entries.rows["score"] == pytest.approx(link_scores(model, snapshot, entries.pairs), abs=1e-5)
    best = np.maximum.reduceat(link_scores(model, snapshot, every), every.offsets[:-1])
    assert np.isclose(entries.rows["score"][entries.offsets[:-1]], best, atol=1e-5).mean() > 0.9
