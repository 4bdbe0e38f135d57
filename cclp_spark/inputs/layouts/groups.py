"""Groups of rows that belong together: a product's variants, an order's lines, or an item's properties."""

from dataclasses import replace
from itertools import pairwise

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import candidates, column_named
from cclp_spark.inputs.names import PROPERTY_NAMES, VALUE_NAMES
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import as_id, repeats


def filled_down(table: Table) -> Table:
    """Exports of variants and of order lines state what a group shares in its first row alone."""
    chosen = table.request.source.fill_by
    if chosen == "" or not table.named or not table.fields:
        return table
    key = column_named(table, chosen, "fill_by") if chosen else table.fields[0]
    follows = [False, *(now is not None and now == before for before, now in pairwise(key.sample))]

    def is_shared(field: Field) -> bool:
        given = [later for value, later in zip(field.sample, follows, strict=False) if value is not None]
        return not any(given) and len(given) >= max(2, 0.5 * follows.count(False))

    shared = [f for f in table.fields if f is not key and is_shared(f)] if chosen or sum(follows) >= 2 else []
    if not shared:
        return table
    columns = {field.name: f"shared{number}" for number, field in enumerate(shared)}

    def step(frame: DataFrame) -> DataFrame:
        group, values = table.column(key), {columns[field.name]: table.column(field) for field in shared}
        firsts = {n: F.when(group.isNotNull(), F.max(v).over(Window.partitionBy(group))) for n, v in values.items()}
        return frame.withColumns({name: F.coalesce(values[name], first) for name, first in firsts.items()})

    def filled(field: Field) -> Field:
        sample = list(field.sample)
        for row in range(1, min(len(sample), len(follows))):
            sample[row] = sample[row - 1] if follows[row] else sample[row]
        return replace(field, sample=sample, derive=lambda _: F.col(columns[field.name]))

    fields = [filled(field) if field.name in columns else field for field in table.fields]
    return table.reshaped(fields, step).pinning(fill_by=key.name)


def with_properties(table: Table) -> Table:
    """Rows of item, property and value give the token `property=value`, and no other column is a feature."""
    layout = table.stated("layout")
    names, values = ([f for f in table.fields if f.names & usual] for usual in (PROPERTY_NAMES, VALUE_NAMES))
    fits = bool(names and values) and (layout == "properties" or (len(table.fields) <= 6 and repeats(names[0])))
    if layout == "properties" and not fits:
        raise InputError(f"{table.label} has no columns named property and value.", "Name them with items.columns.")
    ids = [field for group in candidates(table.fields, "catalogue_item") for field in group]
    if layout == "rows" or not fits or (layout is None and ids and not any(map(repeats, ids))):
        return table
    name, value = names[0], values[0]
    pairs = list(zip(map(str, name.sample), value.sample, strict=False))

    def is_title(table: Table) -> Column:
        return F.lower(table.column(name).cast("string")).isin("title", "name")

    def token(table: Table) -> Column:
        text = F.concat(as_id(table, name).cast("string"), F.lit("="), as_id(table, value).cast("string"))
        return F.array_compact(F.array(F.when(~is_title(table), text)))

    titles = [text if key.lower() in ("title", "name") else None for key, text in pairs]
    added = [
        Field("properties", T.ArrayType(T.StringType()), [[f"{key}={text}"] for key, text in pairs], derive=token),
        Field("title", value.type, titles, derive=lambda table: F.when(is_title(table), table.column(value))),
    ]
    fields = [replace(field, incidental=True) for field in table.fields]
    fields += [field for field in added if field.name not in table.positions]
    return replace(table, fields=fields).pinning(layout="properties")
