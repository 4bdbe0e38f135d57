"""Spark's side of the text formats: files to lines, and lines to cells."""

import re
from collections.abc import Collection, Sequence

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.inputs.files import File
from cclp_spark.inputs.raw import Cells, file_name, once
from cclp_spark.inputs.settings import Encoding
from cclp_spark.inputs.text.dialect import PADDING, Dialect
from cclp_spark.inputs.text.encoding import decoded, is_not_utf8

_UTF_16 = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE"}
_BYTES = "ISO-8859-1"  # one character for each byte, so that nothing is lost before `decoded` sees it


def read_lines(spark: SparkSession, files: Sequence[File], encoding: Encoding, longest: int) -> DataFrame:
    """Columns: line, file. A line over `longest` bytes stops the read, or is cut but is still over it."""
    paths, value = [file.pattern for file in files], F.col("value")
    if encoding in _UTF_16 or any(file.compression for file in files):
        # Only the CSV reader decodes before it looks for line ends, and gives up on a line before it is whole.
        unused = {"sep": "\uffff", "quote": "\ufffe", "encoding": _UTF_16.get(encoding, _BYTES)}
        raw = spark.read.schema("value string").options(multiLine=True, maxCharsPerColumn=longest, **unused).csv(paths)
        lines = raw.select(F.explode(F.split(value, "[\r\n]")).alias("value"), file_name())  # it knows one kind of end
        return once(lines, line=_text(value, encoding)).drop("value")
    bounded = F.when(F.octet_length(value) <= longest, value).otherwise(F.substring(value, 1, longest + 1))
    raw = spark.read.text(paths).select(bounded.alias("value"), file_name())
    if encoding == "utf-8":
        return raw.withColumnRenamed("value", "line")
    return once(raw, line=decoded(value, encoding)).drop("value")


def _text(value: Column, encoding: Encoding) -> Column:
    """What the CSV reader gave, decoded and without a byte order mark."""
    if encoding in _UTF_16:
        return F.regexp_replace(value, "\ufeff", "")
    return decoded(F.encode(F.regexp_replace(value, "^\xef\xbb\xbf", ""), _BYTES).cast("string"), encoding)


def line_flaws(encoding: Encoding, longest: int, comment: str = "") -> dict[str, Column]:
    line = F.col("line")
    flaws = {"comment": line.startswith(comment)} if comment else {}
    flaws["too_long"] = F.octet_length(line) > longest
    return flaws | ({"wrong_encoding": is_not_utf8(line)} if encoding == "utf-8" else {})


def split_lines(lines: DataFrame, dialect: Dialect, above: Collection[str]) -> DataFrame:
    """Add `fields`. Empty rows go, and so do the lines `above` the rows, wherever files were joined."""
    line = F.col("line")
    empty = line.rlike(f"^[\\s\xa0\x1a{re.escape(dialect.separator + dialect.quote)}]*+$")
    rows = lines.where(~empty & ~line.isin(*above) if above else ~empty)
    return once(rows, fields=dialect.split_column(line))


def read_records(
    spark: SparkSession, files: Sequence[File], encoding: Encoding, dialect: Dialect, width: int, longest: int
) -> DataFrame:
    """Rows whose quoted fields may hold line breaks. Columns: line, file, fields."""
    names = [f"c{position}" for position in range(width)]
    reader = spark.read.schema(", ".join(f"{name} string" for name in [*names, "ragged"])).options(
        multiLine=True,
        sep=dialect.separator.encode().decode(_BYTES) if encoding.startswith("utf-8") else dialect.separator,
        quote=dialect.quote,
        escape=dialect.quote if dialect.escape == "doubled" else "\\",
        encoding=_UTF_16.get(encoding, _BYTES),
        ignoreLeadingWhiteSpace=True,
        ignoreTrailingWhiteSpace=True,
        maxCharsPerColumn=longest,
        columnNameOfCorruptRecord="ragged",
    )
    parsed = F.transform(F.expr(f"array({', '.join(names)})"), lambda v: F.coalesce(_text(v, encoding), F.lit("")))
    ragged = F.btrim(_text(F.col("ragged"), encoding), F.lit("\r\n"))
    rows = reader.csv([f.pattern for f in files]).select(parsed.alias("parsed"), ragged.alias("ragged"), file_name())
    parted = dialect.split_column(F.translate("ragged", "\r\n", "  "))
    line = F.coalesce("ragged", F.array_join("parsed", dialect.separator))
    return once(rows, line=line, fields=F.coalesce(parted, "parsed")).select("line", "file", "fields")


def without_headings(records: DataFrame, dialect: Dialect, above: Collection[str]) -> DataFrame:
    """As in `split_lines`, but a record's text is rebuilt from its fields, so it is compared without punctuation."""
    punctuation = f"[ \t\r\n\xa0\x1a{re.escape(dialect.separator + dialect.quote)}]"
    headings = [re.sub(punctuation, "", line) for line in above]
    return records.where(~F.regexp_replace("line", punctuation, "").isin("", *headings))


def text_cells(frame: DataFrame, missing: Sequence[str], flaws: dict[str, Column]) -> Cells:
    """`frame` has the columns line, file and fields."""
    fields, padding = F.col("fields"), F.lit(PADDING)

    def clean(raw: Column) -> Column:
        text = F.btrim(raw, padding)
        return F.when(~text.isin("", *missing), text)

    def several(positions: Sequence[int]) -> Column:
        if list(positions) == list(range(positions[0], positions[0] + len(positions))):
            return F.slice(fields, positions[0] + 1, len(positions))
        listed = F.expr(f"array({', '.join(map(str, positions))})")
        return F.transform(listed, lambda position: F.get(fields, position))

    row = F.substring("line", 1, 10_000)
    return Cells(frame, lambda position: clean(F.get(fields, position)), several, row, flaws, clean)


def shape_flaws(width: int) -> dict[str, Column]:
    fields = F.col("fields")
    size = F.size(fields)
    surplus = F.btrim(F.array_join(F.slice(fields, F.lit(width + 1), size), ""), F.lit(PADDING))
    sums = F.array_contains(F.slice(fields, 1, width), "") & ~F.col("line").rlike(r"(?i)total.*\p{L}{4}")
    totals = F.get(fields, 0).rlike(r"(?i)^\s*(grand )?totals?:?\s*$") & sums
    return {"totals_row": totals, "malformed": (size < width) | ((size > width) & (surplus != ""))}
