"""Pivot tables, one-hot baskets and adjacency matrices: a column for each item."""

import re
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.inputs.columns import candidates
from cclp_spark.inputs.layouts.numbering import with_rows
from cclp_spark.inputs.names import is_usual
from cclp_spark.inputs.raw import Field, Table, as_array
from cclp_spark.inputs.values import MARKS, distinct, holds_cells, repeats

_EMPTY_CELL = r"^(0([.,]0*(e\+0+)?)?|f|false|no|nan|\?|)$"


def matrix_cells(table: Table, stated: bool) -> list[Field]:
    """The columns that stand for items: all hold numbers or marks, and many of their cells are empty or 0."""
    if len(table.fields) < 3 or not (stated or table.stated(table.request.ends[1]) is None):
        return []
    first, *others = table.fields
    square = table.request.role == "edges" and table.whole and len(first.sample) == len(table.fields) >= 5
    has_ids = not (square and holds_cells(first)) and not all(map(_is_mark, distinct(first) or {""}))
    cells = [field for field in (others if has_ids else table.fields) if holds_cells(field)]
    cells = [field for field in cells if not is_usual(field.name) or _cell_share([field]) < 0.9]
    if stated:
        return cells
    named = [field for group in candidates(others, table.request.ends[1]) for field in group]
    if len(cells) < 3 or any(_cell_share([field]) > 0.9 for field in named) or (has_ids and repeats(first)):
        return []
    if not table.named and not square and not all(all(map(_is_mark, distinct(field))) for field in cells):
        return []
    unexplained = len(others) - len(cells) - sum(is_usual(field.name) for field in others)
    return cells if unexplained <= 0 and _cell_share(cells) < 0.7 else []


def melted(table: Table, cells: list[Field]) -> Table:
    """A row for each filled cell. With no header, columns count from 0 as rows do."""
    one, other = table.request.ends
    if one == "user" and cells[0] is not table.fields[0] and candidates(table.fields[:1], "item"):
        one, other = other, one  # a row for each item, and a column for each user
    names = [field.name if table.named else str(number) for number, field in enumerate(cells)]
    wide = with_rows(table, one) if cells[0] is table.fields[0] else table
    owner, used = wide.fields[0 if wide is table else -1], {field.name for field in cells}
    places = sorted((row, at) for at, f in enumerate(cells) for row, value in enumerate(f.sample) if _is_filled(value))

    def step(frame: DataFrame) -> DataFrame:
        def cell(text: Column, name: Column) -> Column:
            value = F.lower(wide.cells.clean(text))
            return F.when((text != "0") & ~value.rlike(_EMPTY_CELL), F.array(name, value))

        filled = F.zip_with(wide.several(cells), as_array(names), cell)
        return frame.select("*", F.explode_outer(F.array_compact(filled)).alias("cell"))

    if wide is not table and one == "src":  # the rows are the same nodes as the columns
        owner = replace(owner, sample=names, derive=lambda _: F.get(as_array(names), F.col("row_number").cast("int")))

    def kept(field: Field, name: str) -> Field:
        sample = [field.sample[row] for row, _ in places if row < len(field.sample)]
        return Field(name, field.type, sample, derive=lambda _: wide.column(field))

    items = Field(other, sample=[names[at] for _, at in places], derive=lambda _: F.col("cell")[0])
    fields, values = [kept(owner, one), items], [str(cells[at].sample[row]) for row, at in places]
    is_asked = table.stated("min_rating") is not None or table.stated("rating") == "rating"
    if (is_asked and "rating" not in table.positions) or any(value.startswith("-") for value in values):
        fields.append(Field("weight" if one == "src" else "rating", sample=values, derive=lambda _: F.col("cell")[1]))
    fields += [kept(f, f.name) for f in wide.fields if f.name not in {owner.name, *used, *(f.name for f in fields)}]
    oblong = table.whole and len(table.fields[0].sample) != len(cells)
    two_sided = "its matrix is not square" if oblong and (wide is not table or candidates([owner], "user")) else ""
    return replace(wide.reshaped(fields, step, empty="cell"), named=True, two_sided=two_sided)


def _is_mark(text: str) -> bool:
    return text.lower() in MARKS or bool(re.fullmatch(r"[01][.,]0*(e\+0+)?", text))


def _is_filled(value: object) -> bool:
    return value is not None and not re.match(_EMPTY_CELL, str(value).lower())


def _cell_share(cells: list[Field]) -> float:
    filled = sum(_is_filled(value) for field in cells for value in field.values)
    return filled / max(1, sum(len(field.sample) for field in cells))
