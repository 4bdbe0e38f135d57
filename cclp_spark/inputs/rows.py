"""A table's rows, each marked as usable or with the reason why not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.inputs.raw import Table, once

USABLE = "usable"
NAMES_AN_ITEM = (USABLE, "low_rating", "missing_rating", "missing_user", "self_link", "no_items", "guest")
"""The item of such a row exists, and gets a list."""


@dataclass(frozen=True)
class Filter:
    """A rule that leaves sound rows out."""

    kind: str
    setting: str
    """The one that decides it. Unless the user has set that, the rule is a guess."""
    why: str
    sampled: int = 0
    """How many sampled rows it leaves out."""
    holds: Callable[[], Column] | None = None
    """None if the format applies it."""

    @property
    def check(self) -> str:
        return f"{self.kind} by {self.setting}" if self.holds else self.kind


@dataclass(frozen=True)
class Rows:
    table: Table
    frame: DataFrame
    """The table's cells, its canonical columns, and `kind`: a position in `checks`."""
    checks: tuple[str, ...]
    """The name of each starts with the kind of row that it finds."""

    @property
    def kinds(self) -> list[str]:
        return [check.partition(" ")[0] for check in self.checks]

    @staticmethod
    def mark(table: Table, steps: Sequence[dict[str, Column]], checks: dict[str, Column], parsed: bool) -> Rows:
        """Add each step's columns in turn. The first check on them that holds gives a row its kind.

        `parsed` says that the columns are costly to compute. Typed columns are not, and keep a plain plan.
        """
        checks = table.cells.flaws | checks
        first, *others = checks.values()
        kind = F.when(first, 1)
        for number, condition in enumerate(others, 2):
            kind = kind.when(condition, number)
        frame = table.cells.frame
        for step in steps:
            frame = once(frame, **step) if parsed else frame.withColumns(step)
        return Rows(table, frame.withColumn("kind", kind.otherwise(0)), (USABLE, *checks))

    def is_one_of(self, *kinds: str) -> Column:
        return F.col("kind").isin([number for number, kind in enumerate(self.kinds) if kind in kinds])

    def usable(self) -> DataFrame:
        return self.frame.where(F.col("kind") == 0)

    def described(self, *kinds: str) -> DataFrame:
        """The rows of these kinds. Columns: reason, file, row."""
        reason = F.split(F.lit(" ".join(self.kinds)), " ")[F.col("kind")]
        rows = self.frame.where(self.is_one_of(*kinds))
        return rows.select(reason.alias("reason"), "file", self.table.cells.row.alias("row"))


def rows_in_words(count: int) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"
