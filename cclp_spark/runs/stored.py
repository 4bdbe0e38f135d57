"""A finished run, as readers find it. Needs no JVM when it is on this machine."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from cclp_spark.common.errors import InputError
from cclp_spark.lists.names import LINKS, folder_of
from cclp_spark.runs.manifest import Manifest
from cclp_spark.spark.storage import Location
from cclp_spark.store.state import open_state
from cclp_spark.store.tables import GraphStore

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from cclp_spark.ranking.model import Models

FORMAT_VERSION = 1
LATEST = "latest.json"
MANIFEST = "manifest.json"
SPARE_MANIFEST = "manifest.spare.json"
"""There while the manifest is being replaced, which some stores do by deleting it first."""
STATE = "state"
KEPT, USERS = "state/kept", "state/users"
VARIANTS = "variants"


class NewerFormatError(InputError):
    """A stored file that only a later release can read."""


def read_versioned(file: Location) -> dict[str, Any]:
    """Read one of the job's own JSON files."""
    try:
        content = file.read_json()
        newer = content["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise _damaged(file) from None
    if newer:
        raise NewerFormatError(
            f"{file.shown} has format version {content['format_version']}; this release reads up to {FORMAT_VERSION}.",
            "Upgrade cclp-spark.",
        )
    return content


def is_finished(folder: Location) -> bool:
    return (folder / MANIFEST).exists() or (folder / SPARE_MANIFEST).exists()


def _damaged(file: Location) -> InputError:
    return InputError(f"{file.shown} is damaged, or was not written by cclp.", "Run the job again.")


@dataclass(frozen=True)
class StoredRun:
    folder: Location
    manifest: Manifest

    @staticmethod
    def read(folder: Location) -> StoredRun:
        try:
            content = read_versioned(folder / MANIFEST)
        except FileNotFoundError:
            content = read_versioned(folder / SPARE_MANIFEST)
        try:
            return StoredRun(folder, Manifest.model_validate(content))
        except ValidationError:
            raise _damaged(folder / MANIFEST) from None

    def saved(self) -> StoredRun:
        if (self.folder / MANIFEST).exists():
            (self.folder / SPARE_MANIFEST).write_json(self.manifest.to_json())
        (self.folder / MANIFEST).write_json(self.manifest.to_json())
        if (self.folder / SPARE_MANIFEST).exists():
            (self.folder / SPARE_MANIFEST).delete()
        return self

    @property
    def id(self) -> str:
        return self.manifest.id

    @property
    def order(self) -> tuple[str, int, str]:
        """Of the accepted runs, the last in this order is published."""
        publication = self.manifest.publication
        return publication.day, publication.sequence, self.id

    @cached_property
    def models(self) -> Models:
        from cclp_spark.ranking.model import MODEL, models_from_json  # slow to import

        return models_from_json((self.folder / MODEL).read_json(), self.store.dimensions.kinds)

    @cached_property
    def store(self) -> GraphStore:
        return open_state(self.folder / STATE)

    @property
    def lists(self) -> dict[str, Location]:
        """The folder of each list's table."""
        return {name: self.folder / folder_of(name) for name in self.manifest.validations}

    @property
    def fallback(self) -> str | None:
        """The list for an id that no other knows: what is popular overall."""
        settings = {name: self.manifest.rules_of(name).own for name in self.lists}
        return next((name for name, own in settings.items() if own.goal == "popular" and not own.by), None)

    def list_folder(self, name: str) -> Location:
        if name not in self.lists:
            raise InputError(f"The run has no list called {name}.", f"Its lists are {', '.join(self.lists)}.")
        return self.lists[name]

    def variants(self, spark: SparkSession) -> DataFrame | None:
        """item, parent"""
        folder = self.folder / VARIANTS
        return spark.read.schema("item string, parent string").parquet(str(folder)) if folder.exists() else None

    def require_served(self, name: str) -> None:
        if name not in (served := [own for own in self.lists if own != LINKS]):
            raise InputError(f"The run has no served list called {name}.", f"Name one of {', '.join(served)}.")

    def damaged_files(self) -> list[str]:
        """The files that the manifest lists and that are now missing or of another size."""
        found = self.folder.files()
        return [name for name, size in self.manifest.files.items() if found.get(name) != size]

    def check_whole(self) -> None:
        if damaged := self.damaged_files():
            raise InputError(
                f"The run in {self.folder.shown} is not whole: {len(damaged)} of its files are missing or changed, "
                f"such as {damaged[0]}.",
                "Copy it again, run the job again, or go back to an earlier run with `cclp rollback`.",
            )

    @contextmanager
    def local_copy(self) -> Iterator[StoredRun]:
        """This run on the local disk, for readers that do not use Spark. A copy leaves out the tables they ignore."""
        if self.folder.local_path:
            yield self
            return
        with tempfile.TemporaryDirectory(prefix="cclp-run-") as scratch:
            copy = Location.local(scratch)
            for name in self.folder.files():
                if not name.startswith(("graph/", "rejected/", KEPT)):
                    (self.folder / name).copy_to(copy / name)
            yield StoredRun(copy, self.manifest)
