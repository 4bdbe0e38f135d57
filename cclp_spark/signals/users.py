"""A user and a candidate: where the user's items lead, what they had before, and what is popular."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.sparse as sp

from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import SparseRows
from cclp_spark.kernels.content import pair_dots
from cclp_spark.kernels.rows import as_shares, next_step, seeded_sums
from cclp_spark.kernels.sparse import unit_of, unit_rows
from cclp_spark.signals.factors import FACTORS, factors
from cclp_spark.signals.group import Batch, Columns, SignalGroup, with_features
from cclp_spark.signals.indirect import cosines
from cclp_spark.signals.searching import MOST_ALIKE, likeness_kinds, most_alike
from cclp_spark.signals.sequences import recency_weight, scaled
from cclp_spark.signals.smoothed import PROJECTED, projected
from cclp_spark.store import users
from cclp_spark.store.parts import ITEM_ROWS, SEQUENCES, ArrayPart
from cclp_spark.store.queries import Queries, per_batch
from cclp_spark.store.sequences import statistics, summaries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import sharded
from cclp_spark.store.users import SPANS, VIEWS, item_rows

FOLLOWED, LOOKALIKES = 30, 30
_MAIN = ("ahead_few", "both_last", "both_many", "common_few", "common_many")


@sharded
def item_lookalikes(snapshot: Snapshot, nodes: slice) -> SparseRows:
    """Every item's nearest by content, with their cosines and the cubes of those as shares."""
    kind, tier = likeness_kinds(snapshot.dimensions)[0], int(snapshot.dimensions.compact)
    queries = Queries.of_items(np.r_[nodes], 2 * tier)
    pairs = queries.pairs(most_alike(snapshot, queries, LOOKALIKES, kind))
    alike = np.maximum(cosines(snapshot, pairs, kind), 0)
    return SparseRows(*pairs.rows, np.column_stack([alike, as_shares(SparseRows(*pairs.rows, alike**3)).values]))


@per_batch
def step_sums(snapshot: Snapshot, queries: Queries) -> tuple[SparseRows, np.ndarray]:
    return seeded_sums(_weighted(queries), item_rows(snapshot))


@per_batch
def content_sums(snapshot: Snapshot, queries: Queries) -> tuple[SparseRows, np.ndarray]:
    return seeded_sums(_weighted(queries), item_lookalikes(snapshot))


@per_batch
def user_rows(snapshot: Snapshot, queries: Queries, view: str, span: str) -> SparseRows:
    """One of `VIEWS`, alike, two_steps or lookalikes_next, over one of `SPANS`."""
    if view in ("two_steps", "lookalikes_next"):
        first = user_rows(snapshot, queries, "both" if view == "two_steps" else "nearest", span)
        return as_shares(next_step(first, FOLLOWED, summaries(snapshot).next_steps)[0])
    sums, columns = (step_sums, VIEWS) if view in VIEWS else (content_sums, ("alike", "nearest"))
    rows, _ = sums(snapshot, queries)
    return rows._replace(values=np.ascontiguousarray(rows.values[:, list(SPANS).index(span), columns.index(view)]))


def own_values(batch: Batch) -> np.ndarray:
    """[column of the seeds, pair]; zeros where the user never had the candidate."""
    seeds = batch.queries.seeds
    return np.vstack([seeds.values, np.zeros(seeds.values.shape[1])])[batch.places_in(seeds.indptr, seeds.indices)].T


def _weighted(queries: Queries) -> SparseRows:
    return queries.seeds._replace(values=np.ascontiguousarray(queries.seeds.values[:, : len(SPANS)], np.float32))


def _summed(batch: Batch, sums: SparseRows, views: tuple[str, ...]) -> Columns:
    places = batch.places_in(sums.indptr, sums.indices)
    values = (
        sums.values[places] * (places >= 0)[:, None, None]
        if len(sums.values)
        else np.zeros((len(places), 3, len(VIEWS)))
    )
    return {f"{view}_{span}": values[:, i, j] for (i, span), (j, view) in product(enumerate(SPANS), enumerate(views))}


def _with_best(batch: Batch, found: Columns, main: tuple[str, ...]) -> Columns:
    columns = {f"user_{name}": scaled(values) for name, values in found.items()}
    for name in main:
        best = batch.best_in(user_rows(batch.snapshot, batch.queries, *name.rsplit("_", 1)))
        columns[f"user_{name}_of_best"] = np.sqrt(found[name] / np.maximum(best, 1e-9))
    return columns


def _followed(batch: Batch, view: str) -> Columns:
    return {f"{view}_{span}": batch.values_in(user_rows(batch.snapshot, batch.queries, view, span)) for span in SPANS}


def _steps(batch: Batch) -> Columns:
    found = _summed(batch, step_sums(batch.snapshot, batch.queries)[0], VIEWS) | _followed(batch, "two_steps")
    weight = recency_weight(batch.snapshot, batch.right) ** 0.5
    peer = np.log1p(100 * (found["ahead_few"] + found["both_few"] + found["both_many"]) * weight) + 1e-3 * np.log(
        weight
    )
    return _with_best(batch, found, (*_MAIN, "two_steps_few")) | {"user_covisitation": peer}


