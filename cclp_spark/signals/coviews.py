"""Users: those that two items share without yet making a link, and how many each has, in all and of late."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, positions
from cclp_spark.kernels.coviews import STRENGTHS, strengths
from cclp_spark.kernels.partners import NEARBY_UNIT
from cclp_spark.signals.group import Batch, Columns, SignalGroup, ends
from cclp_spark.store.partners import QUEUE, all_partners, query_partners, strength_of
from cclp_spark.store.parts import HISTORIES, RUNNERS_UP
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.unpacking import mapped


def partner_values(snapshot: Snapshot, pairs: Pairs) -> np.ndarray:
    """Each pair's co-views now and earlier, and closeness; zeros if neither end kept it as a co-view partner."""
    partners = all_partners(snapshot)
    return _values_at(partners, positions(Graph(partners.indptr, partners.indices), pairs))


def _values_at(partners: SparseRows, places: np.ndarray) -> np.ndarray:
    values = np.zeros((partners.values.shape[1], len(places)), np.int32)
    values[:, places >= 0] = partners.values[places[places >= 0]].T
    return values


def against(strength: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """From 0 to 1, and one half at the cut-off, on whatever scale the strength is."""
    strength = np.maximum(strength, 0)
    return strength / np.maximum(strength + np.maximum(cutoff, 0), 1e-12)


def compute(batch: Batch) -> Columns:
    snapshot, left, right, least = batch.snapshot, batch.left, batch.right, batch.snapshot.dimensions.min_coviews
    partners = query_partners(snapshot, batch.queries)
    coviews, earlier, nearby, soon = _values_at(partners, batch.places_in(partners.indptr, partners.indices))
    at_item, at_candidate = snapshot.viewers[left, -1] + 1, snapshot.viewers[right, -1] + 1
    cutoff = np.minimum(snapshot.cutoff[left], snapshot.cutoff[right])  # one end's choice is enough
    shortfall = 1 - strength_of(snapshot, left, right, coviews) / np.maximum(cutoff, 1e-12)
    return {
        "coviews": np.log1p(coviews),
        "coviews_growth": np.log1p(coviews - earlier),
        "coviews_missing": np.log1p(np.maximum(least - coviews, 0)),
        "coviews_cosine": np.sqrt(coviews / np.sqrt(at_item.astype(np.float64) * at_candidate)),
        "item_share": coviews / at_item,
        "candidate_share": coviews / at_candidate,
        "closeness": np.log1p(4.0 * nearby / NEARBY_UNIT),
        "cutoff_nearness": -np.log(0.02 + np.clip(shortfall, 0, 1)) * (coviews >= least),
        "cutoff_after_next": against(_next_strength(snapshot, left, right, coviews), cutoff),
        "cutoff_queue": np.log(QUEUE / np.minimum(QUEUE - soon + 1, QUEUE)),
    }


def _next_strength(snapshot: Snapshot, left: np.ndarray, right: np.ndarray, coviews: np.ndarray) -> np.ndarray:
    """The strength with one more common user, or with as many as a link needs."""
    least, kind = snapshot.dimensions.min_coviews, STRENGTHS.index(snapshot.dimensions.strength)
    more = np.maximum(coviews + 1, least)
    first, second = (np.maximum(snapshot.viewers[end, -1], more) for end in (left, right))
    return strengths(kind, more, first, second, float(snapshot.users + least + 1))


COVIEWS = SignalGroup(
    "coviews",
    (
        *("coviews", "coviews_growth", "coviews_missing", "coviews_cosine", *ends("share"), "closeness"),
        *("cutoff_nearness", "cutoff_after_next", "cutoff_queue"),
    ),
    compute,
    (RUNNERS_UP,),
    HISTORIES.applies,
)


SPANS = {"users_lately": 0, "users_recently": 1, "users_this_period": 2, "users": 3}  # columns of `Snapshot.viewers`


def _popularity(batch: Batch) -> Columns:
    logs = _logs(batch.snapshot)
    return {name: column for span, row in SPANS.items() for name, column in batch.at_ends(span, logs[row]).items()}


@mapped
def _logs(snapshot: Snapshot) -> np.ndarray:
    return np.log1p(snapshot.viewers.T, dtype=np.float32)


POPULARITY = SignalGroup(
    "popularity",
    tuple(name for span in SPANS for name in ends(span)),
    _popularity,
    (HISTORIES,),
    HISTORIES.applies,
)
