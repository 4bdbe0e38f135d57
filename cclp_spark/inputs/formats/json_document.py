"""A JSON document: an array of records, an object around one, or an object keyed by id or by column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cclp_spark.inputs.converting import choose_list, converted, text_of
from cclp_spark.inputs.names import is_usual
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Table
from cclp_spark.inputs.text.literals import DECODER, parse_json, parse_literal, require_shallow

_BLANK = re.compile(r"[\s,]*")
_KEYED = {"ratings": ("user", "items"), "edges": ("src", "dst"), "items": ("item", "features"), "pairs": ("item", "x")}


def _recognises(probe: Probe) -> bool:
    """JSON Lines has a whole object on its first line, and then more lines or no rows inside that one."""
    if not re.match(r'\{\s*"', probe.opening):
        return bool(re.match(r"\[\s*[\[{]", probe.opening))
    first, *others = probe.files[0].head(probe.request.limits.line_length + 2).strip().splitlines()
    if others:
        return first.rstrip(b" \0").endswith((b"{", b"[")) or not first.lstrip(b"\0").count(b"}")
    value = parse_json(first.decode("utf-8-sig", "replace"))
    if not isinstance(value, dict):
        return True
    keyed = len(value) > 1 and all(isinstance(entry, list | dict) for entry in value.values())
    return keyed or (bool(dict(_lists(value))) and not any(map(is_usual, value)))


def _records(probe: Probe, content: bytes) -> Iterator[dict[str, Any]]:
    text = text_of(probe, content).strip()
    require_shallow(probe.request, probe.label, text)
    values, position = [], 0
    while position < len(text):
        value, end = DECODER.raw_decode(text, position)
        values.append(value)
        position = next(_BLANK.finditer(text, end)).end()
    if len(values) == 1 and isinstance(values[0], dict):
        yield from _rows_within(probe, values[0])
    elif len(values) == 1 and all(isinstance(row, list) for row in values[0]):
        yield from _named_rows(probe, values[0])
    else:
        yield from (record for value in values for record in (value if isinstance(value, list) else [value]))


def _named_rows(probe: Probe, rows: list[list[Any]]) -> list[dict[str, Any]]:
    """Arrays of one length are rows, perhaps below a header. Those that vary are baskets."""
    if sum(is_usual(str(cell)) for cell in rows[0]) >= 2:
        return [dict(zip(map(str, rows[0]), row, strict=False)) for row in rows[1:]]
    if len(set(map(len, rows))) > 1 and probe.request.role == "ratings":
        return [{"items": row} for row in rows]
    names = [f"c{place + 1}" for place in range(len(rows[0]))]
    return [dict(zip(names, row, strict=True)) for row in rows]


def _rows_within(probe: Probe, document: dict[str, Any]) -> list[dict[str, Any]]:
    key, rest = _KEYED[probe.request.role]
    kinds = {type(value) for value in document.values()}
    if isinstance(names := document.get("columns"), list) and isinstance(rows := document.get("data"), list):
        return [dict(zip(names, row, strict=True)) for row in rows]
    if kinds in ({dict}, {list}) and sum(map(is_usual, document)) >= 2:  # a list or an object for each column
        columns = [column.values() if kinds == {dict} else column for column in document.values()]
        return [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
    if len(document) > 5 and kinds in ({dict}, {list}) and not probe.request.source.member:
        return [{key: name} | (value if kinds == {dict} else {rest: value}) for name, value in document.items()]
    lists = dict(_lists(document))
    return lists[choose_list(probe, {name: len(rows) for name, rows in lists.items()})] if lists else [document]


def _lists(document: dict[str, Any], above: str = "", depth: int = 5) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for name, value in document.items():
        if isinstance(value, dict) and depth:
            yield from _lists(value, f"{above}{name}.", depth - 1)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield above + name, value


def _read(probe: Probe) -> Table:
    """A document of links may also list the nodes."""
    table = converted(probe, "JSON", _records)
    content = probe.files[0].head(probe.request.limits.driver_bytes) if probe.request.role == "edges" else b""
    has_nodes = bool(re.search(rb'"nodes"\s*:\s*\[\s*\{[^{}]*"id"', content))
    return replace(table, holds_items=has_nodes, named=table.fields[0].name != "c1")


def _python_records(probe: Probe, content: bytes) -> Iterator[Any]:
    """A record on each line, as Python prints it: with single quotes, True and None."""
    for line in filter(str.strip, text_of(probe, content).split("\n")):
        if len(line) > probe.request.limits.line_length:
            raise ValueError("a line is longer than limits.line_length")
        require_shallow(probe.request, probe.label, line)
        yield parse_literal(line) or line  # which is then counted as malformed


FORMAT = Format(_recognises, _read)
PYTHON_LINES = Format(
    lambda probe: bool(re.match(r"\{\s*u?'", probe.opening)),
    lambda probe: converted(probe, "Python records", _python_records),
)
