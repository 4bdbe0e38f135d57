"""The files behind a path, and bounded reads of them on the driver."""

import bz2
import glob
import gzip
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import IO, Any
from urllib.parse import unquote

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.settings import Role
from cclp_spark.inputs.table_folders import committed_in, refuse_parts_of_tables, refuse_table
from cclp_spark.spark.filesystems import FileInfo
from cclp_spark.spark.storage import Location

Keep = Callable[[Mapping[str, str]], bool]
"""Whether the folder with these partition values is worth opening."""

_GLOB = re.compile(r"[*?\[\]{}\\]")
_PARTITION = re.compile(r"(\w+)=(.*)", re.ASCII)
NOT_DATA = re.compile(r"[._]|~\$|.*\._COPYING_$|(readme|licen[sc]e|thumbs\.db|desktop\.ini)", re.IGNORECASE)
_COMPARED = 200
_LINQS_SUFFIX = {"edges": "cites", "items": "content"}
_OPENERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open}


@dataclass(frozen=True)
class File:
    location: Location
    info: FileInfo
    partitions: Mapping[str, str] = field(default_factory=dict)
    origin: str = ""
    """The user's file, if this one was unpacked or converted from it."""

    @property
    def shown(self) -> str:
        return self.origin or self.location.shown

    @property
    def compression(self) -> str | None:
        """By the name's ending, which is how Spark decides."""
        ending = self.location.name.rpartition(".")[2]
        return ending if ending in _OPENERS else None

    @property
    def suffix(self) -> str:
        name = self.location.name.removesuffix(f".{self.compression}")
        return name.rpartition(".")[2].lower() if "." in name else ""

    @property
    def pattern(self) -> str:
        """The path as Spark's readers take it, which is as a glob."""
        return _GLOB.sub(r"\\\g<0>", self.location.uri)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes as stored, with random access."""
        try:
            with self.location.open() as stream:
                yield stream
        except PermissionError:
            raise InputError(f"{self.shown} may not be read.", "Check its permissions.") from None

    def head(self, size: int) -> bytes:
        """Up to `size` bytes from the start, decompressed."""
        with self.content() as stream:  # read(size) would allocate that much at once
            pieces = iter(lambda: stream.read(min(1 << 20, size - stream.tell())), b"")
            return b"".join(pieces)

    @contextmanager
    def content(self) -> Iterator[IO[bytes]]:
        """The bytes, decompressed."""
        with self.open() as stream:
            if self.compression is None:
                yield stream
                return
            try:
                yield _OPENERS[self.compression](stream)
            except (OSError, EOFError, zlib.error) as error:
                cause = f"{self.shown} is not a whole .{self.compression} file: {error}."
                raise InputError(cause, "Copy it again, or drop that ending if it is not compressed.") from None


def find_files(path: str, role: Role, keep: Keep) -> list[File]:
    """The data files of a file, folder or glob, in order. Folders that `keep` refuses are not even listed."""
    location, pruned = Location.of(path), []

    def wanted(partitions: Mapping[str, str]) -> bool:
        if not (kept := keep(partitions)):
            pruned.append(partitions)
        return kept

    roots = [(location, {})] if location.exists() else list(_matches(location, wanted))
    refuse_parts_of_tables([location, *(root for root, _ in roots)])
    files = [file for root, partitions in roots for file in _files_at(root, partitions, wanted) if file.info.size]
    if files:
        return _of_one_kind(files, role, location)
    if pruned:
        raise InputError(f"{location.shown} has no date partition in the window.", "Check --as-of and window.days.")
    if roots:
        raise InputError(f"{location.shown} is empty.", "Check the export that wrote it.")
    raise InputError(f"{location.shown} does not exist.", f"Check {role}.path. A catalog table is table:NAME.")


def spread(files: Sequence[File]) -> list[File]:
    """A bounded choice to compare, from the first to the last."""
    count = min(len(files), _COMPARED)
    return [files[place * (len(files) - 1) // max(count - 1, 1)] for place in range(count)]


def _matches(pattern: Location, keep: Keep) -> Iterator[tuple[Location, dict[str, str]]]:
    if not _GLOB.search(pattern.uri) or pattern.uri.count("/") < 3:
        return
    folders = [(pattern.parent, {})] if pattern.parent.exists() else _matches(pattern.parent, keep)
    spellings = [glob.escape(pattern.name), *_alternatives(pattern.name)]
    for folder, above in folders:
        for name in folder.children():
            if not NOT_DATA.match(name) and any(fnmatchcase(name, each) for each in spellings):
                partitions = above | _partition(name)
                if keep(partitions):
                    yield folder / name, partitions


def _alternatives(pattern: str) -> list[str]:
    """Hadoop's glob as Python's, which lack {a,b}, [^a] and backslashes."""
    braces = re.search(r"(?<!\\)\{([^{}]*)\}", pattern)
    if braces is None:
        return [re.sub(r"\\(.)|\[\^", lambda found: glob.escape(found[1]) if found[1] else "[!", pattern)]
    return [each for one in braces[1].split(",") for each in _alternatives(pattern.replace(braces[0], one, 1))]


def _files_at(location: Location, above: dict[str, str], keep: Keep) -> Iterator[File]:
    if (info := location.info()) is not None:
        if location.name.startswith(("_", ".")):
            raise InputError(f"Spark skips {location.shown}, as its name starts with _ or a dot.", "Rename it.")
        yield File(location, info, above)
        return
    names = location.children()
    refuse_table(location, names)
    is_committed = committed_in(location, names)
    for name in names:
        if not NOT_DATA.match(name) and keep(partitions := above | _partition(name)):
            yield from (file for file in _files_at(location / name, partitions, keep) if is_committed(file.location))


def _partition(name: str) -> dict[str, str]:
    found = _PARTITION.fullmatch(name)
    return {found[1]: unquote(found[2])} if found else {}


def _of_one_kind(files: list[File], role: Role, location: Location) -> list[File]:
    """A LINQS folder holds both tables. Any other mixture is more likely a mistake than one table."""
    files = [file for file in files if file.suffix == _LINQS_SUFFIX.get(role)] or files
    suffixes = sorted({file.suffix for file in files if file.suffix.isalpha()})
    if len(suffixes) > 1:
        cause = f"{location.shown} holds several kinds of file: {', '.join(suffixes)}."
        raise InputError(cause, f"Name the file of the {role}, or give a glob such as '*.{suffixes[0]}'.")
    return files
