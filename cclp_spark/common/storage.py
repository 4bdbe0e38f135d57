"""Files and folders, wherever they are."""

from __future__ import annotations

import json
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Location:
    """A file or folder. `str(location)` is what Spark's readers and writers take."""

    uri: str

    @staticmethod
    def of(path: str | Path) -> Location:
        return Location(f"file://{Path(str(path).removeprefix('file://')).absolute()}")

    def __truediv__(self, name: str) -> Location:
        return Location(f"{self.uri}/{name}")

    def __str__(self) -> str:
        return self.uri

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def local_path(self) -> Path | None:
        """The path on this machine's disk, if that is where it is."""
        return self._path if self.uri.startswith("file://") else None

    @property
    def _path(self) -> Path:
        return Path(self.uri.removeprefix("file://"))

    def exists(self) -> bool:
        return self._path.exists()

    def files(self) -> dict[str, int]:
        """The size of every file below this folder, by relative path, in order."""
        found = sorted(path for path in self._path.rglob("*") if path.is_file())
        return {path.relative_to(self._path).as_posix(): path.stat().st_size for path in found}

    def read_bytes(self) -> bytes:
        return self._path.read_bytes()

    def write_bytes(self, content: bytes) -> None:
        """Replace the file in one step, so that a reader sees the old content or the new."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_name(f".{self.name}.{uuid.uuid4().hex}")
        draft.write_bytes(content)
        draft.replace(self._path)

    def read_json(self) -> Any:
        return json.loads(self.read_bytes())

    def write_json(self, value: Any) -> None:
        self.write_bytes(json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")

    def copy_to(self, target: Location) -> None:
        """Copy one file, without holding it in memory."""
        target._path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self._path, target._path)