def _mean_cosines(batch: Batch, name: str, vectors: np.ndarray) -> Columns:
    """Of each weighted mean of the user's items to the candidate."""
    (offsets, seeds, weights), pairs, columns = batch.queries.seeds, batch.queries.numbered(batch.pairs), {}
    used = weights[:, len(SPANS) - 1] > 0
    own, starts = vectors[seeds[used]].astype(np.float32), np.r_[0, used.cumsum()][offsets]
    for number, span in enumerate(SPANS):
        means = sp.csr_array((weights[used, number].astype(np.float32), np.arange(len(own)), starts)) @ own
        columns[f"user_{name}_{span}"] = pair_dots(unit_rows(means), vectors, pairs) * unit_of(vectors)
    return columns


def _content(batch: Batch) -> Columns:
    found = _summed(batch, content_sums(batch.snapshot, batch.queries)[0], ("alike",)) | _followed(
        batch, "lookalikes_next"
    )
    return _with_best(batch, found, ("alike_few",)) | _mean_cosines(
        batch, "content", projected(batch.snapshot.store.features)
    )


def _own(batch: Batch) -> Columns:
    own, seeds, totals = own_values(batch), batch.queries.seeds, statistics(batch.snapshot)
    had, visits = own[users.TIMES] > 0, batch.queries.column("visits").to_numpy()[batch.rows]
    repeats = np.add.reduceat(seeds.values[:, users.TIMES], seeds.indptr[:-1]) / np.diff(seeds.indptr)
    return {
        "user_had": had,
        "user_times": np.log1p(own[users.TIMES]),
        "user_share_of_visits": np.sqrt(own[users.TIMES] / visits),
        "user_had_lately": np.log1p(5 * own[users.LATELY]),
        "user_own_items": np.log1p(5 * own[users.OFTEN]),
        "user_events_since": had * np.log(1_000 / np.minimum(own[users.BACK] + 1, 1_000)),
        "user_hours_since": had * np.log(20_000 / np.minimum(own[users.HOURS] + 1, 20_000)),
        "user_repeats": np.log(repeats)[batch.rows],
        "user_candidate_repeats": np.log((totals[sq.EVENTS, batch.right] + 1) / (totals[sq.USERS, batch.right] + 1)),
    }


def _trend(batch: Batch) -> Columns:
    seeds, totals, right = batch.queries.seeds, statistics(batch.snapshot), batch.right
    taste = np.add.reduceat(
        seeds.values[:, len(SPANS) - 1] * np.log1p(totals[sq.USERS, seeds.indices]), seeds.indptr[:-1]
    )
    of_users = {"items": np.log(np.diff(seeds.indptr)), "taste": taste}
    of_users |= {name: np.log1p(batch.queries.column(name).to_numpy()) for name in ("visits", "hours")}
    return {f"user_{name}": own[batch.rows] for name, own in of_users.items()} | {
        "user_audience": np.log1p(totals[sq.USERS, right]),
        "user_trending": np.log(totals[sq.LATELY, right] + 0.1),
        "user_trending_today": np.log(totals[sq.TODAY, right] + 0.1),
        "user_rising": np.log((totals[sq.LATELY, right] + 0.1) / (totals[sq.SEASON, right] + 1)),
        "user_first_seen": np.sqrt(totals[sq.FIRST_SEEN, right]),
    }


def _names(views: tuple[str, ...], *more: str) -> tuple[str, ...]:
    return tuple(f"user_{name}" for name in (*(f"{view}_{span}" for view in views for span in SPANS), *more))


ITEM_LOOKALIKES = ArrayPart("item lookalikes", (MOST_ALIKE,), with_features, function=item_lookalikes)
_OWN = "had", "times", "share_of_visits", "had_lately", "own_items", "events_since", "hours_since", "repeats"
_TREND = "items", "taste", "visits", "hours", "audience", "trending", "trending_today", "rising", "first_seen"
_BESTS = tuple(f"{name}_of_best" for name in (*_MAIN, "two_steps_few"))
USER_SIGNALS = [
    SignalGroup("user_steps", _names((*VIEWS, "two_steps"), *_BESTS, "covisitation"), _steps, (ITEM_ROWS,)),
    SignalGroup(
        "user_factors",
        _names(("factors",)),
        lambda batch: _mean_cosines(batch, "factors", factors(batch.snapshot).directions),
        (FACTORS,),
    ),
    SignalGroup(
        "user_content",
        _names(("alike", "lookalikes_next", "content"), "alike_few_of_best"),
        _content,
        (ITEM_LOOKALIKES, PROJECTED, SEQUENCES),
        with_features,
    ),
    SignalGroup("user_own", _names((), *_OWN, "candidate_repeats"), _own, (SEQUENCES,)),
    SignalGroup("user_trend", _names((), *_TREND), _trend, (SEQUENCES,)),
]
