"""Parquet."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File, spread
from cclp_spark.inputs.frames import SAMPLED, frame_table, is_nested, named, present, rows_to_sample, typed_cells
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Cells, Field, Request, Table, file_name
from cclp_spark.inputs.table_folders import HUDI_COLUMN, refuse_superseded
from cclp_spark.inputs.text.literals import require_depth

_SPARK_TYPES: dict[str, T.DataType] = {
    **dict.fromkeys(["string", "large_string", "string_view"], T.StringType()),
    **dict.fromkeys(["int8", "int16", "int32", "uint8", "uint16"], T.IntegerType()),
    **dict.fromkeys(["int64", "uint32"], T.LongType()),
    "uint64": T.DecimalType(20, 0),
    "bool": T.BooleanType(),
    "float": T.FloatType(),
    "double": T.DoubleType(),
    "date32[day]": T.DateType(),
    "binary": T.BinaryType(),
}


def _read(probe: Probe) -> Table:
    """The schema and the sample come from PyArrow, which costs no Spark job and knows nanosecond times."""
    request, label, files = probe.request, probe.label, probe.files
    refuse_superseded(label, (file.location.uri for file in files))
    schema, legacy_times, sample, rows = _sample_parquet(request, files)
    if any(b"VectorUDT" in value for value in (schema.metadata or {}).values()):
        frame = request.connect().read.parquet(*(file.pattern for file in files))
        return frame_table(request, label, frame, files)
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    columns = [column for column in schema if not column.name.startswith(("__index_level_", HUDI_COLUMN))]
    # Spark passes the names through Hadoop's configuration, which would expand ${...} and then find no such column.
    types = [T.StructField(c.name, T.NullType() if "${" in c.name else _spark_type(c.type)) for c in columns]
    fields = [_parquet_field(column, sample, column.name in index) for column in types]
    times = {c.name: c.type for c in columns if pa.types.is_timestamp(c.type) and c.name not in legacy_times}
    nanoseconds = {name for name, kind in times.items() if kind.unit == "ns"}
    if nanoseconds:
        _require_nanoseconds_throughout(files, nanoseconds)

    def load(spark: SparkSession) -> Cells:
        if nanoseconds:
            spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
        stored = [T.StructField(c.name, T.LongType()) if c.name in nanoseconds else c for c in types]
        reader = spark.read.schema(T.StructType([column for column in stored if column.dataType != T.NullType()]))
        frame = reader.parquet(*(f.pattern for f in files), datetimeRebaseMode="CORRECTED", int96RebaseMode="CORRECTED")
        values = [_stored_value(column, times.get(column.name), request.time_zone) for column in types]
        return typed_cells(frame.select(*values, file_name()), fields)

    whole = len(files) == 1 and rows == len(sample or ())
    return Table(request, label, {}, fields, load, files=files, whole=whole)


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    with file.open() as stream:
        try:
            yield pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            cause = f"{file.shown} is not a whole Parquet file: {error}"
            raise InputError(cause, "Copy or export it again.") from None


def _sample_parquet(request: Request, files: Sequence[File]) -> tuple[pa.Schema, set[str], pa.RecordBatch | None, int]:
    """The schema, the columns of INT96 times, the first rows, and how many rows their file has."""
    for file in files[:20]:  # a job's first parts may be empty
        with _opened(file) as stored:
            schema, rows = stored.schema_arrow, stored.metadata.num_rows
            require_depth(request, file.shown, max((c.max_definition_level for c in stored.schema), default=0))
            legacy_times = {column.path for column in stored.schema if column.physical_type == "INT96"}
            sample = next(stored.iter_batches(rows_to_sample(len(schema)), use_threads=False), None)
        if sample is not None:
            break
    return schema, legacy_times, sample, rows


def _require_nanoseconds_throughout(files: Sequence[File], names: set[str]) -> None:
    """Spark reads these as bare counts, so a file in another unit would put its rows in 1970."""
    for file in spread(files)[1:]:
        with _opened(file) as stored:
            changed = [c.name for c in stored.schema_arrow if c.name in names and getattr(c.type, "unit", "") != "ns"]
        if changed:
            cause = f"{changed[0]} is in nanoseconds in {files[0].shown}, but not in {file.shown}."
            raise InputError(cause, "Give each column one type in all files.")


def _parquet_field(column: T.StructField, sample: pa.RecordBatch | None, is_index: bool) -> Field:
    kind = T.StringType() if is_nested(column.dataType) else column.dataType
    if sample is None or not isinstance(kind, SAMPLED):
        return Field(column.name, kind, (), is_index)
    stored = sample.column(sample.schema.get_all_field_indices(column.name)[0])
    values = (stored[:200] if isinstance(kind, T.ArrayType) else stored).to_pylist()
    if kind != column.dataType:
        values = [
            None if value is None else json.dumps(_read_part(value, column.dataType), default=str) for value in values
        ]
    return Field(column.name, kind, present(values), is_index)


def _read_part(value: Any, kind: T.DataType) -> Any:
    """What Spark will see of a nested value."""
    if value is None or isinstance(kind, T.AtomicType):
        return value
    if isinstance(kind, T.StructType):
        return {child.name: _read_part(value[child.name], child.dataType) for child in kind}
    if isinstance(kind, T.MapType):
        return {str(key): _read_part(entry, kind.valueType) for key, entry in value}
    return [_read_part(entry, kind.elementType) for entry in value] if isinstance(kind, T.ArrayType) else value


def _spark_type(kind: pa.DataType) -> T.DataType:
    """The null type stands for whatever cannot be an id, a time or a feature. Such a column is never read."""
    if pa.types.is_dictionary(kind):
        return _spark_type(kind.value_type)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        element = _inner_type(kind.value_type)
        return T.NullType() if element == T.NullType() else T.ArrayType(element)
    if pa.types.is_map(kind):
        key, value = _inner_type(kind.key_type), _inner_type(kind.item_type)
        return T.NullType() if T.NullType() in (key, value) else T.MapType(key, value)
    if pa.types.is_struct(kind):
        inner = [T.StructField(child.name, _inner_type(child.type)) for child in kind if "${" not in child.name]
        inner = [child for child in inner if child.dataType != T.NullType()]
        return T.StructType(inner) if inner else T.NullType()
    if pa.types.is_decimal(kind) and kind.precision <= 38:
        return T.DecimalType(kind.precision, kind.scale)
    return T.TimestampType() if pa.types.is_timestamp(kind) else _SPARK_TYPES.get(str(kind), T.NullType())


def _inner_type(kind: pa.DataType) -> T.DataType:
    return T.NullType() if getattr(kind, "unit", "") == "ns" or pa.types.is_binary(kind) else _spark_type(kind)


def _stored_value(column: T.StructField, time: pa.TimestampType | None, time_zone: str) -> Column:
    """A stored time that states no zone arrives as if in UTC, whatever the session's zone."""
    if column.dataType == T.NullType():
        return F.lit(None)
    value = named(column.name)
    if time is None:
        return F.to_json(value) if is_nested(column.dataType) else value
    if time.unit == "ns":
        value = F.timestamp_micros(F.call_function("div", value, F.lit(1000)))
    return value if time.tz or time_zone == "UTC" else F.to_utc_timestamp(value, time_zone)


FORMAT = Format(lambda probe: probe.start.startswith(b"PAR1"), _read, binary=True)
