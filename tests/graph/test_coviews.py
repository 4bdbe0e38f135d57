import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.graph import histories, shuffling
from cclp_spark.kernels import coviews, partners
from cclp_spark.kernels.coviews import STRENGTHS, strengths
from cclp_spark.kernels.histories import BIN_ENDS, in_time_order, index_partition, pack_histories
from cclp_spark.store import capacity
from cclp_spark.store.partners import all_partners
from cclp_spark.store.state import known_links
from cclp_spark.store.tables import GraphStore
from tests import making
from tests.making import build_graph


def product(ratings, size):
    firsts = ratings.drop_duplicates(["user", "item"])
    seen = sp.csr_array((np.ones(len(firsts), int), (firsts.user, firsts["item"])), shape=(10_000, size))
    return (seen.T @ seen).toarray()


def expected_graph(counts, strength, least, most, users):
    both, (first, second) = counts - np.diag(counts.diagonal()), np.meshgrid(counts.diagonal(), counts.diagonal())
    value = {
        "count": lambda: both,
        "cosine": lambda: both**2 / np.maximum(first * second, 1),
        "jaccard": lambda: both / np.maximum(first + second - both, 1),
        "llr": lambda: strengths(3, *(a.astype(np.int32).ravel() for a in (both, first, second)), users).reshape(
            both.shape
        ),
    }[strength]()
    linked = both >= least
    if most:
        places = np.argsort(np.argsort(np.where(linked, -value, np.inf), axis=1, kind="stable"), axis=1)
        linked &= (places < most) | (places < most).T
    return linked


def counted(ratings, size, strength, least, most, limit=100):
    """Each item's links, and by snapshot its cut-off and co-view partners. Times are within [0, 1000)."""
    user, item, time = (
        ratings[name].to_numpy(kind, copy=True) for name, kind in (("user", "i4"), ("item", "i4"), ("time", "i8"))
    )
    cuts = np.array([(round(1000 * end) - 1, 1) for end in BIN_ENDS[:-1]])
    packed, _ = pack_histories(in_time_order(pd.factorize(user)[0].astype(np.int32), item, time, item * 0), cuts, limit)
    pasts = [ratings[ratings.time < end] for end in (700, 800, 900, 1000)]
    viewers = np.column_stack([product(past, size).diagonal() for past in pasts]).astype(np.int32)
    rule = partners.Rule(
        STRENGTHS.index(strength),
        least,
        most,
        np.full((4, size), size, np.int16),
        3,
        viewers,
        np.array([p.user.nunique() for p in pasts]),
    )
    starts, rows = index_partition(packed, np.arange(size, dtype=np.int32), size)
    kept = partners.cut_rows(
        np.arange(size), packed, starts, rows, rule, coviews.new_row(size), partners.new_scratch(size)
    )

    def of_snapshot(item, number):
        near = kept.partner_offsets[number, item:]
        return kept.cutoffs[number, item], kept.records[number, near[0] : near[1]]

    links = np.split(kept.links, kept.link_offsets[1:-1])
    return [(links[item], [of_snapshot(item, number) for number in range(3)]) for item in range(size)]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from(STRENGTHS), st.integers(1, 3), st.integers(0, 4))
def test_every_snapshot_equals_scipys_product(seed, rows, strength, least, most):
    size = 15
    ratings = pd.DataFrame(
        np.random.default_rng(seed).integers([20, size, 1000], size=(rows, 3)), columns=["user", "item", "time"]
    )
    found = counted(ratings, size, strength, least, most)
    for snapshot, end in enumerate((1000, 900, 800)):
        past = ratings[ratings.time < end]
        counts, earlier = product(past, size), product(ratings[ratings.time < end - 100], size)
        linked = np.zeros((size, size), bool)
        for item, (links, snapshots) in enumerate(found):
            linked[item, links[links[:, 1] >> snapshot & 1 == 1, 0]] = True
            others, now, before, _ = snapshots[snapshot][1].T
            assert sorted(others) == [other for other in np.flatnonzero(counts[item]) if other != item]
            assert now.tolist() == counts[item, others].tolist()
            assert before.tolist() == earlier[item, others].tolist()
        assert np.array_equal(
            linked | linked.T, expected_graph(counts, strength, least, most, float(past.user.nunique()))
        )


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_later_ratings_change_no_earlier_runner_up(seed):
    rng = np.random.default_rng(seed)
    ratings = pd.DataFrame(rng.integers([8, 15, 20], size=(150, 3)) * [1, 1, 50], columns=["user", "item", "time"])
    changed = ratings.assign(item=np.where(ratings.time >= 900, rng.integers(15, size=150), ratings["item"]))
    for (_, first), (_, second) in zip(
        *(counted(table, 15, "cosine", 2, 3) for table in (ratings, changed)), strict=True
    ):
        assert first[1][0] == second[1][0]
        assert sorted(first[1][1].tolist()) == sorted(second[1][1].tolist())


def test_closeness_worked_out_on_paper():
    # One user opens 0, 1, 2 in turn and then 3 and 4 together; another opens 0 and then 2 in the last period.
    rows = [(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 4), (1, 0, 950), (1, 2, 960)]
    found = counted(pd.DataFrame(rows, columns=["user", "item", "time"]), 5, "count", 1, 0)

    def closeness(item, snapshot):
        return {row[0]: row[3] / partners.NEARBY_UNIT for row in found[item][1][snapshot][1]}

    assert closeness(0, 1) == pytest.approx({1: 1, 2: 1 / 2, 3: 1 / 3, 4: 1 / 4}, abs=0.01)
    assert closeness(0, 0)[2] == 1.5
    assert closeness(3, 0)[4] == 1


