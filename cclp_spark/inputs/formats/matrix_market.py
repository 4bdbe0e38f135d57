"""Matrix Market. Ids are the file's own row and column numbers, from 1."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.converting import converted
from cclp_spark.inputs.formats import delimited
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Table


def _names(probe: Probe) -> tuple[str, ...]:
    return *probe.request.ends, "rating" if probe.request.role == "ratings" else "weight"


def _read(probe: Probe) -> Table:
    """Below its line of sizes, a sparse matrix is delimited text, which Spark reads at any scale."""
    request, lines = probe.request, probe.head.lines
    banner = probe.opening.partition("\n")[0].lower().split()
    sizes = next((number for number, line in enumerate(lines) if line.strip() and not line.startswith("%")), None)
    if request.role == "items" or sizes is None or len(probe.files) > 1 or "complex" in banner:
        cause = f"{probe.label} is not one Matrix Market file of real ratings or links."
        raise InputError(cause, f"Save the {request.role} as CSV or Parquet.")
    two_sided = "its matrix is not square" if len(set(lines[sizes].split()[:2])) > 1 else ""
    if "array" in banner:
        return replace(converted(probe, "Matrix Market", _dense), two_sided=two_sided)
    names = _names(probe)[: 2 if "pattern" in banner else 3]
    layout = {"separator": " ", "comment": "%", "header": False, "skip_lines": sizes + 1, "columns": names}
    as_text = replace(request, source=request.source.model_copy(update=layout))
    table = delimited.FORMAT.read(replace(probe, request=as_text))
    return replace(table, request=request, pinned={}, two_sided=two_sided)


def _dense(probe: Probe, content: bytes) -> Iterator[dict[str, Any]]:
    from scipy.io import mminfo, mmread

    rows, columns, *_ = mminfo(io.BytesIO(content))
    if not 0 < rows * columns <= len(content):  # SciPy would allocate whatever the file claims
        raise ValueError(f"it cannot hold {rows} by {columns} values")
    matrix = mmread(io.BytesIO(content))
    for row, column in zip(*matrix.nonzero(), strict=True):
        yield dict(zip(_names(probe), (row + 1, column + 1, matrix[row, column]), strict=True))


FORMAT = Format(lambda probe: probe.opening.lower().startswith("%%matrixmarket"), _read)
