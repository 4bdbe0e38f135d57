"""JSON Lines. Values are read as text, so that long ids stay exact and a key may change its type."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import SAMPLE_VALUES, Cells, Field, Table, as_array, once
from cclp_spark.inputs.text.lines import line_flaws, read_lines, text_cells
from cclp_spark.inputs.text.literals import as_text, parse_json, require_shallow


def _recognises(probe: Probe) -> bool:
    lines = (line.strip() for line in probe.head.lines[:20] if not line.startswith(("//", "#", "```")))
    return next(filter(None, lines), "").startswith(('{"', '{ "'))


def _read(probe: Probe) -> Table:
    request, label, files, head = probe.request, probe.label, probe.files, probe.head
    for line in head.lines:
        require_shallow(request, label, line)
    parsed = (parse_json(line.rstrip(", \t")) for line in head.lines)
    records = [record for record in parsed if record and isinstance(record, dict)]
    if not records:
        raise InputError(f"{label} has no JSON object on any line.", "Check the export that wrote it.")
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > request.limits.columns:
        raise InputError(f"{label} has {len(names):,} different keys.", "If they are columns, raise limits.columns.")
    sampled = records[: SAMPLE_VALUES // len(names)]
    fields = [Field(name, sample=[as_text(record.get(name)) for record in sampled]) for name in names]

    def load(spark: SparkSession) -> Cells:
        longest = request.limits.line_length
        lines = read_lines(spark, files, head.encoding, longest).where(F.col("line").rlike(r"\S"))
        parsed = once(lines, record=F.from_json("line", "map<string,string>"))
        frame = once(parsed, fields=F.transform(as_array(names), lambda key: F.try_element_at("record", key)))
        flaws = line_flaws(head.encoding, longest) | {"comment": F.col("line").rlike("^(#|//)")}
        return text_cells(frame, ("NaN",), flaws | {"malformed": F.col("record").isNull()})

    whole = head.whole and len(files) == 1 and len(sampled) == len(records)
    return Table(request, label, {"encoding": head.encoding}, fields, load, files=files, whole=whole)


FORMAT = Format(_recognises, _read)
