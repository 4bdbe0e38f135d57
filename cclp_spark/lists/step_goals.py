"""The goals that users' steps teach: the next item, the next of some kinds, or the rest of the basket."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.served import SERVED_SOURCES
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.graph.packing import binary_rows
from cclp_spark.graph.sequence_counts import LABEL, row_schema
from cclp_spark.kernels.arrays import Pairs, SparseRows
from cclp_spark.lists import reasons
from cclp_spark.lists.goal import Goal, ListSpec, Sample
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.selection import Selected
from cclp_spark.ranking.served import LATER_SNAPSHOT, PEERS, select_served
from cclp_spark.ranking.validation import HIT_RATE
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.signals.registry import SERVED_SIGNALS
from cclp_spark.signals.searching import MOST_ALIKE
from cclp_spark.store.parts import GRAPH, SEQUENCES
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreTable


@dataclass(frozen=True)
class NextStep(Goal):
    target: Target = Target()  # noqa: RUF009

    sources, signals, needs = SERVED_SOURCES, SERVED_SIGNALS, (SEQUENCES, GRAPH, MOST_ALIKE)
    metric, peers, candidate_share, most_pairs = HIT_RATE, PEERS, 0.64, 1_300_000
    is_replayed = True

    @property
    def starts_from(self) -> Goal | None:
        return NEXT_ITEM

    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """Items that led somewhere have odds of the root of their steps."""
        dimensions = store.dimensions
        numbers = [LATER_SNAPSHOT] if held_out else [number for number, _ in dimensions.training_splits]
        target = dimensions.targets.index(self.target.code(dimensions.kinds))
        table = spark.read.schema(row_schema(len(dimensions.targets))).parquet(str(store.tables[StoreTable.SEQUENCES]))
        draw = F.shiftrightunsigned(F.xxhash64(F.lit(dimensions.seed), "snapshot", "node"), 11) / 2.0**53
        asked = table.withColumnsRenamed({f"steps_{target}": "steps", f"labels_{target}": "labels"}).where("steps > 0")
        asked = asked.withColumn("priority", draw / F.sqrt("steps"))
        limits = _limits(asked, numbers, -(-size // len(numbers)))
        within = ((F.col("snapshot") == number) & (F.col("priority") < limit) for number, limit in limits.items())
        queries = asked.where(reduce(lambda first, second: first | second, within))
        return Sample(queries.select("snapshot", "node", "records", "steps", "labels"), limits=limits)

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        offsets, records = binary_rows(queries.column("labels"), LABEL)
        steps = SparseRows(offsets, records["partner"].copy(), records["steps"])
        return Batch(snapshot, queries, pairs).values_in(steps), np.array(queries.column("steps"))

    def examples(self, snapshot: Snapshot, queries: Queries, spec: ListSpec, counts: Counter[str]) -> Examples:
        pairs = spec.candidates(snapshot, queries).pairs
        signals = replace(spec.signals, names=spec.signals.names + self.peers).compute(snapshot, queries, pairs)
        return Examples.of(snapshot, pairs, *self.labels(snapshot, queries, pairs), signals.astype(np.float16))

    def fit(self, examples: Examples, spec: ListSpec, seed: int, start: Selected | None) -> Selected:
        return select_served(examples, spec.signals.names, spec.ranking, seed, start)

    def scaled(
        self, pairs: Pairs, scores: np.ndarray, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The softmax over each query's candidates, so that the scores of different items' lists can be added."""
        owner, best = pairs.lists, np.full(len(pairs.queries), -np.inf)
        if scale is not None:
            return np.exp(np.minimum(scores - scale[owner], 0)), scale
        np.maximum.at(best, owner, scores)
        odds = np.exp(scores - best[owner])
        totals = np.bincount(owner, odds, len(best))
        return odds / totals[owner], best + np.log(totals.clip(1))

    def steps(self, events: pd.DataFrame, dimensions: Dimensions) -> pd.DataFrame:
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


def _limits(asked: DataFrame, snapshots: list[int], size: int) -> dict[int, float]:
    """For each snapshot, the priority below which there are `size` queries."""
    light = asked.select("snapshot", "priority")
    first = (light.where(F.col("snapshot") == number).orderBy("priority").limit(size + 1) for number in snapshots)
    found = reduce(DataFrame.union, first).collect()
    priorities = {number: sorted(row.priority for row in found if row.snapshot == number) for number in snapshots}
    return {number: own[size] if len(own) > size else np.inf for number, own in priorities.items()}
