"""Delimited text, and the published layouts that are delimited text with no header."""

import re
from dataclasses import asdict, replace
from typing import Any

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File, spread
from cclp_spark.inputs.names import plain
from cclp_spark.inputs.probe import Format, Head, Probe, read_head
from cclp_spark.inputs.raw import SAMPLE_ROWS, Cells, Table, once
from cclp_spark.inputs.settings import Encoding
from cclp_spark.inputs.text import lines as spark_lines
from cclp_spark.inputs.text.dialect import Dialect, Record
from cclp_spark.inputs.text.sniffing import Delimited, Layout, sniff

_GLIMPSE_BYTES = 16 << 10
_MOVIELENS_GENRES = (
    "unknown Action Adventure Animation Children's Comedy Crime Documentary Drama Fantasy Film-Noir Horror Musical "
    "Mystery Romance Sci-Fi Thriller War Western"
)
_MOVIELENS_100K = ["item", "title", "released", "video_released", "url", *_MOVIELENS_GENRES.split()]


def _read(probe: Probe) -> Table:
    request, label, head = probe.request, probe.label, probe.head
    files = [probe.sampled, *(file for file in probe.files if file is not probe.sampled)]
    found = sniff(head.lines, request.source)
    if found is None:
        raise InputError(f"{label} has no rows.", "Check the export that wrote it.")
    dialect, layout, longest = found.dialect, found.layout, request.limits.line_length
    encoding, above, body = _compare_files(probe, files, found)

    def load(spark: SparkSession) -> Cells:
        if dialect.multiline:
            records = spark_lines.read_records(spark, files, encoding, dialect, layout.width, longest)
            frame = spark_lines.without_headings(records, dialect, above)
        else:
            frame = spark_lines.split_lines(spark_lines.read_lines(spark, files, encoding, longest), dialect, above)
        flaws = spark_lines.line_flaws(encoding, longest, dialect.comment) | _quote_flaws(dialect)
        return spark_lines.text_cells(frame, request.source.missing, flaws | spark_lines.shape_flaws(layout.width))

    fields = body.fields(request.source.missing)
    pinned: dict[str, Any] = {"encoding": encoding, **asdict(dialect)}
    pinned |= {"skip_lines": layout.skip_lines, "header": layout.header}
    if layout.names and not layout.header:
        pinned["columns"] = layout.names
    whole = head.whole and len(files) == 1 and len(layout.body) < SAMPLE_ROWS - layout.skip_lines - 1
    notes = layout.notes(request, label)
    table = Table(request, label, pinned, fields, load, layout.names is not None, files, whole, notes=notes)
    says_so = re.search(r"(?i)(?<!non-)\b(bip|bipartite|two-mode)\b", "\n".join(head.lines[: layout.skip_lines]))
    table.two_sided = "its heading says bipartite" if says_so else ""
    return _with_published_names(table) if request.role == "items" and not table.named else table


def matched(probe: Probe, pattern: str, names: str, comment: str = "") -> Table:
    """Lines that no one separator parts: each group of `pattern` is a column."""
    request, head, pattern, columns = probe.request, probe.head, f"(?s)^{pattern}$", names.split()
    found = (re.match(pattern, line) for line in head.lines[:SAMPLE_ROWS] if not (comment and line.startswith(comment)))
    layout = Layout(0, False, columns, len(columns), [Record(0, list(row.groups(""))) for row in found if row])

    def load(spark: SparkSession) -> Cells:
        longest, line = request.limits.line_length, F.col("line")
        lines = spark_lines.read_lines(spark, probe.files, head.encoding, longest).where(line.rlike(r"\S"))
        fields = F.array(*(F.regexp_extract(line, pattern, 1 + at) for at in range(layout.width)))
        flaws = spark_lines.line_flaws(head.encoding, longest, comment) | {"malformed": ~line.rlike(pattern)}
        return spark_lines.text_cells(once(lines, fields=fields), request.source.missing, flaws)

    fields = layout.fields(request.source.missing)
    return Table(request, probe.label, {"encoding": head.encoding}, fields, load, files=probe.files)


def _quote_flaws(dialect: Dialect) -> dict[str, Column]:
    if not (mark := dialect.quote):
        return {}
    if not dialect.multiline:
        return {"open_quote": F.col("line").contains(mark) & F.col("line").rlike(dialect.open_quote)}
    # After a stray mark Spark reads on to the next one, rows later, and leaves the first on the value. A quotation
    # at the start of a sound value differs: it is closed on its line, or spaces follow its commas.
    stray = rf"^{mark}[^{mark}]*\n({mark}\S|[^{mark}]*{re.escape(dialect.separator)}(?!{mark}?(\s|$)))"
    return {"open_quote": F.exists("fields", lambda value: value.startswith(mark) & value.rlike(stray))}


def _compare_files(probe: Probe, files: list[File], found: Delimited) -> tuple[Encoding, set[str], Layout]:
    """The files' common encoding, the lines above their rows, and the layout with a few of each one's rows."""
    request, head = probe.request, probe.head
    encodings, above, body = {head.encoding}, _lines_above(head, found), list(found.layout.body)
    source = request.source.model_copy(update=asdict(found.dialect))
    for file in spread(files)[1:]:
        glimpse = read_head(request, file, _GLIMPSE_BYTES)
        encodings.add(glimpse.encoding)
        if (other := sniff(glimpse.lines, source)) is None:
            continue
        if not _agree(found.layout, other.layout):
            cause = f"{file.shown} has other columns than {files[0].shown}."
            raise InputError(cause, f"Name the file of the {request.role}, or give a glob that matches one table.")
        above |= _lines_above(glimpse, other)
        body += other.layout.body[:10]
    if len(encodings) > 1 and any(encoding.startswith("utf-16") for encoding in encodings):
        raise InputError(f"only some of the files of the {request.role} are UTF-16.", "Save them all as UTF-8.")
    common = head.encoding if len(encodings) == 1 else "utf-8-or-1252"
    return common, above, replace(found.layout, body=body)


def _agree(first: Layout, other: Layout) -> bool:
    if other.names is None:  # as after `split`, which leaves the header in the first file alone
        return first.fits(other.body[0].cells) or any(first.fits(record.cells) for record in other.body)
    return first.names is not None and list(map(plain, first.names)) == list(map(plain, other.names))


def _lines_above(head: Head, found: Delimited) -> set[str]:
    above = set(head.lines[: found.layout.skip_lines])
    if found.layout.header:
        above.add(next(found.dialect.records(head.lines, found.layout.skip_lines)).text)
    return above | {f"\ufeff{line}" for line in above}  # as in files that were joined


def _with_published_names(table: Table) -> Table:
    fields, separator = table.fields, table.pinned["separator"]
    if separator == "|" and len(fields) == len(_MOVIELENS_100K) and all({*f.values} <= {"0", "1"} for f in fields[5:]):
        names = _MOVIELENS_100K
    elif separator == "::" and len(fields) == 3:
        names = ["item", "title", "genres"]
    else:
        return table
    return table.renamed(names, {"released", "video_released", "url"}).pinning(columns=names)


FORMAT = Format(lambda probe: False, _read)  # it is what remains
