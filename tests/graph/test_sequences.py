"""Sequence counts and labels, against sums over every order of tied events."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cclp_spark.graph import sequence_counts as rows
from cclp_spark.graph.dimensions import ANY_KIND, BASKET, Dimensions
from cclp_spark.graph.timeline import REPLAY
from cclp_spark.kernels import counts
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.events import FREE_REPEATS, TIME_UNITS, pack_events
from cclp_spark.kernels.histories import BINS, KIND_PLACE, in_time_order

SIZE, SECOND = 7, 10**6
PURCHASES = 1
DIMENSIONS = Dimensions(
    SIZE, False, (), 0, REPLAY, "cosine", 1, True, (ANY_KIND, PURCHASES, BASKET), ("buy", "view"), verb="opened"
)


def counted(events, weights=(1, 1), total=10**9):
    """The table's rows by (snapshot, node). Times are whole seconds below 1000, and so are their own units of time."""
    user, item, time, kind = (events[name].to_numpy() for name in ("user", "item", "time", "kind"))
    keys = (item + (kind << KIND_PLACE)).astype(np.int32)
    ordered = in_time_order(pd.factorize(user)[0].astype(np.int32), keys, time * SECOND, item.astype(np.int32))
    cuts = np.array([(unit * SECOND, SIZE) for unit in range(TIME_UNITS - 1)])
    counting = rows.Counting.of(DIMENSIONS, weights, np.ones((SIZE, BINS), int))
    batches = rows.sequence_rows(
        pack_events(ordered, np.empty(0, np.uint32), cuts, 10**6, total), np.arange(SIZE, dtype=np.int32), counting
    )
    return {(row["snapshot"], row["node"]): row for row in pa.Table.from_batches(batches).to_pylist()}


def sums_in(table, snapshot, column):
    found = np.zeros((SIZE, SIZE))
    for node in range(SIZE):
        records = np.frombuffer(table[snapshot, node]["records"], rows.record_type(DIMENSIONS))
        if isinstance(column, str):
            found[node, records["partner"]] = records["counts"][:, counts.NAMES.index(column)]
        else:
            found[node, records["partner"]] = records["roots"][:, column].astype(float) ** 2
    return found


def labels_in(table, snapshot, target):
    found = np.zeros((SIZE, SIZE))
    for node in range(SIZE):
        labels = np.frombuffer(table[snapshot, node][f"labels_{target}"], rows.LABEL)
        found[node, labels["partner"]] = labels["steps"]
        assert table[snapshot, node][f"steps_{target}"] == pytest.approx(found[node].sum(), abs=1e-4)
    return found


def mean_over_orders(events, weight):
    """`weight(history, i, j)` for each two events of a user, i before j."""
    total = np.zeros((SIZE, SIZE))
    for _, own in events.groupby("user"):
        groups = [list(group.itertuples()) for _, group in own.groupby("time")]
        orders = list(itertools.product(*map(itertools.permutations, groups)))
        for order in orders:
            history = list(itertools.chain(*order))
            for i, j in itertools.combinations(range(len(history)), 2):
                total[history[i].item, history[j].item] += weight(history, i, j) / len(orders)
    return total * (1 - np.eye(SIZE))


def random_events(seed):
    rng, found = np.random.default_rng(seed), []
    for user in range(3):
        times = np.repeat(rng.choice(np.arange(700, 1000), 9, replace=False), [3, 2, 2, 1, 1, 1, 1, 1, 1])
        items = rng.permutation(np.repeat(np.arange(SIZE), FREE_REPEATS))
        found += [(user, item, time, rng.integers(2)) for item, time in zip(items, times, strict=False)]
    return pd.DataFrame(found, columns=["user", "item", "time", "kind"])


def near(history, i, j):
    return (j - i <= sq.WINDOW) / (j - i)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_sums_are_the_mean_over_every_order_of_ties(seed):
    events = random_events(seed)
    table = counted(events)
    expected = {
        sq.AHEAD: near,
        sq.DIRECT: lambda history, i, j: j == i + 1,
        sq.FRESH: lambda history, i, j: near(history, i, j) * 0.5 ** ((999.5 - history[j].time) / 1000 / 0.04),
        rows.BY_KIND + 2: lambda history, i, j: near(history, i, j) * (history[i].kind > history[j].kind),
    }
    for column, weight in expected.items():
        assert sums_in(table, 0, column) == pytest.approx(mean_over_orders(events, weight), rel=2e-3, abs=1e-5)
    assert sums_in(table, 0, sq.BEHIND) == pytest.approx(sums_in(table, 0, sq.AHEAD).T, rel=2e-3)
    seen = pd.crosstab(events.user, events["item"]).reindex(columns=range(SIZE), fill_value=0).clip(upper=1).to_numpy()
    assert np.array_equal(sums_in(table, 0, "users_both"), seen.T @ seen * (1 - np.eye(SIZE)))
    weighed = mean_over_orders(events, lambda history, i, j: near(history, i, j) * (5, 1)[history[j].kind])
    assert sums_in(counted(events, (5, 1)), 0, sq.AHEAD) == pytest.approx(weighed, rel=2e-3)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 2]))