def test_partitions_reach_tasks_of_their_own_with_even_work(spark):
    keys = spark.createDataFrame([(key,) for key in shuffling.partition_keys(7).tolist()], "key int")
    assert keys.repartition(7, "key").select(F.spark_partition_id()).distinct().count() == 7
    work = 1e6 / np.arange(20, 2000)
    shares = np.bincount(shuffling.balanced_partitions(work, 4), work)
    assert shares.max() < 1.02 * shares.min()


@pytest.mark.parametrize(("users", "kind"), [(1, "int"), (40, "long"), (40, "string")])
def test_batches_bring_every_row_of_a_user_to_one_task(spark, users, kind):
    def rows_of_each_user(batches):
        if (table := shuffling.unpacked(batches)) is not None:
            yield from table.group_by("user").aggregate([("id", "list")]).select(["id_list"]).to_batches()

    ratings = spark.range(500, numPartitions=3).withColumn("user", (F.col("id") % users).cast(kind))
    grouped = shuffling.batches_by_user(ratings, 5).mapInArrow(rows_of_each_user, "id_list array<long>")
    assert sorted(sorted(ids) for (ids,) in grouped.collect()) == [list(range(u, 500, users)) for u in range(users)]


def test_a_user_keeps_one_number_over_many_batches(monkeypatch):
    monkeypatch.setattr(shuffling, "ROWS_AT_ONCE", 7)
    names = np.random.default_rng(0).choice(["", "a", "é", "b b", "07", "7"], 100)
    sent = pa.table({"user": names, "row": np.arange(100)}).to_batches(3)
    wrapped = list(shuffling._pack_by_user(shuffling.partition_keys(1), iter(sent)))
    table = shuffling.unpacked(wrapped)
    assert len(wrapped) > 10
    assert table["user"].to_pylist() == names.tolist() and len(table["user"].chunk(0).dictionary) == 6


def test_the_stage_is_exact_with_many_partitions_repeats_and_a_heavy_user(spark, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(shuffling, "RATINGS_PER_PARTITION", 700)
    monkeypatch.setattr(histories, "RATINGS_PER_TASK", 1000)
    heavy = pd.DataFrame({"user": 9999, "item": np.arange(60), "time": np.arange(60)})
    ratings = pd.concat([making.taste_ratings(0, 300, 60), heavy])
    stages = making.stages_in(spark, tmp_path)
    chosen = making.settings(
        graph={"min_coviews": 2, "max_neighbours": 5, "max_items_per_user": 25}, robots={"enabled": False}
    )
    store = build_graph(making.rating_inputs(spark, 62, ratings), chosen, stages)
    counts = product(ratings[(ratings.user != 9999) | (ratings["item"] >= 35)], 62)
    links = known_links(spark, store).toPandas().sort_values(["src", "dst"])
    src, dst = making.links_of(expected_graph(counts, "cosine", 2, 5, 301.0)).T
    assert (links.src.tolist(), links.dst.tolist()) == (list(map(making.name, src)), list(map(making.name, dst)))
    assert links.coviews.tolist() == counts[src, dst].tolist()
    assert links.strength.to_numpy() == pytest.approx(counts[src, dst] / np.sqrt(counts[src, src] * counts[dst, dst]))
    statistics = stages.statistics["graph"]
    assert (statistics["users"], statistics["capped_users"], statistics["links"]) == (301, 1, len(src))
    assert statistics["repeats"] == ratings.duplicated(["user", "item"]).sum()
    assert "1 users had more than 25 items" in caplog.text
    opened = store.open(tmp_path)
    near, viewers = (
        all_partners(opened.snapshot()),
        [opened.snapshot(number).viewers[:, -1].sum() for number in range(3)],
    )
    assert near.values[:, 0].tolist() == counts[making.dense(near) > 0].tolist()
    assert len(near.indices) / 2 <= statistics["near_links"] <= len(near.indices)  # kept by one end, or by both
    assert np.array(viewers) / counts.trace() == pytest.approx([1, 0.9, 0.8], abs=0.02)


@pytest.mark.parametrize(
    ("cost", "advice"),
    [
        ("LINK_BYTES", "local disk on every executor.*spark.local.dir"),
        ("UNPACKING_LINK_BYTES", "memory on every executor.*memoryOverhead"),
    ],
)
def test_a_store_too_large_for_an_executor_is_refused_before_it_is_shipped(spark, tmp_path, monkeypatch, cost, advice):
    monkeypatch.setattr(capacity, cost, 2**50)
    ship = GraphStore.ship
    monkeypatch.setattr(
        GraphStore, "ship", lambda own, to: pytest.fail("shipped") if "links" in own.tables else ship(own, to)
    )
    inputs = making.rating_inputs(spark, 30, making.taste_ratings(0, 20, 30))
    with pytest.raises(InputError, match=f"(?s){advice}.*--min-coviews"):
        build_graph(inputs, making.settings(), making.stages_in(spark, tmp_path))
