"""What every destination offers."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection, Mapping
from typing import Protocol

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import remember_secrets
from cclp_spark.runs.stored import StoredRun

log = logging.getLogger(__name__)

KEYS = ("item", "user", "group")
"""What a list's first column may be called. Readers look a list up by it."""


class Destination(Protocol):
    @property
    def name(self) -> str:
        """Its setting, which also names it in the manifest."""

    def check(self) -> None:
        """Try it, and change nothing. Raises `InputError` for what no retry would mend."""

    def deliver(self, run: StoredRun) -> None:
        """Give readers the lists of `run`, each of them whole."""


def require_list(table: str, columns: Collection[str], setting: str, key: str | None = None) -> None:
    """A table with other columns is someone else's, and is never replaced. `key` is the list's, once it is known."""
    cure = f"Name a new table in publish.{setting}."
    if not ({"candidate", "rank"} <= set(columns) and set(KEYS) & set(columns)):
        raise InputError(f"{table} holds something other than a list, which would be lost.", cure)
    if key and key not in columns:
        raise InputError(f"{table} has no column {key}, so it holds another kind of list, which would be lost.", cure)


def password_in(variable: str | None, setting: str) -> str | None:
    if variable is None:
        return None
    if variable not in os.environ:  # not repeated, since it may be the password itself
        cause = f"The environment variable that publish.{setting}.password_env names is not set."
        raise InputError(cause, "Set it for the driver, or leave the setting out.")
    remember_secrets([("password", os.environ[variable])])
    return os.environ[variable]


def note_of(run: StoredRun) -> str:
    """Stored with the rows, so that a destination itself tells which run it holds."""
    return f"cclp run {run.id}"


def lists_of(run: StoredRun, tables: Mapping[str, str]) -> dict[str, str]:
    """Those of `tables` whose list the run has. A rollback may go to a night before a list was added."""
    for name in tables.keys() - run.lists.keys():
        log.warning("Run %s has no list %s, so %s is left as it is", run.id, name, tables[name])
    return {name: table for name, table in tables.items() if name in run.lists}
