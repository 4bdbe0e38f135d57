"""Tables whose columns have types: catalog tables and users' DataFrames."""

from collections.abc import Callable, Sequence
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File
from cclp_spark.inputs.raw import SAMPLE_ROWS, SAMPLE_VALUES, Cells, Field, Request, Table, file_name
from cclp_spark.inputs.settings import Window
from cclp_spark.inputs.table_folders import without_hudi_columns
from cclp_spark.inputs.window import date_partition, partition_days

CATALOG = "table:"
SAMPLED = (T.StringType, T.NumericType, T.BooleanType, T.ArrayType)


def catalog_table(request: Request, name: str, window: Window) -> Table:
    spark = request.connect()
    try:
        frame = spark.table(name)
        _ = frame.schema  # Connect looks for the table only now
    except AnalysisException as error:
        cause = f"the catalog cannot give the table {name}: {str(error).splitlines()[0]}"
        raise InputError(cause, "Check its name, and that Spark is set up for that catalog.") from None

    def partition_columns() -> list[str]:
        try:
            return [column.name for column in spark.catalog.listColumns(name) if column.isPartition]
        except AnalysisException:  # a path, as in parquet.`PATH`
            return []

    return frame_table(request, f"table {name}", pruned(frame, partition_columns, request, window))


def pruned(frame: DataFrame, partition_columns: Callable[[], list[str]], request: Request, window: Window) -> DataFrame:
    """A filter on the date partition lets the catalog prune."""
    if window.as_of and (key := date_partition(partition_columns(), getattr(request.source, "date_partition", ""))):
        return frame.where(_may_hold_rows(key, window))
    return frame


def frame_table(request: Request, label: str, frame: DataFrame, files: Sequence[File] = ()) -> Table:
    frame = without_hudi_columns(label, frame)
    names = frame.columns
    frame = frame.select("*", file_name() if files else F.lit(label))
    frame = frame.toDF(*(f"c{position}" for position in range(len(names))), "file")
    for column in frame.schema:
        if type(column.dataType).__name__ == "VectorUDT":
            from pyspark.ml.functions import vector_to_array

            vector = frame[column.name]
            frame = frame.withColumn(column.name, F.when(vector.isNotNull(), vector_to_array(vector)))
        elif is_nested(column.dataType):
            frame = frame.withColumn(column.name, F.to_json(column.name))
    columns = frame.schema.fields[:-1]
    sampled = [column.name for column in columns if isinstance(column.dataType, SAMPLED)]
    rows = frame.select(sampled).take(rows_to_sample(len(sampled)))
    values = dict(zip(sampled, zip(*rows, strict=True), strict=False))
    samples = [(column.dataType, present(values.get(column.name, ()))) for column in columns]
    fields = [Field(name, *own, name.startswith("__index_level_")) for name, own in zip(names, samples, strict=True)]
    whole = len(rows) < rows_to_sample(len(sampled))
    return Table(request, label, {}, fields, lambda _: typed_cells(frame, fields), files=files, whole=whole)


def is_nested(kind: T.DataType) -> bool:
    """Such a column becomes JSON text, so that one piece of code opens nested values of every format."""
    inner = kind.elementType if isinstance(kind, T.ArrayType) else None
    return isinstance(kind, T.StructType | T.MapType) or isinstance(inner, T.StructType | T.MapType | T.ArrayType)


def typed_cells(frame: DataFrame, fields: Sequence[Field]) -> Cells:
    """`frame` has one column for each field, and then the file's name."""
    names = [f"c{position}" for position in range(len(fields))]
    types = [T.StructField(field.name, column.dataType) for field, column in zip(fields, frame.schema, strict=False)]
    row = F.expr(f"struct({', '.join(names)})").cast(T.StructType(types))

    def several(positions: Sequence[int]) -> Column:
        return F.expr(f"array({', '.join(f'string({names[position]})' for position in positions)})")

    return Cells(frame.toDF(*names, "file"), lambda at: F.col(names[at]), several, F.to_json(row, {"timeZone": "UTC"}))


def _may_hold_rows(key: str, window: Window) -> Column:
    first, last = partition_days(window)
    text = named(key).cast("string")
    if key.lower() == "year":
        return ~text.rlike(r"^\d{4}$") | text.isNull() | text.between(f"{first.year:04}", f"{last.year:04}")
    digits = F.substring(F.translate(text, "-", ""), 1, 8)
    inside = digits.between(first.isoformat().replace("-", ""), last.isoformat().replace("-", ""))
    return text.isNull() | ~text.rlike(r"^\d{4}-?\d\d-?\d\d($|[ T])") | inside


def named(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def rows_to_sample(columns: int) -> int:
    return max(20, min(SAMPLE_ROWS, SAMPLE_VALUES // max(columns, 1)))


def present(values: Sequence[Any]) -> list[Any]:
    return [value if value == value and value != "" else None for value in values]  # NaN != NaN
