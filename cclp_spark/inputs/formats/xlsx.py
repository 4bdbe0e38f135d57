"""Excel workbooks. Spark cannot read them, so the driver does, within a limit on their size."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import SAMPLE_ROWS, Cells, Request, Table
from cclp_spark.inputs.text.dialect import PADDING, Record
from cclp_spark.inputs.text.lines import shape_flaws, text_cells
from cclp_spark.inputs.text.sniffing import find_layout
from cclp_spark.inputs.unpacking import DAMAGE, require_ratio

_MOST_BYTES = 512 << 20  # unpacked
_MOST_CELLS = 10_000_000


def _read(probe: Probe) -> Table:
    request, label, files = probe.request, probe.label, probe.files
    if len(files) > 1:
        raise InputError(f"{label} holds several workbooks.", "Name one of them.")
    with files[0].open() as stream:
        sheet, records = _read_sheet(request, label, stream)
    layout = find_layout(records[:SAMPLE_ROWS], request.source)
    start = layout.body[0].line if layout.body else records[-1].line + 1

    def load(spark: SparkSession) -> Cells:
        body = (record.cells for record in records if record.line >= start and record.cells != layout.names)
        rows = [(cells + [""] * (layout.width - len(cells)),) for cells in body]
        frame = spark.createDataFrame(rows, "fields array<string>")
        frame = frame.select("fields", F.array_join("fields", "\t").alias("line"), F.lit(label).alias("file"))
        return text_cells(frame, request.source.missing, shape_flaws(layout.width))

    pinned = {"sheet": sheet, "skip_lines": layout.skip_lines, "header": layout.header}
    fields = layout.fields(request.source.missing)
    named, whole = layout.names is not None, len(records) <= SAMPLE_ROWS
    return Table(request, label, pinned, fields, load, named, whole=whole, notes=layout.notes(request, label))


def _read_sheet(request: Request, label: str, stream: IO[bytes]) -> tuple[str, list[Record]]:
    import openpyxl

    try:
        entries = zipfile.ZipFile(stream).infolist()
        unpacked = sum(entry.file_size for entry in entries)
        if unpacked > _MOST_BYTES:
            raise _too_large(label)
        require_ratio(request, label, sum(entry.compress_size for entry in entries), unpacked)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are of no use here
            sheet = _choose_sheet(request, label, openpyxl.load_workbook(stream, read_only=True, data_only=True))
            records = list(_records(sheet, label, request.source.skip_lines or 0))
    except (*DAMAGE, KeyError, SyntaxError):
        raise InputError(f"{label} is not a whole xlsx workbook, or declares XML entities.", "Save it again.") from None
    if not records:
        raise InputError(f"{label} has no rows.", "Check the export that wrote it.")
    width = max(len(record.cells) for record in records[:SAMPLE_ROWS])
    if width * len(records) > _MOST_CELLS:
        raise _too_large(label)
    return sheet.title, [r._replace(cells=r.cells + [""] * (width - len(r.cells))) for r in records]


def _choose_sheet(request: Request, label: str, book: Any) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state the wrong ones
    chosen = request.source.sheet
    filled = [sheet for sheet in book.worksheets if any(any(row) for row in sheet.iter_rows(1, 100, values_only=True))]
    sheets = [sheet for sheet in book.worksheets if sheet.title == chosen] if chosen else filled or book.worksheets[:1]
    if len(sheets) != 1:
        names = [sheet.title for sheet in filled or book.worksheets]
        cause = f"{label} has the sheets {', '.join(names)}" + (f", but no {chosen}." if chosen else ".")
        raise InputError(cause, f"Choose one with {request.setting('sheet', 'NAME')}")
    return sheets[0]


def _records(sheet: Any, label: str, first: int) -> Iterator[Record]:
    size = 0
    for number, row in enumerate(sheet.iter_rows(min_row=first + 1), first):
        if (size := size + len(row)) > _MOST_CELLS:
            raise _too_large(label)
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Record(number, cells)


def _text(cell: Any) -> str:
    """As the sheet shows an id: 7 and not 7.0, and 007 if its format pads it."""
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("0{2,}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).strip(PADDING)


def _too_large(label: str) -> InputError:
    cause = f"{label} is too large for a workbook: over {_MOST_CELLS:,} cells or {_MOST_BYTES >> 20} MiB unpacked."
    return InputError(cause, "Save it as CSV.")


FORMAT = Format(lambda probe: probe.start.startswith(b"PK\x03\x04"), _read, binary=True)
