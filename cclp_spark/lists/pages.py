"""What only a look at all of a list's pages can settle: its cap on exposure, its prices, and where new items go."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.kernels.arrays import Pairs, uniform
from cclp_spark.lists import making
from cclp_spark.lists.askers import ASKERS, long_lists_in
from cclp_spark.lists.eligibility import Eligibility
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.making import Pages
from cclp_spark.ranking.exposure import chosen_cap, prices_for
from cclp_spark.ranking.model import Model
from cclp_spark.signals.searching import likeness_kinds, most_alike
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle

log = logging.getLogger(__name__)

SAMPLED_PAGES = 3_000
MOST_NEW_ITEMS, SEARCHED_AT_ONCE = 20_000, 2_000_000
WIDTHS = (8, 80, 800)  # times the pages that an item needs: it looks further while its nearest are taken
Json = dict[str, Any]


def stickiness_of(spec: ListSpec) -> float:
    stated = spec.rules.own.stickiness
    return (spec.goal.stickiness if stated is None else stated) * spec.goal.has_pages


def sample_of(rows: DataFrame, key: str) -> DataFrame:
    """A priority sample of long lists by their views. Columns out: those, and priority."""
    priority = (F.shiftrightunsigned(F.xxhash64(key), 11) / 2.0**53 / F.col("views")).alias("priority")
    first = rows.where("views > 0").select(key, priority).orderBy("priority", key).limit(SAMPLED_PAGES + 1)
    return rows.join(F.broadcast(first), key, "inner")


def settle(
    sample: DataFrame, spec: ListSpec, model: Model, store: GraphStore, costs: dict[str, float], before: Json, turn: int
) -> tuple[Pages, Json]:
    """The list's pages, and its entry in the manifest. `before` is the published one's, and `turn` counts days."""
    pages, stated, by_cap = (
        Pages(stickiness_of(spec)),
        spec.rules.own.max_exposure,
        {float(cap): own for cap, own in costs.items()},
    )
    before = before if pages.stickiness else {}
    cap = stated or chosen_cap(by_cap, before.get("max_exposure") if before.get("chosen") else None)
    found = {"max_exposure": cap, "chosen": stated is None, "cost": 0.0 if cap == 1 else by_cap.get(cap)}
    task = partial(_settle, store.ship(sample.sparkSession), spec, model, pages, cap, before.get("prices", {}), turn)
    for row in sample.repartition(1).mapInArrow(task, "answer binary").collect():
        pages, measured = pickle.loads(row.answer)
        found |= measured
    if cap < 1:
        price = "" if found["cost"] is None else f", at a cost of {found['cost']:.1%} of the hits in validation"
        log.info("%s: one item is listed on at most %.0f%% of page views%s", spec.name, 100 * cap, price)
    return pages, found


def _settle(
    handle: StoreHandle,
    spec: ListSpec,
    model: Model,
    pages: Pages,
    cap: float,
    before: dict[str, float],
    turn: int,
    rows: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Prices start from the published ones, so that they move only when they must."""
    snapshot, wanted = handle.open().snapshot(), spec.rules.own.new_item_pages
    count = (spec.goal.new_item_pages if wanted is None else wanted) * (
        spec.goal.asker == "item" and spec.rules.top_k > 1
    )
    pages = replace(pages, new_items=_new_items(snapshot, spec, count, turn) if count else {})
    listings = list(long_lists_in(ASKERS[spec.goal.asker].batches(handle, spec, rows), spec, model, pages))
    measured: Json = {"new_items": len(set(pages.new_items.values()))}
    if listings:
        adjusted, ids = [making.adjust(*own) for own in listings], snapshot.store.texts("item")
        views, priority = (
            np.concatenate([own.queries.column(name) for own, _ in listings]) for name in ("views", "priority")
        )
        views = np.maximum(views, 1 / priority.max()) if len(views) > SAMPLED_PAGES else views
        views = np.rint(views / views.max() * 2**30)  # whole numbers add alike in any order
        lengths = np.concatenate([np.diff(own.offsets) for own in adjusted])
        entries = making.Entries(
            np.arange(len(views)), np.r_[0, lengths.cumsum()], np.concatenate([own.rows for own in adjusted]), views
        )
        nodes, items = np.unique(entries.rows["other"], return_inverse=True)
        names = ids.take(nodes).to_pylist()
        start = np.array([before.get(name, 0.0) * (cap < 1) for name in names])
        shares = np.repeat(np.rint(views / views.sum() * 2**40) / 2**40, lengths)
        prices, exposure = prices_for(
            cap, items, shares, lambda own: making.chosen(listings[0][0], entries, own).indices, start
        )
        priced = np.flatnonzero(prices).tolist()
        pages = replace(pages, prices={int(nodes[at]): float(prices[at]) for at in priced})
        measured |= {
            "exposure": float(exposure.max(initial=0)),
            "prices": {names[at]: float(prices[at]) for at in priced},
        }
    yield pa.record_batch({"answer": [pickle.dumps((pages, measured))]})


def _new_items(snapshot: Snapshot, spec: ListSpec, count: int, turn: int) -> dict[int, int]:
    """Each item with no events takes the nearest pages that have users and are still free. Too many take turns."""
    is_seen, rules = snapshot.viewers[:, -1] > 0, Eligibility(snapshot, spec.rules)
    new, most = np.flatnonzero(~is_seen & rules.eligible), min(max(int(is_seen.sum()) // count, 1), MOST_NEW_ITEMS)
    new = new[np.argsort(uniform(snapshot.dimensions.seed, -6, new))]
    if len(new) > most:
        new = np.roll(new, -(turn * most % len(new)))[:most]
    lacking, placed, is_free = dict.fromkeys(new.tolist(), count), dict[int, int](), is_seen.copy()
    for width, kind in product(WIDTHS, likeness_kinds(snapshot.dimensions)):
        for some in np.array_split(
            np.array(list(lacking), np.int32), 1 + len(lacking) * width * count // SEARCHED_AT_ONCE
        ):
            queries = Queries.of_items(some)
            nearest = most_alike(snapshot, queries, width * count, kind)
            nearest[~is_free[nearest]] = -1
            pairs = queries.pairs(nearest)
            pairs = pairs.where(rules.allows(Pairs.of(pairs.candidates, pairs.left)))
            for item, own in zip(some.tolist(), np.split(pairs.candidates, pairs.offsets[1:-1]), strict=False):
                taken = own[is_free[own]][: lacking[item]]
                placed |= dict.fromkeys(taken.tolist(), item)
                is_free[taken], lacking[item] = False, lacking[item] - len(taken)
        lacking = {item: left for item, left in lacking.items() if left}
    return placed
