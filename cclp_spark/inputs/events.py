"""Ratings and edges: which columns hold what, and which rows can be used."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import column_named, find_column, listed, require_pair
from cclp_spark.inputs.interest import Interest, describe_interest, is_quantity
from cclp_spark.inputs.names import plain, words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.rows import Rows
from cclp_spark.inputs.settings import EventSource, TimeFormat, Window
from cclp_spark.inputs.tables import GUEST
from cclp_spark.inputs.times import (
    TIME_TYPES,
    as_time,
    detect_time_format,
    looks_like_times,
    may_be_event_times,
    tells_time_of_day,
)
from cclp_spark.inputs.values import (
    as_id,
    as_number,
    detect_decimal,
    distinct,
    follows_from,
    is_among,
    is_numeric,
)
from cclp_spark.inputs.window import date_partition, instants

WEIGHTS = 1e-12, 1e15
_YEAR_1973 = 10**14
_EVENT_WORDS = {"added", "created", "event", "order", "purchase", "transaction", "review", "click", "view"}
_NO_VALUE = ("(not set)", "(none)", "(other)", "(not provided)", "(blank)", "undefined", "<NA>", "None", "-")
"""What tools write for a missing id, unless the settings say what does."""


@dataclass(frozen=True)
class Events:
    """A table of ratings or edges, and the parts that its columns play."""

    table: Table
    ids: dict[str, Field]
    """user and item, or src and dst."""
    time: Field | None
    time_format: TimeFormat | None
    rating: Field | None
    title: Field | None
    decimal: str
    interest: Interest
    basket: Field | None
    weight: Field | None = None

    @property
    def uses(self) -> list[tuple[str, Field]]:
        """The columns that are read, each with its part."""
        optional = {"rating": self.rating, "timestamp": self.time, "title": self.title}
        optional |= {
            "event": self.interest.event,
            "label": self.interest.label,
            "basket": self.basket,
            "weight": self.weight,
        }
        return [(part, field) for part, field in (self.ids | optional).items() if field]

    @property
    def settings(self) -> dict[str, Any]:
        """What pins this reading."""
        optional = ["rating", "timestamp", "title", "event"] if "user" in self.ids else ["timestamp"]
        parts = [*self.ids, *optional, "label"]
        pinned = self.table.pinned | dict.fromkeys(parts, "") | {part: field.name for part, field in self.uses}
        if "user" in self.ids:
            pinned["guests"] = list(self.interest.guests)
        if self.time_format:
            pinned["time_format"] = self.time_format
        if any(field and isinstance(field.type, T.StringType) for field in (self.rating, self.time)):
            pinned["decimal"] = self.decimal
        keys = self.table.files[0].partitions if self.table.files else {}
        if key := date_partition(keys, self.table.stated("date_partition")):
            pinned["date_partition"] = key
        return pinned

    def rows(self, window: Window) -> Rows:
        """Columns: the two ids and time; title, event, basket and by_guest if there are such; last_day in a window."""
        values, checks = {"time": self._time(window.time_zone)}, self._time_checks(window) | self._id_checks()
        if self.rating and (rating_checks := self._rating_checks(self.rating)):
            values["rating"] = as_number(F.col("written_rating"), self.rating.type, self.decimal)
            checks |= rating_checks
        if self.basket:
            values["by_guest"] = self._absent("user") & ~self._absent("basket")
            checks["missing_user"] &= ~F.col("by_guest")
        if self.weight:
            values["weight"] = as_number(F.col("written_weight"), self.weight.type, self.decimal)
            checks["no_interest"] = F.col("weight") == 0
            checks["unreadable_weight"] = ~F.col("weight").between(*WEIGHTS).eqNullSafe(True)
        for kind, condition in self.interest.checks(self.ids.get("user")).items():
            checks[kind] = checks[kind] | condition if kind in checks else condition
        parsed = bool(self.table.cells.flaws) or self.time_format in ("iso", "day-first", "month-first")
        # In one step, copies of each cell's cleaning make a method too large for the JVM to compile.
        rows = Rows.mark(self.table, [self._cells(), values], checks, parsed)
        if window.as_of is None:
            return rows
        last_day, _ = instants(window.model_copy(update={"days": 1}))
        return replace(rows, frame=rows.frame.withColumn("last_day", F.col("time") >= F.lit(last_day)))

    def canonical(self, rows: Rows) -> DataFrame:
        """The usable rows, as `Inputs.ratings` or `Inputs.edges`."""
        optional = {"kind": "event" if self.interest.event else None, "basket": "basket" if self.basket else None}
        extras = [F.col(column).cast("string").alias(name) for name, column in optional.items() if column]
        extras += [F.col("weight")] if self.weight else []
        ids = {part: F.col(part).cast("string") for part in self.ids}
        if self.basket:
            guest = F.concat(F.lit(GUEST), F.col("basket").cast("string"))
            ids["user"] = F.when(F.col("by_guest"), guest).otherwise(ids["user"]).alias("user")
        return rows.usable().select(*ids.values(), "time", *extras)

    def _cells(self) -> dict[str, Column]:
        ids = {part: as_id(self.table, field) for part, field in self.ids.items()}
        others = {
            "written_time": self.time,
            "written_rating": self.rating,
            "written_weight": self.weight,
            "title": self.title,
        }
        if "src" in ids:
            ids = {end: value.cast("string") for end, value in ids.items()}
        if self.basket:
            ids["basket"] = as_id(self.table, self.basket)
        written = {name: self.table.column(field) for name, field in others.items() if field}
        return ids | written | self.interest.cells(self.table)

    def _time(self, zone: str) -> Column:
        if self.time is None:
            return F.lit(None).cast("long")
        session_zone = self.table.cells.frame.sparkSession.conf.get("spark.sql.session.timeZone") or ""
        return as_time(F.col("written_time"), self.time.type, self.time_format, self.decimal, zone, session_zone)

    def _absent(self, part: str) -> Column:
        blanks = () if "missing" in self.table.request.source.model_fields_set else _NO_VALUE
        return F.isnull(part) | is_among(F.col(part), dict(self.uses)[part], blanks)

    def _id_checks(self) -> dict[str, Column]:
        if "user" in self.ids:
            return {"missing_item": self._absent("item"), "missing_user": self._absent("user")}
        return {"missing_item": F.isnull("src") | F.isnull("dst"), "self_link": F.col("src") == F.col("dst")}

    def _time_checks(self, window: Window) -> dict[str, Column]:
        if self.time is None:
            return {}
        time, (start, end) = F.col("time"), instants(window)
        checks = {"missing_time": F.isnull("written_time"), "unreadable_time": time.isNull()}
        if self.time_format in ("milliseconds", "microseconds", "nanoseconds") and looks_like_times(self.time):
            checks["unreadable_time"] |= time.between(1, _YEAR_1973)  # counted in a coarser unit than the rest
        if end is not None:
            checks["outside_window"] = (time >= end) if start is None else (time >= end) | (time < start)
        return checks

    def _rating_checks(self, field: Field) -> dict[str, Column]:
        """Without a least rating, typed stars are not even read. Bad text may mean shifted fields, so it counts."""
        rating, least, checks = F.col("rating"), self.table.stated("min_rating"), {}
        if isinstance(field.type, T.StringType):
            checks["unreadable_rating"] = rating.isNull() & (F.col("written_rating") != "")
        if least is not None:
            checks |= {"missing_rating": rating.isNull(), "low_rating": rating < least}
        if is_quantity(field):
            checks["return_or_removal"] = rating < 0
            checks |= {"no_interest": rating == 0} if least is None else {}
        return checks


def describe_events(table: Table, window: Window, has_catalogue: bool) -> Events:
    source, is_ratings = table.request.source, table.request.role == "ratings"
    assert isinstance(source, EventSource)
    parts = table.request.ends
    table = _with_triple_ends(table)
    ids = require_pair(table, *parts, in_order=not table.named or (not is_ratings and len(table.fields) == 2))
    others = [field for field in table.columns if all(field is not one for one in ids)]
    _refuse_times_as_ids(table, ids, others)
    time = _find_time(table, others, ids[1])
    rating = _find_rating(table, [field for field in others if field is not time]) if is_ratings else None
    texts = [field for field in others if isinstance(field.type, T.StringType) and plain(field.name) != "name"]
    beside_item = ("", ids[1].name.rpartition(".")[0])  # page.title is not the title of items.sku
    texts = [field for field in texts if not field.derive or field.name.rpartition(".")[0] in beside_item]
    title = find_column(table, "title", texts) if is_ratings and not has_catalogue else None
    written = source.time_format
    if time and not written and not isinstance(time.type, TIME_TYPES):
        written = detect_time_format(table, time, windowed=window.as_of is not None)
        time = time if written else None
    _require_what_settings_need(table, window, time, rating)
    weight = column_named(table, name, "weight") if (name := table.stated("weight")) else None
    decimal = detect_decimal(table, filter(None, [rating, time, weight]))
    written = written if time and not isinstance(time.type, TIME_TYPES) else None
    named_ids = dict(zip(parts, ids, strict=True))
    spare = [field for field in others if field is not time and field is not title and field is not weight]
    interest = describe_interest(table, spare, named_ids, rating)
    basket = column_named(table, name, "basket") if (name := table.stated("basket")) else None
    return Events(table, named_ids, time, written, rating, title, decimal, interest, basket, weight)


def _with_triple_ends(table: Table) -> Table:
    """In head, relation, tail, the middle column has few values, and the last shares its values with the first."""
    if table.request.role != "edges" or table.named or len(table.fields) < 3 or table.stated("dst"):
        return table
    heads, middles, tails = map(distinct, table.fields[:3])
    if len(middles) >= len(tails) or not heads & tails:
        return table
    if not heads & middles and not middles & tails and not any(text.isdecimal() for text in middles):
        return table.stating(dst="c3")
    if 4 * len(middles) <= len(tails) and 2 * len(heads & tails) > len(tails):
        cause = f"{table.label} has no header, and its second column may be the relation of a triple."
        raise InputError(cause, f"Name the other end with {table.request.setting('dst', 'c3')} or c2")
    return table


def _find_time(table: Table, others: list[Field], item: Field) -> Field | None:
    usable = [field for field in others if isinstance(field.type, (T.StringType, T.NumericType, *TIME_TYPES))]
    if table.stated("timestamp") is not None:
        named = find_column(table, "timestamp")
        if named and all(named is not field for field in usable):
            cause = f"the column {named.name} of {table.label} cannot hold the times."
            raise InputError(cause, f"Correct {table.request.role}.timestamp.")
        return named
    if not table.named and (unnamed := [field for field in usable if looks_like_times(field)]):
        return unnamed[0]
    if named := find_column(table, "timestamp", usable):
        return named
    clocked = [field for field in usable if tells_time_of_day(field)]
    if len(clocked) == 1:
        return clocked[0]
    dated = [
        field for field in usable if may_be_event_times(field) and field.fill > 0.95 and not follows_from(field, item)
    ]
    telling = [field for field in dated if _EVENT_WORDS.intersection(words(field.name))]
    if len(choices := telling or dated) > 1 and not all(_same_days(choices[0], other) for other in choices[1:]):
        return None  # which the findings point out
    return choices[0] if choices else None


def _same_days(one: Field, other: Field) -> bool:
    """Then either will do, as with the times at which an event was sent and received."""
    pairs = list(zip(one.sample, other.sample, strict=False))
    return sum(str(a)[:10] == str(b)[:10] for a, b in pairs) > 0.9 * len(pairs)


def _find_rating(table: Table, others: list[Field]) -> Field | None:
    if name := table.stated("rating"):
        field = column_named(table, name, "rating")
        if not isinstance(field.type, T.StringType | T.NumericType | T.BooleanType):
            raise InputError(f"the column {name} of {table.label} holds no numbers.", "Correct ratings.rating.")
        return field
    numeric = [field for field in others if is_numeric(field, ".") or is_numeric(field, ",")]
    if not table.named and name is None:
        return numeric[0] if numeric else None
    return find_column(table, "rating", numeric)


def _refuse_times_as_ids(table: Table, ids: tuple[Field, Field], others: list[Field]) -> None:
    """With no header the ids are taken to come first, which a column of dates there disproves."""
    part = table.request.ends[0]
    if table.named or table.stated(part) or not others or any(map(looks_like_times, others)):
        return
    first, second = ids  # a second column of large numbers is more likely ISBNs than times
    if (looks_like_times(first) and len(set(first.values)) > 0.5 * len(first.values)) or tells_time_of_day(second):
        cause = f"{table.label} has no header, and one of its first two columns may hold times rather than ids."
        raise InputError(cause, f"Name the columns in order: {table.request.setting('columns', 'NAME,NAME,...')}")


def _require_what_settings_need(table: Table, window: Window, time: Field | None, rating: Field | None) -> None:
    columns = f"Its columns are {listed(table.columns)}."
    if window.as_of is not None and time is None:
        cause = f"{table.label} has no times, so --as-of cannot choose its rows. {columns}"
        raise InputError(cause, f"Name the column with {table.request.setting('timestamp', 'NAME')}")
    if table.stated("min_rating") is not None and rating is None:
        cause = f"{table.label} has no rating column for ratings.min_rating. {columns}"
        raise InputError(cause, f"Name it with {table.request.setting('rating', 'NAME')}")
