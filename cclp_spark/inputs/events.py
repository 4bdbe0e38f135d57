"""Ratings and edges as the plan has them, and the rows that follow from that."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.rows import Filter, Rows
from cclp_spark.inputs.settings import TimeFormat, Window
from cclp_spark.inputs.tables import GUEST
from cclp_spark.inputs.times import as_time
from cclp_spark.inputs.values import as_id, as_number, is_among
from cclp_spark.inputs.window import date_partition, instants

WEIGHTS = 1e-12, 1e15
_YEAR_1973 = 10**14
_NO_VALUE = ("(not set)", "(none)", "(other)", "(not provided)", "(blank)", "undefined", "<NA>", "None", "-")
"""What tools write for a missing id, unless the settings say what does."""


@dataclass(frozen=True)
class Events:
    table: Table
    roles: dict[str, Field]
    """The two ids, and any of rating, timestamp, title, event, label, basket and weight."""
    time_format: TimeFormat | None
    recent: bool
    """Whether the times are counts that fall in our decades, so that a far smaller one is in another unit."""
    decimal: str
    filters: list[Filter]
    kinds: dict[str, float] | None
    """The weights of the kinds of event that count, in lower case; None for all that show interest."""
    guests: list[str]

    @property
    def ids(self) -> dict[str, Field]:
        return {end: self.roles[end] for end in self.table.request.ends}

    @property
    def uses(self) -> list[tuple[str, Field]]:
        return list(self.roles.items())

    @property
    def settings(self) -> dict[str, Any]:
        """What pins this reading."""
        optional = ["rating", "timestamp", "title", "event"] if "user" in self.roles else ["timestamp"]
        pinned = self.table.pinned | dict.fromkeys([*self.ids, *optional, "label"], "")
        pinned |= {role: field.name for role, field in self.uses} | {"list_separator": pinned.get("list_separator", "")}
        pinned |= {"guests": self.guests} if "user" in self.roles else {}
        pinned |= {"time_format": self.time_format} if self.time_format else {}
        if any(role in ("rating", "timestamp", "weight") and f.type == StringType() for role, f in self.uses):
            pinned["decimal"] = self.decimal
        keys = self.table.files[0].partitions if self.table.files else {}
        key = date_partition(keys, self.table.stated("date_partition"))
        return pinned | ({"date_partition": key} if key else {})

    def rows(self, window: Window) -> Rows:
        """Columns: one for each role, but time for timestamp; by_guest with a basket, and last_day in a window."""
        values = {"time": self._time(window.time_zone)}
        for role in sorted({"rating", "weight"} & {*self.roles}):
            values[role] = as_number(F.col(f"written_{role}"), self.roles[role].type, self.decimal)
        if "basket" in self.roles:
            values["by_guest"] = self._absent("user") & ~self._absent("basket")
        checks = self._time_checks(window) | self._id_checks() | self._number_checks()
        checks |= {each.check: each.holds() for each in self.filters if each.holds}
        parsed = bool(self.table.cells.flaws) or self.time_format in ("iso", "day-first", "month-first")
        # In one step, copies of each cell's cleaning make a method too large for the JVM to compile.
        rows = Rows.mark(self.table, [dict(self._cell(*use) for use in self.uses), values], checks, parsed)
        if window.as_of is None:
            return rows
        last_day, _ = instants(window.model_copy(update={"days": 1}))
        return replace(rows, frame=rows.frame.withColumn("last_day", F.col("time") >= F.lit(last_day)))

    def canonical(self, rows: Rows) -> DataFrame:
        """The usable rows, as `Inputs.ratings` or `Inputs.edges`."""
        ids, basket = {end: F.col(end).cast("string") for end in self.ids}, F.col("basket").cast("string")
        if "basket" in self.roles:
            ids["user"] = F.when(F.col("by_guest"), F.concat(F.lit(GUEST), basket)).otherwise(ids["user"]).alias("user")
        extras = {"event": F.col("event").alias("kind"), "basket": basket, "weight": F.col("weight")}
        return rows.usable().select(*ids.values(), "time", *(extras[role] for role in extras if role in self.roles))

    def _cell(self, role: str, field: Field) -> tuple[str, Column]:
        if role in ("timestamp", "rating", "weight", "title"):
            return role if role == "title" else f"written_{role}", self.table.column(field)
        value = as_id(self.table, field)
        value = value if role in ("user", "item", "basket") else value.cast("string")
        return role, F.lower(value) if role in ("event", "label") else value

    def _time(self, zone: str) -> Column:
        if (field := self.roles.get("timestamp")) is None:
            return F.lit(None).cast("long")
        session_zone = self.table.cells.frame.sparkSession.conf.get("spark.sql.session.timeZone") or ""
        return as_time(F.col("written_timestamp"), field.type, self.time_format, self.decimal, zone, session_zone)

    def _absent(self, role: str) -> Column:
        blanks = () if "missing" in self.table.request.source.model_fields_set else _NO_VALUE
        return F.isnull(role) | is_among(F.col(role), self.roles[role], blanks)

    def _id_checks(self) -> dict[str, Column]:
        if "src" in self.roles:
            return {"missing_item": F.isnull("src") | F.isnull("dst"), "self_link": F.col("src") == F.col("dst")}
        nobody = self._absent("user") & ~F.col("by_guest") if "basket" in self.roles else self._absent("user")
        return {"missing_item": self._absent("item"), "missing_user": nobody}

    def _time_checks(self, window: Window) -> dict[str, Column]:
        if "timestamp" not in self.roles:
            return {}
        time, (start, end) = F.col("time"), instants(window)
        unreadable = time.isNull() | time.between(1, _YEAR_1973) if self.recent else time.isNull()
        checks = {"missing_time": F.isnull("written_timestamp"), "unreadable_time": unreadable}
        if end is not None:
            checks["outside_window"] = (time >= end) if start is None else (time >= end) | (time < start)
        return checks

    def _number_checks(self) -> dict[str, Column]:
        """Bad text may mean shifted fields, so it counts even where no filter reads the ratings."""
        rating, weight, checks = F.col("rating"), F.col("weight"), {}
        if "rating" in self.roles and self.roles["rating"].type == StringType():
            checks["unreadable_rating"] = rating.isNull() & (F.col("written_rating") != "")
        if self.table.stated("min_rating") is not None:
            checks["missing_rating"] = rating.isNull()
        if "weight" in self.roles:
            checks["unreadable_weight"] = ~((weight == 0) | weight.between(*WEIGHTS)).eqNullSafe(True)
        return checks
