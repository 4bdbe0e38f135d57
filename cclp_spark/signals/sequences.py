"""How often, how lately and in which order users opened the two ends, and how popular each is."""

from __future__ import annotations

import numpy as np

from cclp_spark.graph.dimensions import KIND_COLUMNS
from cclp_spark.graph.sequence_counts import BACKWARD, BASKETS, BY_KIND, COMMON, TIED
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.rows import row_maxima
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends
from cclp_spark.store.parts import SEQUENCES
from cclp_spark.store.sequences import query_sums, statistics
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped

FLOOR = 1e-3  # shares well below this count as none


def recency_weight(snapshot: Snapshot, nodes: np.ndarray) -> np.ndarray:
    """A factor in favour of what is popular now."""
    return _recency_weights(snapshot).take(nodes)


@mapped
def _recency_weights(snapshot: Snapshot) -> np.ndarray:
    return (statistics(snapshot)[sq.LATELY] + 0.1) ** 0.3


def covisitation(snapshot: Snapshot, sums: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """The usual hand-made ranking: steps in both directions, fading with age, weighted by what is popular now."""
    return (sums[:, sq.AHEAD + sq.FADING] + BACKWARD * sums[:, sq.BEHIND + sq.FADING]) * recency_weight(
        snapshot, partners
    )


def scaled(share: np.ndarray) -> np.ndarray:
    return np.log1p(share / np.float32(FLOOR))


def pair_sums(batch: Batch) -> np.ndarray:
    """[column, pair]"""
    rows = query_sums(batch.snapshot, batch.queries)
    return np.ascontiguousarray(rows.sums[batch.places_in(rows.indptr, rows.indices)].T)


def compute(batch: Batch) -> Columns:
    snapshot, left, right = batch.snapshot, batch.left, batch.right
    rows, sums, totals, columns = query_sums(snapshot, batch.queries), pair_sums(batch), statistics(snapshot), {}
    for number, name in enumerate(sq.SUMS):
        ahead, behind = sums[sq.AHEAD + number], sums[sq.BEHIND + number]
        out, into = totals[sq.AHEAD + number], totals[sq.BEHIND + number]
        own_out, own_into, other = out[left] + 1, into[left] + 1, out[right] + into[right] + 2
        columns[f"{name}_ahead"], columns[f"{name}_behind"] = scaled(ahead / own_out), scaled(behind / own_into)
        columns[f"{name}_cosine"] = scaled((ahead + behind) / np.sqrt((own_out + own_into) * other))
    both, users = sums[sq.AHEAD] + sums[sq.BEHIND], totals[sq.USERS]
    best_both = row_maxima(rows.indptr, rows.sums[:, sq.AHEAD] + rows.sums[:, sq.BEHIND])[batch.rows]
    common = sums[COMMON] / np.sqrt(users[right] + 1)
    best_common = row_maxima(rows.indptr, rows.sums[:-1, COMMON] / np.sqrt(users[rows.indices] + 1))[batch.rows]
    return columns | {
        "steps": np.log1p(sums[sq.DIRECT]),
        "steps_nearby": np.log1p(both),
        "steps_of_best": np.sqrt(both / np.maximum(best_both, 1e-9)),
        "steps_tied": 2 * sums[TIED] / np.maximum(both, 1e-9),
        "common_users": scaled(sums[COMMON] / (users[left] + 1)),
        "common_users_cosine": scaled(common / np.sqrt(users[left] + 1)),
        "common_users_of_best": common / np.maximum(best_common, 1e-9),
        "covisitation": np.log1p(20 * covisitation(snapshot, sums.T, right))
        + 1e-3 * np.log(recency_weight(snapshot, right)),
    }


def compute_baskets(batch: Batch) -> Columns:
    baskets, events = pair_sums(batch)[BASKETS], statistics(batch.snapshot)[sq.EVENTS]
    own, other = events[batch.left] + 1, events[batch.right] + 1
    return {
        "baskets": np.log1p(baskets),
        "baskets_share": scaled(baskets / own),
        "baskets_cosine": scaled(baskets / np.sqrt(own * other)),
    }


def compute_kinds(batch: Batch) -> Columns:
    """Kinds are numbered from the weightiest."""
    kinds, sums, totals = batch.snapshot.dimensions.kind_columns, pair_sums(batch), statistics(batch.snapshot)
    columns = dict.fromkeys(KINDS.signals, np.zeros(len(batch.right), np.float32))
    for first in range(kinds):
        events = totals[sq.OF_KIND + first]
        for name, nodes in zip(ends(f"kind_{first}"), (batch.left, batch.right), strict=True):
            columns[name] = np.log((events[nodes] + 0.5) / np.sqrt(totals[sq.EVENTS, nodes] + 1))
        for then in range(kinds):
            columns[f"kind_{first}_then_{then}"] = scaled(
                sums[BY_KIND + first * kinds + then] / (events[batch.left] + 1)
            )
    return columns


STEPS = SignalGroup(
    "sequences",
    (
        *(f"{name}_{view}" for name in sq.SUMS for view in ("ahead", "behind", "cosine")),
        *("steps", "steps_nearby", "steps_of_best", "steps_tied"),
        *("common_users", "common_users_cosine", "common_users_of_best", "covisitation"),
    ),
    compute,
    (SEQUENCES,),
)
BASKET = SignalGroup(
    "baskets",
    ("baskets", "baskets_share", "baskets_cosine"),
    compute_baskets,
    (SEQUENCES,),
    lambda dimensions: dimensions.has_baskets,
)
KINDS = SignalGroup(
    "kinds",
    (
        *(f"kind_{first}_then_{then}" for first in range(KIND_COLUMNS) for then in range(KIND_COLUMNS)),
        *(name for kind in range(KIND_COLUMNS) for name in ends(f"kind_{kind}")),
    ),
    compute_kinds,
    (SEQUENCES,),
    lambda dimensions: dimensions.kind_columns > 0,
)


def _trend(batch: Batch) -> Columns:
    left, right, table = batch.left, batch.right, statistics(batch.snapshot)
    users, events, today, lately, season = (
        table[column, right] + 0.1 for column in (sq.USERS, sq.EVENTS, sq.TODAY, sq.LATELY, sq.SEASON)
    )
    first, last = table[sq.FIRST_SEEN], table[sq.LAST_SEEN]
    return {
        "trending": np.log(lately),
        "trending_today": np.log(today),
        "rising": np.log(lately / (season + 1)),
        "item_rising": np.log((table[sq.LATELY, left] + 0.1) / (table[sq.SEASON, left] + 1)),
        "item_audience": np.log(table[sq.USERS, left] + 0.5),
        "candidate_audience": np.log(users + 0.4),
        "candidate_repeats": np.log((events + 1) / (users + 1)),
        "item_first_seen": np.sqrt(first[left]),
        "candidate_first_seen": np.sqrt(first[right]),
        "candidate_last_seen": np.log(last[right] + 0.002),
        "first_seen_gap": np.log(np.abs(first[left] - first[right]) + 0.002),
    }


TREND = SignalGroup(
    "trend",
    (
        *("trending", "trending_today", "rising", "item_rising", *ends("audience"), "candidate_repeats"),
        *(*ends("first_seen"), "candidate_last_seen", "first_seen_gap"),
    ),
    _trend,
    (SEQUENCES,),
)
