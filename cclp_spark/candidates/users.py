"""The sources of candidates for a user."""

import numpy as np

from cclp_spark.candidates.fusion import CandidateSource, best_of_rows
from cclp_spark.candidates.served import SERVED_SOURCES
from cclp_spark.signals.group import with_features
from cclp_spark.signals.sequences import recency_weight
from cclp_spark.signals.users import ITEM_LOOKALIKES, user_rows
from cclp_spark.store import users
from cclp_spark.store.parts import ITEM_ROWS, SEQUENCES
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot


def _best(snapshot: Snapshot, queries: Queries, width: int, *sums: tuple[str, str]) -> list[np.ndarray]:
    found = (user_rows(snapshot, queries, *own) for own in sums)
    weighed = (rows._replace(values=rows.values * recency_weight(snapshot, rows.indices) ** 0.5) for rows in found)
    return [best_of_rows(snapshot, queries, rows, width) for rows in weighed]


def _by_steps(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    sums = ("ahead", "few"), ("both", "many"), ("common", "few"), ("common", "many"), ("two_steps", "few")
    return _best(snapshot, queries, width, *sums)


def _by_content(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    return _best(snapshot, queries, width, ("lookalikes_next", "few"), ("alike", "few"))


def _own_items(snapshot: Snapshot, queries: Queries, width: int) -> list[np.ndarray]:
    """What they had most often, most lately, and what of theirs is popular now."""
    seeds = queries.seeds
    often, lately = seeds.values[:, users.OFTEN] + 1e-9, seeds.values[:, users.LATELY] + 1e-9
    scores = often, lately, often * recency_weight(snapshot, seeds.indices) ** 2
    return [best_of_rows(snapshot, queries, seeds._replace(values=own), width) for own in scores]


OWN_ITEMS = CandidateSource("their own", _own_items, (SEQUENCES,), weight=2)
USER_SOURCES = [
    OWN_ITEMS,
    CandidateSource("where their items lead", _by_steps, (ITEM_ROWS,)),
    CandidateSource("like their items", _by_content, (ITEM_LOOKALIKES, SEQUENCES), with_features),
    SERVED_SOURCES[-1],
]