def test_a_snapshot_has_the_sums_of_its_past_and_the_labels_of_the_next_tenth(seed, snapshot):
    events, end = random_events(seed), 1000 - 100 * snapshot
    table, so_far = counted(events), events[events.time < end + 100]

    def next_purchase(history, i, j):
        return history[j].time >= end and history[j].kind == 0 and all(event.kind for event in history[i + 1 : j])

    basket = mean_over_orders(so_far, lambda history, i, j: end <= history[i].time == history[j].time)
    expected = [
        mean_over_orders(so_far, lambda history, i, j: j == i + 1 and history[j].time >= end),
        mean_over_orders(so_far, next_purchase),
        basket + basket.T,
    ]
    for target, steps in enumerate(expected):
        assert labels_in(table, snapshot, target) == pytest.approx(steps, abs=1e-4)
    asked = sum(expected).any(axis=1, keepdims=True)
    past = mean_over_orders(events[events.time < end], near)
    assert sums_in(table, snapshot, sq.AHEAD) == pytest.approx(past * asked, rel=2e-3)


def test_the_order_of_rows_teaches_nothing():
    events = random_events(0)
    first, second = counted(events), counted(events.sample(frac=1, random_state=1))
    for column in (sq.AHEAD, sq.SOON, rows.COMMON, "users_next"):
        assert np.array_equal(sums_in(first, 0, column), sums_in(second, 0, column))


def test_a_busy_item_is_sampled_and_its_sums_keep_their_size():
    rng, users = np.random.default_rng(0), 8 * sq.MOST_EVENTS
    then, time = rng.choice([1, 2], users, p=[0.75, 0.25]), rng.integers(999, size=users)
    first = pd.DataFrame({"user": np.arange(users), "item": 0, "time": time, "kind": 0})
    before = first.assign(item=rng.integers(3, SIZE, users), time=(time - rng.integers(1, 99, users)).clip(0))
    table = counted(pd.concat([before, first, first.assign(item=then, time=time + 1)]))
    assert sums_in(table, 0, sq.AHEAD)[0, 1:3] == pytest.approx(np.bincount(then)[1:], rel=0.2)
    assert sums_in(table, 0, "users_both")[0, 1:3].tolist() == np.bincount(then)[1:].tolist()
    assert np.frombuffer(table[0, 0]["statistics"], np.float32)[sq.USERS] == users


def test_a_sample_of_the_quiet_items_stands_for_them_all_in_training(monkeypatch):
    events = random_events(1)
    whole = counted(events)
    monkeypatch.setattr("cclp_spark.graph.dimensions.TIER_ENDS", (1, 1, 1))
    monkeypatch.setattr(rows, "QUIET_QUERIES", (SIZE - 1) // 2)
    table, weight = counted(events), rows.Counting.of(DIMENSIONS, (1, 1), np.ones((SIZE, BINS), int)).weight
    assert set(weight[0]) == set(weight[:, 0]) == {1} and set(weight[1:, 1:].ravel()) == {0, 2}
    for snapshot in range(3):
        expected = labels_in(whole, snapshot, 0) * weight[snapshot, :, None]
        assert labels_in(table, snapshot, 0) == pytest.approx(expected, abs=1e-4)
        for node in range(SIZE):
            assert table[snapshot, node][rows.NEXT_STEPS] == whole[snapshot, node][rows.NEXT_STEPS]
            assert table[snapshot, node]["records"] == (
                whole[snapshot, node]["records"] if weight[snapshot, node] else b""
            )


def test_one_user_adds_little_to_a_pair_a_label_or_a_trend_however_often_they_repeat():
    stuck = pd.DataFrame({"user": 0, "item": np.tile([0, 1], 100), "time": np.arange(800, 1000), "kind": 0})
    crowd = [(user, item, 900 + user + item, 0) for user in range(1, 31) for item in (2, 3)]
    table = counted(pd.concat([stuck, pd.DataFrame(crowd, columns=stuck.columns)]))
    direct, labels = sums_in(table, 0, sq.DIRECT), labels_in(table, 1, 0)
    assert direct[2, 3] == pytest.approx(30, rel=2e-3) and direct[0, 1] < 12
    assert labels[2, 3] == pytest.approx(30) and labels[0, 1] < 2
    trend = [np.frombuffer(table[0, node]["statistics"], np.float32)[sq.LATELY] for node in (0, 2)]
    assert trend[0] < trend[1] / 3
