"""Folders whose files are not simply a table's rows: those of Delta, Iceberg and Hudi, and of a Spark stream."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from cclp_spark.common.errors import InputError
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

HUDI_COLUMN = "_hoodie_"
"""The start of the names under which Hudi keeps its own facts about a row."""
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
_HUDI_FILE = re.compile(r"(.+)_\d+-\d+-\d+_\d{14,}\.parquet")  # the file group, the task and the commit
_STREAM_LOG = "_spark_metadata"


def table_format(folder: Location, names: Collection[str] | None = None) -> str | None:
    """That of the table whose root this is. `names` are the folder's children, if they are at hand."""
    for log, kind in _LOGS.items():
        with suppress(OSError):  # the folders above a path need not be ours to read
            is_there = (folder / log).exists() if names is None else log in names
            if is_there and (kind != "Iceberg" or _iceberg_versions(folder / log)):
                return kind
    return None


def is_read_by_path(root: Location, kind: str) -> bool:
    """Iceberg finds a Hadoop table's newest metadata file whatever `version-hint.text` says.

    Once another catalog has committed to the table, only that catalog knows, and the path would give an old snapshot.
    """
    if kind != "Iceberg":
        return kind == "Delta"
    return all(name.startswith("v") for name in _iceberg_versions(root / "metadata"))


def refuse_table(root: Location, names: Collection[str] | None = None) -> None:
    """Called for folders whose files are about to be read as plain files."""
    if kind := table_format(root, names):
        by_path = f"Give exactly {root.shown} as the path, and choose days with --as-of and window.days."
        raise InputError(
            f"{root.shown} is a table in {kind}'s format, so its files include rows that were deleted.",
            by_path if is_read_by_path(root, kind) else "Read it through its catalog, as table:NAME.",
        )


def refuse_parts_of_tables(locations: Iterable[Location]) -> None:
    for folder in dict.fromkeys(above for location in locations for above in _folders_above(location)):
        refuse_table(folder)


def refuse_superseded(label: str, paths: Iterable[str]) -> None:
    """Hudi writes a changed file again beside the old one. Only its own reader knows which of them counts."""
    groups = Counter(found[1] for path in paths if (found := _HUDI_FILE.fullmatch(path)))
    if any(count > 1 for count in groups.values()):
        raise InputError(
            f"{label} holds several versions of a Hudi table's files, which include rows that were deleted.",
            "Give Spark Hudi's bundle, and read the table through its catalog, as table:NAME.",
        )


def without_hudi_columns(label: str, frame: DataFrame) -> DataFrame:
    """A catalog may also present a Hudi table as plain Parquet, which is refused."""
    if not (own := [name for name in frame.columns if name.startswith(HUDI_COLUMN)]):
        return frame
    refuse_superseded(label, frame.inputFiles())
    return frame.drop(*own)


def committed_in(folder: Location, children: Collection[str]) -> Callable[[Location], bool]:
    """Whether Spark, given this folder, reads a file below it. A stream's log omits those of failed tasks."""
    log = folder / _STREAM_LOG
    logged = log.children() if _STREAM_LOG in children else []
    batches = {int(name.partition(".")[0]): name for name in logged if re.fullmatch(r"\d+(\.compact)?", name)}
    if not batches:
        return lambda _: True
    first = max((number for number, name in batches.items() if name.endswith(".compact")), default=0)
    texts = ((log / name).read_bytes() for number, name in batches.items() if number >= first)
    names = {json.loads(line)["path"].rpartition("/")[2] for text in texts for line in text.splitlines()[1:]}
    return lambda file: file.name in names  # each has a random part


def _iceberg_versions(metadata: Location) -> list[str]:
    """A Hadoop table's start with v, and those of other catalogs with a digit."""
    return [name for name in metadata.children() if re.fullmatch(r"[v0-9].*\.metadata\.json(\.gz)?", name)]


def _folders_above(location: Location) -> Iterator[Location]:
    if location.local_path:  # a link may lead into a table
        yield from (Location.local(folder) for folder in location.local_path.resolve().parents)
        return
    while "/" in location.uri.partition(":")[2].removeprefix("//"):
        location = location.parent
        yield location
