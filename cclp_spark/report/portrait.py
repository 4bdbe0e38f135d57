"""What the nightly report and the evaluation's report share: a picture of the graph, weights and times."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cclp_spark.report.figures import Axis, Bar, Bars, Figure, Matrix, plot
from cclp_spark.report.page import Chapter, with_verb
from cclp_spark.signals.wording import signal_name
from cclp_spark.spark.tasks import run_tasks
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle, StoreTable

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

MOST_WEIGHTS = 24
SIDE = 120
ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Portrait:
    cells: np.ndarray | None
    """Links, counted in a grid over the linked items, with rows and columns in the order of their groups, if any."""
    at_least: dict[int, int]
    """For some degrees, how many items have that many links or more."""
    unlinked: int


def portrait_of(spark: SparkSession, store: GraphStore) -> Portrait:
    return run_tasks(spark, _take, [store.ship(spark)])[0]


def named_items(spark: SparkSession, store: GraphStore, key: str, chosen: Collection[str | int]) -> pd.DataFrame:
    """The `item` and `title` of some items, indexed by `key` (node or item). One with no title goes by its id."""
    items = store.items.table(spark)
    rows = items.where(items[key].isin(list(chosen))).select("node", "item", "title").collect()
    named = [(row.item, row.title or row.item) for row in rows]
    return pd.DataFrame(named, index=[row[key] for row in rows], columns=["item", "title"])


def _take(handle: StoreHandle) -> Portrait:
    snapshot = handle.open().snapshot()
    rising = np.sort(snapshot.degree)
    degrees = np.unique(np.geomspace(1, rising[-1], 40).round().astype(int) if rising[-1] else rising[:0])
    at_least = dict(zip(degrees.tolist(), (len(rising) - np.searchsorted(rising, degrees)).tolist(), strict=True))
    return Portrait(
        _cells(snapshot) if rising[-1] and snapshot.has(StoreTable.COMMUNITIES) else None,
        at_least,
        int((rising == 0).sum()),
    )


def _cells(snapshot: Snapshot) -> np.ndarray:
    (indptr, indices), linked = snapshot.graph, np.flatnonzero(snapshot.degree)
    side = min(SIDE, len(linked))
    row_place, column_place = _group_order(snapshot, linked)
    row, column = np.zeros((2, len(snapshot.degree)), np.int64)
    for cell, place in ((row, row_place[snapshot.row_group]), (column, column_place[snapshot.column_group])):
        cell[linked[np.argsort(place[linked], kind="stable")]] = np.arange(len(linked)) * side // len(linked)
    counts = np.zeros(side * side, np.int64)
    for start in range(0, len(row), ROWS_AT_ONCE):
        ends = indptr[start : start + ROWS_AT_ONCE + 1]
        rows = np.repeat(row[start : start + ROWS_AT_ONCE], np.diff(ends))
        counts += np.bincount(rows * side + column[indices[ends[0] : ends[-1]]], minlength=side * side)
    return counts.reshape(side, side)


def _group_order(snapshot: Snapshot, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Large row groups first, and each column group under the row group that it shares most items with."""
    shared = np.zeros(snapshot.density.shape)
    np.add.at(shared, (snapshot.row_group[linked], snapshot.column_group[linked]), 1)
    row_place = np.argsort(np.argsort(-shared.sum(axis=1), kind="stable"))
    return row_place, np.argsort(np.argsort(row_place[shared.argmax(axis=0)], kind="stable"))


def weights_chapter(by_signal: Mapping[str, float], verb: str) -> Chapter:
    largest = sorted(by_signal, key=lambda name: -abs(by_signal[name]))[:MOST_WEIGHTS]
    labels = {name: with_verb(signal_name(name), verb) for name in largest}
    bars = [Bar(labels[name], by_signal[name], f"{by_signal[name]:+.3f}") for name in largest]
    half = max(math.ceil(len(bars) / 2), 8)
    span = [bar.value for bar in bars]
    parts = {"The largest": bars[:half], "The next largest": bars[half:]}
    lead = "In the model of predicted links. Signals overlap, so a small or negative weight does not make one useless."
    return Chapter("Signal weights", lead, [Bars(caption, part, span) for caption, part in parts.items() if part])


def graph_chapter(portrait: Portrait) -> Chapter:
    points = [(math.log10(degree), math.log10(items)) for degree, items in portrait.at_least.items()]
    figures: list[Figure] = []
    lead = f"Items with no link ({portrait.unlinked:,}) are left out." if portrait.unlinked else ""
    if portrait.cells is not None:
        figures.append(Matrix("Adjacency matrix, ordered by co-cluster", portrait.cells))
        lead = f"Blocks of strong colour are communities. {lead}".strip()
    if points:
        figures.append(
            plot("Degree distribution", {"Items": points}, "Links", "Items with that many or more", Axis.of_powers)
        )
    return Chapter("The graph", lead, figures)


def times_chapter(seconds: Mapping[str, float]) -> Chapter:
    bars = [Bar(stage.replace("_", " "), spent, f"{spent:,.1f} s") for stage, spent in seconds.items()]
    return Chapter("Stage times", f"{sum(seconds.values()):,.0f} seconds in all.", [Bars("Seconds by stage", bars)])
