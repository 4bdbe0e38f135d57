"""Files and folders, wherever they are."""

from __future__ import annotations

import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import quote

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import PASSWORD_IN_URI, redact
from cclp_spark.spark.connect import connect_is_active
from cclp_spark.spark.filesystems import FileInfo, HadoopEntry, LocalEntry, default_is_local

if TYPE_CHECKING:
    from cclp_spark.spark.arrow_files import ArrowEntry

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")
_FILE_SCHEME = re.compile(r"^file:(//(localhost)?(?=/))?")
_CHECKSUM = re.compile(r"(^|/)\.[^/]+\.crc$")
_HIDDEN = re.compile(r"(^|/)(\.|_[^/=]*(/|$))")
DATABRICKS_MOUNTS = {"dbfs:/Volumes/": "/Volumes/", "dbfs:/": "/dbfs/"}
"""What Spark calls the folders that Databricks mounts for Python, in the client and in tasks."""
_PARTS = re.compile(r"([^/]*(?://[^/]*)?)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Location:
    """A file or folder. `str(location)` is what Spark's readers and writers take.

    Local files are reached directly. All others go through the running session's JVM or, under Connect, Arrow.
    """

    uri: str

    @staticmethod
    def of(path: str | Path) -> Location:
        """Read a path as Spark does: with no scheme, it is on the session's default file system."""
        text = str(path)
        if PASSWORD_IN_URI.search(text):
            raise InputError(
                f"{redact(text)} holds a password, which Spark would write to its logs.",
                "Give credentials through the environment or Hadoop's credential providers.",
            )
        if not _SCHEME.match(text) and not default_is_local():
            text = HadoopEntry(text).qualified()
        for prefix, mount in _mounts().items():
            text = prefix + text.removeprefix(mount) if text.startswith(mount) else text
        if _SCHEME.match(text) and not text.startswith("file:"):
            return Location(text.rstrip("/"))
        return Location.local(Path(_FILE_SCHEME.sub("", text)).expanduser())

    @staticmethod
    def local(path: str | Path) -> Location:
        """On this machine's disk, whatever the default file system is. Temporary files need this."""
        return Location(f"file://{os.path.normpath(Path(path).absolute())}")

    def __truediv__(self, name: str) -> Location:
        return Location(f"{self.uri}/{name}")

    def __str__(self) -> str:
        return self.uri

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def parent(self) -> Location:
        return Location(self.uri.rpartition("/")[0])

    @property
    def url(self) -> str:
        """The percent-encoded form, which `SparkContext.addFile` needs when the path has spaces or accents."""
        root, path = self._parts()
        return root + quote(path)

    @property
    def shown(self) -> str:
        """The form for messages."""
        return self.uri.removeprefix("file://")

    @property
    def local_path(self) -> Path | None:
        """The path on this machine's disk, if that is where it is."""
        if self.uri.startswith("file://"):
            return Path(self.uri.removeprefix("file://"))
        for prefix, mount in _mounts().items():
            if f"{self.uri}/".startswith(prefix):
                return Path(mount, self.uri[len(prefix) :].lstrip("/"))
        return None

    def exists(self) -> bool:
        return self._entry().exists()

    def is_folder(self) -> bool:
        return self._entry().is_folder()

    def children(self) -> list[str]:
        """The names directly in this folder, in order; none if it is missing."""
        return sorted(self._entry().children())

    def listing(self) -> dict[str, FileInfo]:
        """Every file below this folder, by relative path, in order. Hadoop's checksum files are left out."""
        return {name: info for name, info in sorted(self._entry().walk()) if not _CHECKSUM.search(name)}

    def files(self) -> dict[str, int]:
        """The size of every file in `listing`."""
        return {name: info.size for name, info in self.listing().items()}

    def data_files(self, *suffixes: str) -> list[Location]:
        """Those of `files` that Spark would read, and so not what a lost task has left in `_temporary`."""
        return [self / name for name in self.files() if name.endswith(suffixes) and not _HIDDEN.search(name)]

    def info(self) -> FileInfo | None:
        """A file's size and time; None for a folder."""
        return self._entry().info()

    def open(self) -> IO[bytes]:
        """A file as a stream that can seek."""
        return self._entry().open()

    def read_bytes(self) -> bytes:
        return self._entry().read()

    def write_bytes(self, content: bytes) -> None:
        """Replace the file in one step, so that a reader sees the old content or the new."""
        self._entry().replace(content)

    def read_json(self) -> Any:
        return json.loads(self.read_bytes())

    def write_json(self, value: Any) -> None:
        self.write_bytes(json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")

    def copy_to(self, target: Location) -> None:
        """Copy one file, without holding it in memory."""
        if target.local_path:
            LocalEntry(target.local_path).make_room()
        if self.local_path and target.local_path:
            shutil.copyfile(self.local_path, target.local_path)
        elif connect_is_active():
            with self.open() as source, target._create() as sink:
                shutil.copyfileobj(source, sink, 1 << 20)
        else:
            HadoopEntry(self.uri).copy_to(HadoopEntry(target.uri))

    def delete(self) -> None:
        """Delete this file, or this folder with all that it holds, if it is there."""
        self._entry().delete()

    def delete_if_empty(self) -> None:
        self._entry().delete_if_empty()

    def _create(self) -> IO[bytes]:
        return self.local_path.open("wb") if self.local_path else self._arrow_entry().create()

    def _arrow_entry(self) -> ArrowEntry:
        from cclp_spark.spark.arrow_files import ArrowEntry  # slow to import

        return ArrowEntry(*self._parts())

    def _entry(self) -> LocalEntry | HadoopEntry | ArrowEntry:
        if self.local_path:
            return LocalEntry(self.local_path)
        if connect_is_active():
            return self._arrow_entry()
        root, path = self._parts()
        return HadoopEntry(root + (path or "/"))

    def _parts(self) -> tuple[str, str]:
        """The scheme with the host or bucket, and the path."""
        return _PARTS.findall(self.uri)[0]


def _mounts() -> dict[str, str]:
    """A Connect client on Databricks has no JVM to reach these through, and its server takes no `file:` path."""
    if "DATABRICKS_RUNTIME_VERSION" not in os.environ or not connect_is_active():
        return {}
    return {prefix: mount for prefix, mount in DATABRICKS_MOUNTS.items() if os.access(mount, os.R_OK)}
