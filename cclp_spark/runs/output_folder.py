"""The folder that `--out` names.

    latest.json       names the published run, for readers; the manifests say the same
    destinations.json the catalog tables and database that follow it, if any
    runs/<id>/        one attempt's output; finished once it has a manifest
    stages/<key>/     the stages of the run with that key, until it is finished

Every attempt writes to folders of its own, so there are no locks to take or to go stale.
"""

from __future__ import annotations

import logging
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from cclp_spark.common.errors import InputError
from cclp_spark.runs.manifest import Status
from cclp_spark.runs.stored import LATEST, NewerFormatError, StoredRun, is_finished, read_versioned
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)

_RUN_ID = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{8}")
_KEY = re.compile(r"[0-9a-f]{32}")


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def start_time(run_folder: Location) -> float:
    return datetime.fromisoformat(run_folder.name.partition("-")[0]).timestamp()


@dataclass(frozen=True)
class OutputFolder:
    root: Location

    @staticmethod
    def of(path: str | None) -> OutputFolder:
        if not path:
            raise InputError("No output folder is given.", "Name one with --out DIR.")
        root = Location.of(path)
        if awkward := re.search(r"[*?\[\]{}\\]", root.uri):
            raise InputError(
                f"The output folder {root.shown} has {awkward[0]} in its path, which Spark would read as a pattern.",
                "Choose another folder with --out.",
            )
        if root.local_path and root.local_path.is_file():
            raise InputError(f"{root.shown} is a file.", "Name a folder with --out.")
        return OutputFolder(root)

    def new_run_folder(self) -> Location:
        return self.root / "runs" / f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(4)}"

    def stage_folder(self, key: str) -> Location:
        return self.root / "stages" / key

    def run_folders(self) -> list[Location]:
        """The folders of all attempts, finished or not. Others' folders, such as a renamed run, are left out."""
        return self._matching("runs", _RUN_ID)

    def stage_folders(self) -> list[Location]:
        return self._matching("stages", _KEY)

    def finished(self) -> list[StoredRun]:
        """The runs with a manifest that this release can read, oldest first."""
        runs = []
        for folder in self.run_folders():
            with suppress(FileNotFoundError, InputError):
                runs.append(StoredRun.read(folder))
        return sorted(runs, key=lambda run: (run.manifest.finished, run.id))

    def find(self, key: str) -> StoredRun | None:
        """A whole run of the same input and settings: the published one if it is such, else the last.

        A held run that was kept close to another than the published one will not do.
        """
        published = self.published_id()
        same = [run for run in reversed(self.finished()) if (run.manifest.input_key or run.manifest.key) == key]
        same = [
            run
            for run in same
            if run.manifest.publication.status is not Status.HELD or run.manifest.steadied_by in (None, published)
        ]
        same.sort(key=lambda run: run.id != published)
        return next((run for run in same if not run.damaged_files()), None)

    def pointed_id(self) -> str | None:
        """The run that `latest.json` names."""
        try:
            return str(read_versioned(self.root / LATEST).get("run")).removeprefix("runs/")
        except NewerFormatError:
            raise
        except (FileNotFoundError, InputError):
            return None

    def published(self) -> StoredRun | None:
        """The run that `latest.json` names or, if either is lost, the last that the manifests say was accepted."""
        if pointed := self.pointed_id():
            try:
                return StoredRun.read(self.root / "runs" / pointed)
            except NewerFormatError:
                raise
            except (FileNotFoundError, InputError):
                log.debug("%s names %s, which is missing or damaged", LATEST, pointed)
        accepted = [run for run in self.finished() if run.manifest.publication.status is Status.ACCEPTED]
        return max(accepted, key=lambda run: run.order, default=None)

    def published_id(self) -> str | None:
        published = self.published()
        return published.id if published else None

    def _matching(self, name: str, pattern: re.Pattern[str]) -> list[Location]:
        return [self.root / name / child for child in (self.root / name).children() if pattern.fullmatch(child)]


def open_run(path: str | Location) -> StoredRun:
    """Open the run published in an output folder, or the run in `path` itself, and check that it is whole."""
    folder = path if isinstance(path, Location) else Location.of(path)
    run = StoredRun.read(folder) if is_finished(folder) else OutputFolder(folder).published()
    if run is None:
        raise InputError(
            f"{folder.shown} holds no published or finished run.",
            "Name the folder that `cclp run` was given as --out, or one below its runs/. `cclp runs DIR` lists them.",
        )
    run.check_whole()
    return run
