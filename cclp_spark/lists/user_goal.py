"""The goal of a user's list: the items of their next visit, which is their events at one time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.fusion import Allows, Candidates, Retriever
from cclp_spark.candidates.users import OWN_ITEMS, USER_SOURCES
from cclp_spark.graph.dimensions import Dimensions, Target
from cclp_spark.graph.histories import events_in
from cclp_spark.graph.packing import binary_column, binary_rows
from cclp_spark.graph.sequences import hides_last_visit, last_visits
from cclp_spark.inputs.tables import GUEST
from cclp_spark.kernels.arrays import Graph, Pairs, offsets_of
from cclp_spark.kernels.events import MOST_KINDS
from cclp_spark.kernels.histories import ITEM_BITS, KIND_PLACE
from cclp_spark.lists import reasons
from cclp_spark.lists.goal import Sample, ServedGoal
from cclp_spark.lists.reasons import DAYS_SHIFT, Fact
from cclp_spark.lists.settings import stored_name
from cclp_spark.ranking.examples import Examples
from cclp_spark.ranking.served import LATER_SNAPSHOT
from cclp_spark.signals.group import Batch, Columns
from cclp_spark.signals.users import ITEM_LOOKALIKES, USER_SIGNALS, content_sums, own_values, step_sums, user_rows
from cclp_spark.store import users
from cclp_spark.store.building import histories_of
from cclp_spark.store.parts import HIDDEN_VISITS, ITEM_ROWS
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreTable

SAMPLED = "user string, snapshot int, fold int, key long, now long, events binary, wanted binary"
Cut = tuple[int, int]  # a time, and a draw among the events of that time
END: Cut = 2**62, 0


@dataclass(frozen=True)
class NextVisit(ServedGoal):
    target: Target = Target()  # noqa: RUF009
    new_only: bool = False
    again_only: bool = False

    asker, sources, signals, needs = "user", USER_SOURCES, USER_SIGNALS, (ITEM_ROWS, ITEM_LOOKALIKES, HIDDEN_VISITS)
    candidate_share, most_pairs = 0.72, 1_500_000

    @property
    def key(self) -> str:
        return stored_name("goal", repr(("user", self.target.kinds, self.new_only, self.again_only)))

    @property
    def peers(self) -> tuple[str, ...]:
        return ("user_covisitation", *["user_own_items"] * (not self.new_only))

    def candidates(
        self,
        snapshot: Snapshot,
        queries: Queries,
        retriever: Retriever,
        widening: int = 1,
        allows: Allows | None = None,
    ) -> Candidates:
        if self.again_only:
            retriever = replace(retriever, sources=(OWN_ITEMS,))
        if self.new_only:  # what is remembered of the queries goes by the retriever, so it must be another
            retriever, queries = (
                replace(retriever, sources=retriever.sources[1:]),
                replace(queries, excluded=Graph(*queries.seeds[:2])),
            )
        return retriever.retrieve(snapshot, queries, widening, allows)

    def barred(self, batch: Batch) -> np.ndarray:
        had = batch.places_in(*batch.queries.seeds[:2]) >= 0
        return had & self.new_only | ~had & self.again_only

    def draw(self, spark: SparkSession, store: GraphStore, size: int, held_out: bool) -> Sample:
        """Users who came back after a snapshot's cut, or whose last visits are hidden. They make two folds."""
        histories, dimensions, frames = histories_of(spark, store), store.dimensions, []
        people = histories.table.where(~F.col("user").startswith(GUEST)).withColumn(
            "key", F.shiftrightunsigned(F.xxhash64("user"), 12)
        )
        is_hidden, folds = StoreTable.HIDDEN_ITEM_ROWS in store.tables, [LATER_SNAPSHOT, *[2] * (not held_out)]
        for fold in folds:
            number = 0 if is_hidden else min(fold, len(dimensions.training_splits))
            cuts = (histories.cut(number), histories.cut(number - 1) if number > 1 else END) if number else None
            if cuts is None:
                asked = people.where(hides_last_visit(histories) & (F.col("rows") > 1))
            else:
                asked = people.where(f"first < last and first <= {cuts[0][0]} and last >= {cuts[0][0]}")
            if is_hidden or len(dimensions.training_splits) == 1:
                asked = asked.where(F.col("key") % 2 == fold % 2)
            drawn = asked.select("user").orderBy("key", "user").limit(-(-size // len(folds)))
            rows = asked.join(F.broadcast(drawn), "user", "left_semi").select("user", "key", "events")
            frames.append(rows.mapInArrow(partial(self._split, dimensions, number, fold, cuts), SAMPLED))
        return Sample(reduce(DataFrame.union, frames), store=store.without_last_visits() if is_hidden else None)

    def _split(
        self,
        dimensions: Dimensions,
        number: int,
        fold: int,
        cuts: tuple[Cut, Cut] | None,
        batches: Iterator[pa.RecordBatch],
    ) -> Iterator[pa.RecordBatch]:
        """Rows of `SAMPLED`, for the users who have a past and a next visit."""
        for batch in batches:
            starts, rows, _ = events = events_in(batch, dimensions.items)
            time, draw, user = rows[:, 0], rows[:, 1] >> 32, np.repeat(np.arange(len(batch)), np.diff(starts))
            if cuts is None:
                past = ~(later := last_visits(events, dimensions))
            else:
                past, so_far = ((time < end) | (time == end) & (draw <= tie) for end, tie in cuts)
                past &= ~np.isin(user, user[~past & (time == cuts[0][0])]) | (time < cuts[0][0])  # no visit is split
                later = so_far & ~past
            kind = rows[:, 1] >> KIND_PLACE & MOST_KINDS - 1
            frame = pd.DataFrame({"user": user, "node": rows[:, 1] & ITEM_BITS, "kind": kind, "time": time})
            wanted = self._visits(frame, past, later, dimensions)
            counts, lengths = (np.bincount(own, minlength=len(batch)) for own in (wanted["user"], user[past]))
            columns = {"user": batch["user"], "snapshot": np.full(len(batch), number, np.int32)}
            columns |= {"fold": np.full(len(batch), fold, np.int32), "key": batch["key"]}
            columns["now"] = np.full(len(batch), cuts[0][0] if cuts else dimensions.last_event)
            columns["events"] = binary_column(offsets_of(lengths), rows[past])
            columns["wanted"] = binary_column(offsets_of(counts), wanted["node"].to_numpy(np.int32))
            yield pa.record_batch(columns).filter((counts > 0) & (lengths > 0))

    def _visits(
        self, events: pd.DataFrame, past: np.ndarray, later: np.ndarray, dimensions: Dimensions
    ) -> pd.DataFrame:
        """The items of each user's first visit, among the `later` events, with any that the list may hold."""
        keys = events["user"].to_numpy() << 32 | events["node"].to_numpy()
        had, of_kind = (
            np.isin(keys, keys[past]),
            self.target.code(dimensions.kinds) >> events["kind"].to_numpy() & 1 == 1,
        )
        wanted = events[later & of_kind & ~(had & self.new_only | ~had & self.again_only)]
        return wanted[wanted["time"] == wanted.groupby("user")["time"].transform("min")].drop_duplicates(
            ["user", "node"]
        )

    def labels(self, snapshot: Snapshot, queries: Queries, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Each user counts alike, however many items their visit has."""
        offsets, wanted = binary_rows(queries.column("wanted"), np.int32)
        batch = Batch(snapshot, queries, pairs)
        gain = (batch.places_in(offsets, wanted.copy()) >= 0) / np.diff(offsets)[batch.rows]
        return gain.astype(np.float32), np.ones(len(queries))

    def judged(self, snapshot: Snapshot, queries: Queries, pairs: Pairs, signals: np.ndarray) -> Examples:
        gain, relevant = self.labels(snapshot, queries, pairs)
        lists = np.array(queries.column("fold")), np.array(queries.column("key")), np.diff(pairs.offsets), relevant
        about = np.ones(len(queries)), np.diff(queries.seeds.indptr), np.full(len(queries), -1)
        return Examples(*lists, *about, pairs.candidates, gain, signals)

    def steps(self, events: pd.DataFrame, dimensions: Dimensions, since: int) -> pd.DataFrame:
        past = (events["time"] <= since).to_numpy()
        visits = self._visits(events, past, ~past & events["user"].isin(events["user"][past]).to_numpy(), dimensions)
        return pd.DataFrame({"user": visits["user"], "node": -1, "other": visits["node"], "time": visits["time"]})

    def facts(self, batch: Batch) -> Columns:
        """Days are counted back from the data's last event."""
        snapshot, own = batch.snapshot, own_values(batch)
        times, days = own[users.TIMES].astype(np.int64), (own[users.HOURS] // 24).astype(np.int64)
        dated = (times > 0) & (times < 1 << DAYS_SHIFT) & (days < 1 << 15) & snapshot.dimensions.in_time_order
        evidence = [(Fact.HAD_LATELY, dated & (days == 0), times), (Fact.HAD_A_DAY_AGO, dated & (days == 1), times)]
        evidence += [(Fact.HAD_DAYS_AGO, dated, days << DAYS_SHIFT | times), (Fact.HAD, times > 0, times)]
        for fact, sums in [
            (Fact.BECAUSE, step_sums),
            *[(Fact.LIKE_THEIRS, content_sums)] * snapshot.dimensions.has_features,
        ]:
            rows, via = sums(snapshot, batch.queries)
            places = batch.places_in(rows.indptr, rows.indices)
            evidence.append((fact, places >= 0, np.append(via, 0)[places]))
        follows = batch.values_in(user_rows(snapshot, batch.queries, "two_steps", "few")) > 0
        return reasons.facts_of(batch, [*evidence, (Fact.FOLLOWS_THEIRS, follows, times)])
