"""Object stores for a Spark Connect client, which has no JVM to reach them through. It uses its own credentials."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import IO
from urllib.parse import urlencode

from pyarrow import ArrowException, fs

from cclp_spark.common.errors import InputError
from cclp_spark.spark.filesystems import FileInfo

_ARROW_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "abfs": "abfss", "abfss": "abfss"}


class ArrowEntry:
    """A path in a bucket or container. `root` is the scheme with the bucket."""

    def __init__(self, root: str, path: str) -> None:
        self.system, bucket = _file_system(root)
        self.path = (bucket.rstrip("/") + path).rstrip("/")

    def exists(self) -> bool:
        return self.system.get_file_info(self.path).type != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self.system.get_file_info(self.path).type == fs.FileType.Directory

    def children(self) -> list[str]:
        return [child.base_name for child in self._below(recursive=False)]

    def walk(self) -> Iterator[tuple[str, FileInfo]]:
        for found in self._below(recursive=True):
            if found.is_file:
                yield found.path.removeprefix(f"{self.path}/"), FileInfo(found.size, found.mtime_ns / 1e9)

    def info(self) -> FileInfo | None:
        found = self.system.get_file_info(self.path)
        if found.type == fs.FileType.NotFound:
            raise FileNotFoundError(self.path)
        return FileInfo(found.size, found.mtime_ns / 1e9) if found.is_file else None

    def open(self) -> IO[bytes]:
        return io.BufferedReader(self.system.open_input_file(self.path), 1 << 20)

    def create(self) -> IO[bytes]:
        return self.system.open_output_stream(self.path, compression=None)

    def read(self) -> bytes:
        with self.system.open_input_file(self.path) as stream:
            return stream.read()

    def replace(self, content: bytes) -> None:
        with self.create() as stream:  # the store shows it once it is closed
            stream.write(content)

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            (self.system.delete_dir if self.is_folder() else self.system.delete_file)(self.path)

    def delete_if_empty(self) -> None:
        with suppress(OSError):
            if self.is_folder() and not self.children():
                self.system.delete_dir(self.path)

    def _below(self, recursive: bool) -> list[fs.FileInfo]:
        selector = fs.FileSelector(self.path, allow_not_found=True, recursive=recursive)
        return self.system.get_file_info(selector) if self.is_folder() else []


@cache
def _file_system(root: str) -> tuple[fs.FileSystem, str]:
    scheme, _, bucket = root.partition("://")
    if scheme not in _ARROW_SCHEMES:
        raise InputError(
            f"A Spark Connect client cannot reach {root}.",
            "Use s3a://, gs://, abfss:// or a folder that client and cluster both mount, as a Databricks volume is.\n"
            "The server alone reads input that is given as table:NAME or table:delta.`PATH`.",
        )
    uri = f"{_ARROW_SCHEMES[scheme]}://{bucket}"
    if uri.startswith("s3:") and (endpoint := os.environ.get("AWS_ENDPOINT_URL")):
        protocol, _, host = endpoint.rpartition("://")
        uri += "?" + urlencode({"endpoint_override": host, "scheme": protocol or "https"})  # older Arrows ignore it
    try:
        return fs.FileSystem.from_uri(uri)
    except (ArrowException, OSError) as error:
        raise OSError(f"{root}: {error}") from None
