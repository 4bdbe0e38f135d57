"""One pass over all input gives one row for each item, from which every count follows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from cclp_spark.inputs.catalogue import words_of
from cclp_spark.inputs.rows import NAMES_AN_ITEM, USABLE, Rows
from cclp_spark.spark.lineage import partition_count, settled

_MARKED_ROWS = {"last_day": "last_day_rows", "by_guest": "guest_rows"}


@dataclass(frozen=True)
class Balance:
    """How the usable events are spread, in the whole table or in its sample. None is what was not measured."""

    events: int
    top_item: tuple[int, str]
    """Its events and its id."""
    user_events: dict[str, int]
    """Of some users or all."""
    several_items: list[bool] | None = None
    """Whether each of those users has more than one item."""
    items: int | None = None
    unlisted_events: int | None = None


@dataclass(frozen=True)
class Tally:
    by_item: DataFrame
    checks: dict[str, dict[str, int]]
    """For each table, its rows by the check that found them."""
    counts: dict[str, Any]
    """See `_summary`."""
    balance: Balance

    def rows(self, role: str) -> dict[str, int]:
        """By kind."""
        kinds = (Counter({check.partition(" ")[0]: count}) for check, count in self.checks[role].items())
        return dict(sum(kinds, Counter[str]()))

    @property
    def items(self) -> DataFrame:
        """As `Inputs.items`."""
        return self.by_item.where("known").select("item", "title", "tokens", "numbers", "events")

    def lookalikes(self) -> tuple[int, str, str]:
        """How many ids would match the catalogue but for case, spaces, zeros or .0; and an unmatched id of each."""
        item, (unlisted, idle) = F.col("item"), _unmatched()
        bare = F.regexp_replace(F.lower(F.trim(item)), r"^0+|\.0+$", "")
        sides = F.min(F.when(unlisted, item)).alias("ours"), F.min(F.when(idle, item)).alias("theirs")
        groups = self.by_item.where(unlisted | idle).groupBy(bare.alias("bare")).agg(*sides)
        both = F.col("ours").isNotNull() & F.col("theirs").isNotNull()
        pair = F.min(F.when(both, F.array("ours", "theirs")))
        any_two = F.array(F.min("ours"), F.min("theirs"))
        count, example = groups.agg(F.count_if(both), F.coalesce(pair, any_two)).take(1)[0]
        return count, example[0], example[1]


def tally(tables: Sequence[Rows], most_tokens: int, watched: Column | None) -> Tally:
    """`tables` are the events and any catalogue. The users of the rows where `watched` holds are counted one by one."""
    mentions = [_event_mentions(tables[0], watched), *map(_catalogue_mentions, tables[1:])]
    together = reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), mentions)
    by_item = settled(_by_item(together, tables, most_tokens))
    names = [_counter(rows, kind) for rows in tables for kind in rows.checks]
    few = partition_count(by_item) <= 2
    if not few:  # several scans follow, and reading a shuffle is far quicker than merging the rows again
        by_item = settled(by_item.repartition(F.xxhash64("item")))
    summary, users = _summary(by_item.coalesce(1) if few else by_item, names)  # one partition needs no shuffle
    rows: dict[str, dict[str, int]] = {}
    for table in tables:
        role = table.table.request.role
        ends = 2 if role == "edges" else 1  # an edge is counted once at each end
        rows[role] = {kind: count // ends for kind in table.checks if (count := summary.pop(_counter(table, kind)))}
        if table is tables[0] and "last_day_rows" in summary:
            summary["last_day_rows"] //= ends
    balance = Balance(
        events=summary.pop("events"),
        top_item=summary.pop("top_item") or (0, ""),
        user_events={str(row.user): row.user_events for row in users},
        several_items=[row.several_items for row in users],
        items=summary.pop("items_with_events"),
        unlisted_events=summary.pop("unlisted_events", None),
    )
    return Tally(by_item, rows, summary, balance)


def _counter(rows: Rows, kind: str) -> str:
    return f"{rows.table.request.role}_{kind.replace(' ', '_')}"


def _event_mentions(events: Rows, watched: Column | None) -> DataFrame:
    """Columns: item, kind, count, and any title, last_day, by_guest and user. Ids become text only after counting."""
    frame = events.frame
    extras: list[str] = [name for name in ("title", "last_day", "by_guest") if name in frame.columns]
    if events.table.request.role == "edges":
        frame = frame.select(F.explode(F.array("src", "dst")).alias("item"), "kind", *extras)
    if watched is not None:
        watched, extras = watched & (F.col("kind") == 0), [*extras, "user"]
        watched = watched & ~F.col("by_guest") if "by_guest" in extras else watched
        if "title" in extras:  # a title's count must not be split by user, so these rows come again, with no kind
            copies = F.when(watched, F.array(F.lit(False), F.lit(True))).otherwise(F.array(F.lit(False)))
            frame = frame.select("item", "kind", *extras, F.explode(copies).alias("copy"))
            frame, watched = frame.withColumn("kind", F.when(~F.col("copy"), F.col("kind"))), F.col("copy")
        frame = frame.withColumn("user", F.when(watched, F.col("user")))
    counted = frame.groupBy("item", "kind", *extras).count()
    return counted.withColumns({"item": F.col("item").cast("string"), "listed": F.lit(False)})


def _catalogue_mentions(catalogue: Rows) -> DataFrame:
    has_gaps = F.array_contains("numbers", math.inf).isNull()  # as it is only beside a null; compacting is slow
    read = F.when(has_gaps, F.size(F.array_compact("numbers"))).otherwise(F.size("numbers"))
    unreadable = F.col("numbers_given") - read
    marks = F.lit(1).alias("count"), F.lit(True).alias("listed"), unreadable.alias("unreadable")
    return catalogue.frame.select("item", "kind", "title", "tokens", "numbers", *marks)


def _by_item(mentions: DataFrame, tables: Sequence[Rows], most_tokens: int) -> DataFrame:
    """An item that the catalogue repeats gets all its tokens, and a title and numbers that depend on no order."""
    listed, count, events, has_catalogue = F.col("listed"), F.col("count"), tables[0], len(tables) > 1
    sound = F.when(listed, F.col("kind") == 0).otherwise(events.is_one_of(*NAMES_AN_ITEM))
    merged = {"known": F.max(sound) & F.col("item").isNotNull()}
    for rows in tables:
        for number, kind in enumerate(rows.checks):
            mine = (listed if rows is not events else ~listed) & (F.col("kind") == number)
            merged[_counter(rows, kind)] = F.sum(F.when(mine, count).otherwise(0))
    for mark, name in _MARKED_ROWS.items():
        if mark in mentions.columns:
            merged[name] = F.sum(F.when(F.col(mark) & (F.col("kind") == 0), count))
    if "user" in mentions.columns:
        merged["users"] = F.collect_list(F.when(F.col("user").isNotNull(), F.struct("user", "count", "item")))
    if "title" in mentions.columns:  # the most common, as a table of orders also has notes such as "damaged"
        merged["title"] = F.max(F.when(sound & (F.trim("title") != ""), F.struct(count, "title")))["title"]
    if has_catalogue:
        merged["tokens"] = F.flatten(F.collect_set(F.when(sound, F.col("tokens"))))
        merged["numbers"] = F.max(F.when(sound, F.col("numbers")))
        merged["unreadable"] = F.sum(F.when(sound, F.col("unreadable")))
    items = mentions.groupBy("item").agg(*(column.alias(name) for name, column in merged.items()))
    return _with_features(items, _counter(events, USABLE), has_catalogue, most_tokens)


def _with_features(items: DataFrame, events: str, has_catalogue: bool, most_tokens: int) -> DataFrame:
    title = F.col("title") if "title" in items.columns else F.lit(None).cast("string")
    tokens = F.array_sort(F.array_distinct(F.col("tokens") if has_catalogue else words_of(title)))
    no_numbers = F.array().cast("array<double>")
    numbers, title = (F.coalesce("numbers", no_numbers), title) if has_catalogue else (no_numbers, F.trim(title))
    kept = {"tokens": F.slice(tokens, 1, most_tokens), "capped": F.size(tokens) > most_tokens}
    return items.withColumns({"title": title, **kept, "numbers": numbers, "events": F.col(events)})


def _unmatched() -> tuple[Column, Column]:
    """Items with events but no catalogue row, and the reverse."""
    events, copies = F.col("events"), F.col("items_usable")
    return (events > 0) & (copies == 0), (events == 0) & (copies > 0)


def _summary(by_item: DataFrame, counters: Sequence[str]) -> tuple[dict[str, Any], list[Row]]:
    """The totals; and the watched users, with user_events and several_items."""
    known, events = F.col("known"), F.col("events")

    def total(value: Column | str) -> Column:
        return F.coalesce(F.sum(value), F.lit(0))

    sums = {name: total(name) for name in (*counters, *_MARKED_ROWS.values()) if name in by_item.columns}
    sums |= {"items": F.count_if(known), "items_with_capped_features": F.count_if(known & F.col("capped"))}
    sums |= {"events": total(events), "items_with_events": F.count_if(events > 0)}
    sums["top_item"] = F.max(F.when(events > 0, F.struct(events, "item")))
    if "items_usable" in counters:
        copies, (unlisted, idle) = F.col("items_usable"), _unmatched()
        sums |= {
            "repeated_items": total(F.greatest(copies - 1, F.lit(0))),
            "unreadable_numbers": total("unreadable"),
            "items_not_in_catalogue": F.count_if(unlisted),
            "unlisted_events": total(F.when(unlisted, events)),
            "items_only_in_catalogue": F.count_if(idle),
            "items_in_both": F.count_if((events > 0) & (copies > 0)),
        }
    totals = by_item.agg(*(column.alias(name) for name, column in sums.items()))
    if "users" in by_item.columns:  # in the same job
        by_user = by_item.select(F.inline("users")).groupBy("user")
        several = F.min("item") != F.max("item")
        users = by_user.agg(F.sum("count").alias("user_events"), several.alias("several_items"))
        totals = totals.unionByName(users, allowMissingColumns=True)
    first, *others = sorted(totals.collect(), key=lambda row: row["items"] is None)
    return {name: first[name] for name in sums}, others
