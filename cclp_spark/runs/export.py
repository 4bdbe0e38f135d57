"""A run's lists with titles, for people and spreadsheets. Rows stream; only the titles are held."""

from __future__ import annotations

import csv
import heapq
import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import pyarrow.parquet as pq

from cclp_spark.common.errors import InputError
from cclp_spark.lists.names import LINKS
from cclp_spark.lists.settings import stored_name
from cclp_spark.runs.stored import STATE, StoredRun
from cclp_spark.spark.storage import Location

_FORMULA = re.compile(r"\s*[=+@\-＝＋＠－−﹦﹢﹫﹣]|[\t\n]")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")

Row = Sequence[Any]


def export_lists(run: StoredRun, table: str, target: Location, likeliest: int | None = None) -> int:
    """Write one of a local run's tables to `target`, whole or not at all, and return the number of rows.

    With `likeliest`, only so many of the entries of `links`, ranked over the whole graph by their probability.
    """
    write = {"csv": _write_csv, "jsonl": _write_json_lines}.get(target.name.rpartition(".")[2].lower())
    path = target.local_path
    if write is None or (path and path.is_dir()):
        raise InputError(f"{target.shown} cannot be exported to.", "Name a file that ends in .csv or .jsonl.")
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
    asker, _, _, *details = pq.read_schema(_files(run.list_folder(table))[0]).names
    names = (asker, *["title"] * (asker == "item"), "rank", "candidate", "candidate_title", *details)
    rows = _rows(run.lists[table], (asker, "rank", "candidate", *details))
    rows = rows if likeliest is None else _likeliest(run, table, rows, likeliest)
    with tempfile.TemporaryDirectory(prefix=".cclp-export-", dir=path.parent if path else None) as scratch:
        draft = Path(scratch, "lists")
        with draft.open("w", encoding="utf-8", newline="") as stream:
            count = write(stream, names, _titled(run, asker, rows))
        if path:
            draft.replace(path)
        else:
            Location.local(draft).copy_to(target)
    return count


def stale_entries(run: StoredRun, newer: StoredRun) -> int:
    """How many entries of a local run's lists are of items that a newer run's catalogue and rules keep off."""
    count, state = 0, newer.folder / STATE
    for name in (name for name in run.lists if name in newer.lists):
        scopes = newer.manifest.rules_of(name).scopes
        if conditions := [stored_name("only", scope) for scope, own in scopes.items() if own.needs_a_row]:
            met = {node for node, *holds in _rows(state / "rules", ("node", *conditions)) if all(holds)}
            eligible = {item for node, item in _rows(state / "items", ("node", "item")) if node in met}
            count += sum(candidate not in eligible for (candidate,) in _rows(run.lists[name], ("candidate",)))
    return count


def _likeliest(run: StoredRun, table: str, rows: Iterator[Row], count: int) -> Iterator[Row]:
    """A link that both of its ends list is given once. The probability is a row's last cell."""
    if table != LINKS:
        raise InputError(f"Only {LINKS} has probabilities, and {table} has none.", "Leave out --table.")
    if not (run.manifest.probability and run.manifest.probability.links):
        raise InputError(
            "The run has no model of probability to rank its links by.",
            "Run the job again, on more links if it had few.",
        )
    ends, best = tuple if run.store.dimensions.directed else frozenset, dict[object, Row]()
    for row in heapq.nsmallest(2 * count, rows, key=lambda row: (-row[-1], row[0], row[2])):
        best.setdefault(ends((row[0], row[2])), row)
    return ((row[0], rank, *row[2:]) for rank, row in zip(range(1, count + 1), best.values(), strict=False))


def _titled(run: StoredRun, asker: str, rows: Iterable[Row]) -> Iterator[Row]:
    titles = dict(_rows(run.folder / "state" / "items", ("item", "title")))
    for query, rank, candidate, *details in rows:
        yield query, *([titles[query]] if asker == "item" else []), rank, candidate, titles[candidate], *details


def _files(folder: Location) -> list[Path | None]:
    return [file.local_path for file in folder.data_files(".parquet")]


def _rows(folder: Location, columns: Sequence[str]) -> Iterator[Any]:
    for path in _files(folder):
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(columns=columns):
                yield from zip(*(batch[column].to_pylist() for column in columns), strict=True)


def _write_csv(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> int:
    stream.write("\ufeff")  # without a byte-order mark, Excel garbles accents
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)  # so that no locale's separator can start a new cell
    csv.writer(stream).writerow(names)
    count = 0
    for row in rows:
        writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
        count += 1
    return count


def _write_json_lines(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> int:
    count = 0
    for row in rows:
        stream.write(json.dumps(dict(zip(names, row, strict=True))) + "\n")
        count += 1
    return count


def _inert(text: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running the text as a formula."""
    text = _CONTROLS.sub(" ", text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
