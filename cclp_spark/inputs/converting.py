"""Formats that Spark cannot read. A library parses them on the driver, and Spark reads the result as JSON Lines."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File
from cclp_spark.inputs.formats import json_lines
from cclp_spark.inputs.names import TABLE_NAMES, plain
from cclp_spark.inputs.probe import Probe
from cclp_spark.inputs.raw import Table
from cclp_spark.inputs.text.encoding import decode_lines, detect_encoding
from cclp_spark.inputs.text.literals import require_depth
from cclp_spark.inputs.unpacking import Copier

Parse = Callable[[Probe, bytes], Iterable[dict[str, Any]]]
"""From a file's content to its records."""


def converted(probe: Probe, kind: str, parse: Parse, share: float = 1) -> Table:
    """`share` is the part of limits.driver_bytes that this format may use."""
    request = probe.request
    room, copies = int(request.limits.driver_bytes * share), []
    copier = Copier(request, sum(file.info.size for file in probe.files))
    for file in probe.files:
        content = file.head(room + 1) if file.info.size <= room else None
        if content is None or (room := room - len(content)) < 0:
            most = int(request.limits.driver_bytes * share)
            cause = f"{probe.label} is over {most:,} bytes of {kind}, which the driver alone must read."
            raise InputError(cause, "Convert it to Parquet, CSV or JSON Lines, or raise limits.driver_bytes.")
        copies.append(copier.write(file, f"{file.location.name}.jsonl", _lines(probe, file, kind, parse, content)))
    if not (copies := [copy for copy in copies if copy.info.size]):
        raise InputError(f"{probe.label} has no rows.", "Check the export that wrote it.")
    as_written = replace(request, source=request.source.model_copy(update={"encoding": "utf-8"}))
    table = json_lines.FORMAT.read(Probe(as_written, probe.label, copies))
    return replace(table, request=request, pinned={})


def choose_list(probe: Probe, sizes: dict[str, int]) -> str:
    """Which of a document's lists holds the rows: the one that the settings or its name tell, or by far the largest."""
    request, largest = probe.request, max(sizes.values())
    chosen = [name for name in sizes if request.source.member in (name, name.rpartition(".")[2])]
    chosen = chosen or [name for name in sizes if plain(name.rpartition(".")[2]) in TABLE_NAMES[request.role]]
    chosen = chosen or [name for name, size in sizes.items() if 3 * size > largest]
    if len(chosen) > 1:
        cause = f"{probe.label} holds several lists: {', '.join(chosen[:20])}."
        raise InputError(cause, f"Choose the {request.role} with {request.setting('member', 'NAME')}")
    return chosen[0]


def text_of(probe: Probe, content: bytes) -> str:
    encoding = probe.request.source.encoding or detect_encoding(content[: 1 << 20], len(content) <= 1 << 20)
    if encoding is None:
        raise InputError(f"{probe.label} is not UTF-8, UTF-16 or Western European text.", "Save it as UTF-8.")
    return "\n".join(decode_lines(content, encoding))


def safe_xml(probe: Probe, content: bytes) -> Element:
    """The root, if the document declares no entities and is within limits.nesting."""
    depth, events = 0, iterparse(io.BytesIO(content.lstrip()), ("start", "end"))
    try:
        for event, _ in events:
            depth += 1 if event == "start" else -1
            require_depth(probe.request, probe.label, depth)
    except DefusedXmlException:
        raise InputError(f"{probe.label} declares XML entities.", "Export it with no DOCTYPE.") from None
    return events.root


def _lines(probe: Probe, file: File, kind: str, parse: Parse, content: bytes) -> Iterator[bytes]:
    try:
        for record in parse(probe, content):
            line = json.dumps(record, ensure_ascii=False, default=lambda v: v.hex() if type(v) is bytes else str(v))
            yield line.encode(errors="replace") + b"\n"
    except InputError:
        raise
    except Exception as error:  # on a damaged file, these libraries raise errors of every class
        cause = f"{file.shown} cannot be read as {kind}: {str(error)[:200] or type(error).__name__}"
        raise InputError(cause, "Export it again, or convert it to CSV or Parquet.") from None
