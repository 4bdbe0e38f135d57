"""Ids for the rows of a table that has none."""

import re
from dataclasses import replace

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import distinct, holds_cells, is_flag, is_number

ROW = "row"
"""The column that numbers the rows."""


def with_rows(table: Table, part: str) -> Table:
    """Rows count from 0 in each file. As users, they also carry the file's name if there are several."""

    def step(frame: DataFrame) -> DataFrame:
        counted = ~table.cells.flaws.get("comment", F.lit(False))
        in_order = Window.partitionBy("file").orderBy("arrival").rowsBetween(Window.unboundedPreceding, 0)
        frame = frame.withColumns({"arrival": F.monotonically_increasing_id(), "counted": counted})
        number = (F.count_if("counted").over(in_order) - 1).cast("string")
        number = F.concat_ws("#", _short_name(table), number) if len(table.files) > 1 else number
        return frame.withColumn("row_number", number)

    if part != "user" and len(table.files) > 1:
        raise InputError(f"{table.label} has no ids, and row numbers need one file.", "Join the files, or add ids.")
    sample = list(map(str, range(max(len(field.sample) for field in table.fields))))
    row = Field(ROW, sample=sample, aliases=frozenset({part}), derive=lambda _: F.col("row_number"))
    return table.reshaped([*table.fields, row], step)


def _short_name(table: Table) -> Column:
    """The end of the path that tells the files apart, so that ids do not depend on where the table lies."""
    paths, depth = {tuple(file.location.uri.split("/")) for file in table.files}, 1
    while len({path[-depth:] for path in paths}) < len(paths):
        depth += 1
    return F.substring_index("file", "/", -depth)


def numbered_items(table: Table) -> Table:
    """A table of numbers alone has no ids: fractions are none, and nor are the 0 and 1 of many rows."""
    chosen, first = table.stated("item"), table.fields[0] if table.fields else None
    if first is None or ROW in table.positions or chosen not in (None, ROW):
        return table
    fractions = any(is_number(text, ".") and not re.fullmatch(r"-?\d+(\.0)?", text) for text in distinct(first))
    idless = not table.named and (fractions or (len(first.values) >= 10 and is_flag(first)))
    if chosen is None and not (idless and all(map(holds_cells, table.fields))):
        return table
    note = f"{table.label} has no column of ids, so its row numbers, from 0, are. Confirm it with items.item={ROW}."
    table = replace(with_rows(table, "item"), notes=table.notes if chosen else (*table.notes, note))
    return table.stating(item=ROW)
