"""The goals that users' steps teach: the next item, the rest of the basket, or similar items."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.served import SERVED_SOURCES, SIMILAR_SOURCES
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.graph.packing import binary_rows
from cclp_spark.graph.sequence_counts import LABEL, row_schema
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Pairs, SparseRows
from cclp_spark.lists import reasons
from cclp_spark.lists.goal import Goal, Sample, ServedGoal
from cclp_spark.lists.settings import stored_name
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.served import LATER_SNAPSHOT
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.signals.registry import SERVED_SIGNALS
from cclp_spark.signals.searching import MOST_ALIKE
from cclp_spark.store.parts import SEQUENCES
from cclp_spark.store.queries import Queries
from cclp_spark.store.sequences import statistics
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreTable


@dataclass(frozen=True)
class NextStep(ServedGoal):
    target: Target = Target()  # noqa: RUF009

    sources, signals, needs = SERVED_SOURCES, SERVED_SIGNALS, (SEQUENCES, MOST_ALIKE)
    candidate_share, most_pairs, stickiness = 0.64, 1_300_000, 0.4

    @property
    def peers(self) -> tuple[str, ...]:
        return "covisitation", "trending"

    @property
    def new_item_pages(self) -> int:
        return 0 if self.target.basket else 3

    @property
    def starts_from(self) -> Goal | None:
        return None if self == NEXT_ITEM else NEXT_ITEM

    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """Items that led somewhere have odds of the root of their steps. With one snapshot, half validate."""
        dimensions = store.dimensions
        numbers = [LATER_SNAPSHOT] if held_out else dimensions.training_snapshots
        target = dimensions.targets.index(self.target.code(dimensions.kinds))
        table = spark.read.schema(row_schema(len(dimensions.targets))).parquet(str(store.tables[StoreTable.SEQUENCES]))
        draw = F.shiftrightunsigned(F.xxhash64(F.lit(dimensions.seed), "snapshot", "node"), 11) / 2.0**53
        asked = table.withColumnsRenamed({f"steps_{target}": "steps", f"labels_{target}": "labels"}).where("steps > 0")
        fold = F.col("snapshot") + F.pmod(F.xxhash64("node"), F.lit(3 - len(dimensions.training_splits)))
        asked = asked.withColumns({"priority": draw / F.sqrt("steps"), "fold": fold}).where(
            "fold = 1" if held_out else "true"
        )
        limits = _limits(asked, numbers, -(-size // len(numbers)))
        limit = F.coalesce(*(F.when(F.col("snapshot") == number, own) for number, own in limits.items()))
        queries = asked.where(F.col("priority") < limit).withColumn(
            "chance", F.least(F.sqrt("steps") * limit, F.lit(1.0))
        )
        return Sample(queries.select("snapshot", "node", "records", "steps", "labels", "chance", "fold"))

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        return Batch(snapshot, queries, pairs).values_in(_later_steps(queries)), np.array(queries.column("steps"))

    def judged(self, snapshot: Snapshot, queries: Queries, pairs: Pairs, signals: np.ndarray) -> Examples:
        lists = super().judged(snapshot, queries, pairs, signals)
        weight = lists.relevant / np.array(queries.column("chance"))
        return replace(lists, snapshot=np.array(queries.column("fold")), weight=weight)

    def steps(self, events: pd.DataFrame, dimensions: Dimensions, since: int) -> pd.DataFrame:
        """In a basket, each item leads to one other at random."""
        wanted = events[["node", "time"]].astype("Int64")
        if not self.target.basket:
            wanted[self.target.code(dimensions.kinds) >> events["kind"].to_numpy() & 1 == 0] = pd.NA
        within = [events["user"], *[events["basket"]] * self.target.basket]
        then = wanted.groupby(within).shift(-1).groupby(within).bfill()
        steps = events[["user", "node"]].assign(other=then["node"], time=then["time"]).dropna().astype(np.int64)
        return steps[steps["node"] != steps["other"]]

    def facts(self, batch: Batch) -> Columns:
        return reasons.facts_of(batch, reasons.from_events(batch, self.target.basket))


NEXT_ITEM = NextStep("what their users opened next")


@dataclass(frozen=True)
class Similar(NextStep):
    """The same steps with popularity taken out: each counts for one over the events of its second item."""

    sources = SIMILAR_SOURCES

    @property
    def key(self) -> str:
        return stored_name("goal", "similar")

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        offsets, others, steps = _later_steps(queries)
        arrivals = statistics(snapshot.later)[sq.EVENTS, others] - statistics(snapshot)[sq.EVENTS, others]
        even = SparseRows(offsets, others, steps / np.maximum(arrivals, np.maximum(steps, 1)))
        totals = np.bincount(np.repeat(np.arange(len(queries)), np.diff(offsets)), even.values, len(queries))
        return Batch(snapshot, queries, pairs).values_in(even), totals


def _later_steps(queries: Queries) -> SparseRows:
    offsets, records = binary_rows(queries.column("labels"), LABEL)
    return SparseRows(offsets, records["partner"].copy(), records["steps"])


def _limits(asked: DataFrame, snapshots: list[int], size: int) -> dict[int, float]:
    """For each snapshot, the priority below which there are `size` queries."""
    light = asked.select("snapshot", "priority")
    first = (light.where(F.col("snapshot") == number).orderBy("priority").limit(size + 1) for number in snapshots)
    found = reduce(DataFrame.union, first).collect()
    priorities = {number: sorted(row.priority for row in found if row.snapshot == number) for number in snapshots}
    return {number: own[size] if len(own) > size else np.inf for number, own in priorities.items()}
