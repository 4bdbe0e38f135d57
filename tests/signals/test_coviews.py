"""The co-view and popularity signals against their formulas, on whole matrices."""

import numpy as np
import pandas as pd
import pytest

from cclp_spark.signals.registry import SignalSet
from cclp_spark.signals.settings import LocalLearningSettings
from tests import making
from tests.making import build_graph

SIZE, LEAST, MOST = 30, 3, 4


def common_users(ratings):
    seen = pd.crosstab(ratings.user, ratings["item"]).reindex(columns=range(SIZE), fill_value=0).to_numpy()
    return seen.T @ seen


def closeness(ratings):
    total = np.zeros((SIZE, SIZE))
    for _, history in ratings.groupby("user")["item"]:
        for distance in range(1, 13):
            np.add.at(total, (history.to_numpy()[:-distance], history.to_numpy()[distance:]), 1 / distance)
    return total + total.T


def formulas(ratings, tenths):
    def first(share):
        return ratings[: round(share * len(ratings))]

    both, earlier = common_users(first(tenths / 10)), common_users(first(tenths / 10 - 0.1))
    users, lately = both.diagonal().copy(), (both - common_users(first(tenths / 10 - 0.02))).diagonal()
    np.fill_diagonal(both, 0)
    cosine = np.sqrt(both**2 / np.maximum(np.outer(users, users), 1))
    own_cutoff = np.sort(cosine * (both >= LEAST), axis=1)[:, -MOST]
    cutoff, more = np.minimum.outer(own_cutoff, own_cutoff), np.maximum(both + 1, LEAST)
    after_next = more / np.sqrt(np.maximum(users[:, None], more) * np.maximum(users, more))
    waiting = (both >= LEAST) & (cosine <= own_cutoff[:, None])
    place = np.argsort(np.argsort(np.where(waiting, -cosine, 1), axis=1, kind="stable"), axis=1) + 1
    queue = waiting * np.log(100 / place)
    return {
        "coviews": np.log1p(both),
        "coviews_growth": np.log1p(np.abs(both - earlier)),
        "coviews_missing": np.log1p(np.maximum(LEAST - both, 0)),
        "coviews_cosine": (both**2 / np.outer(users + 1, users + 1)) ** 0.25,
        "item_share": both / (users[:, None] + 1),
        "candidate_share": both / (users + 1),
        "closeness": np.log1p(4 * closeness(first(tenths / 10))),
        "cutoff_nearness": -np.log(0.02 + np.clip(1 - cosine / np.maximum(cutoff, 1e-12), 0, 1)) * (both >= LEAST),
        "cutoff_after_next": after_next / (after_next + cutoff),
        "cutoff_queue": np.maximum(queue, queue.T),
        "item_users": np.log1p(users)[:, None] + 0 * both,
        "candidate_users_lately": np.log1p(lately) + 0 * both,
    }


def test_each_signal_equals_its_formula_in_every_snapshot(spark, tmp_path):
    ratings = making.taste_ratings(0, 220, SIZE, tastes=3).drop_duplicates(["user", "item"])
    ratings = ratings.sort_values("time", kind="stable")[:1000].assign(time=np.arange(1000))
    settings = making.settings(graph={"min_coviews": LEAST, "max_neighbours": MOST})
    inputs, pairs = making.rating_inputs(spark, SIZE, ratings), making.all_pairs(SIZE)
    store = build_graph(inputs, settings, making.stages_in(spark, tmp_path)).open(tmp_path)
    for number in range(3):
        expected = formulas(ratings, 10 - number)
        found = SignalSet(tuple(expected), LocalLearningSettings()).of_pairs(store.snapshot(number), pairs)
        for column, (name, matrix) in zip(found.T, expected.items(), strict=True):
            assert column.std() > 0, name
            rounding = 0.02 if name == "closeness" else 1e-5  # it is stored in 256ths
            assert column == pytest.approx(matrix[pairs.left, pairs.candidates], abs=rounding), name
