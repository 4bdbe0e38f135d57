"""The lists in PostgreSQL, all replaced in one transaction.

The old rows are deleted and the new ones copied in. Renaming a fresh table into place would load faster, but it waits
for readers and makes them wait, and it loses grants and views. Rows stream from the run's files in bounded batches, so
executors need neither the password nor a route to the database, and a job that dies leaves nothing behind.
"""

from __future__ import annotations

import io
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from psycopg import errors
from psycopg.sql import SQL, Composed, Identifier, Literal

from cclp_spark.common.errors import InputError
from cclp_spark.runs.destinations.destination import lists_of, note_of, require_list
from cclp_spark.runs.destinations.postgres_connection import Connection, PostgresAddress
from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.storage import Location

_TYPES = {"int32": "integer", "int64": "bigint", "float": "real", "double": "double precision", "bool": "boolean"}
_SETTING = "jdbc.tables"
_ONE_WRITER = "SELECT pg_advisory_xact_lock(hashtext('cclp'))"
# Where a name leads, or would once the table is made.
_PLACE = """
SELECT coalesce(n.nspname, %(schema)s::name, current_schema()), %(name)s::name
FROM (SELECT to_regclass(%(quoted)s) AS oid) found
LEFT JOIN pg_class c ON c.oid = found.oid LEFT JOIN pg_namespace n ON n.oid = c.relnamespace
"""
_STATE = """
SELECT c.oid, c.relkind, pg_get_userbyid(c.relowner), pg_has_role(c.relowner, 'USAGE'),
    obj_description(c.oid, 'pg_class'),
    ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
    EXISTS(SELECT FROM pg_index WHERE indrelid = c.oid AND (indisprimary OR indisreplident))
FROM pg_class c WHERE c.oid = to_regclass(%s)
"""


@dataclass(frozen=True)
class PostgresDestination:
    address: PostgresAddress
    tables: Mapping[str, str]
    name = "jdbc"

    def check(self) -> None:
        with self.address.connect() as database, self.address.transaction(database):
            if database.execute("SHOW transaction_read_only").fetchall() == [("on",)]:
                raise InputError("publish.jdbc.url names a database that is read-only.", "Name the primary server.")
            _targets(database, self.tables)

    def deliver(self, run: StoredRun) -> None:
        lists = lists_of(run, self.tables)
        try:
            with self.address.connect() as database:
                self._load(database, lists, {name: ListFiles.of(run.lists[name]) for name in lists}, note_of(run))
        except errors.LockNotAvailable:
            cause = f"Another session held a lock on {' or '.join(lists.values())} for longer than lock_timeout."
            raise TimeoutError(f"{cause} Find it in pg_locks, or raise the role's lock_timeout.") from None

    def _load(self, database: Connection, lists: dict[str, str], files: dict[str, ListFiles], note: str) -> None:
        for name, table in lists.items():
            with self.address.transaction(database):  # its own, since readers wait until a change of shape is committed
                database.execute(_ONE_WRITER)
                _reshape(database, _target(database, table), files[name])
        with self.address.transaction(database):
            database.execute(_ONE_WRITER)
            targets = _targets(database, lists)
            if not all(_holds(database, target, files[name], note) for name, target in targets.items()):
                for name, target in targets.items():
                    _replace_rows(database, target, files[name], note)


@dataclass(frozen=True)
class ListFiles:
    files: list[Location]
    columns: dict[str, str]
    """With PostgreSQL's types."""

    @staticmethod
    def of(folder: Location) -> ListFiles:
        files = folder.data_files(".parquet")
        with files[0].open() as stream:
            return ListFiles(
                files, {field.name: _TYPES.get(str(field.type), "text") for field in pq.read_schema(stream)}
            )

    @property
    def key(self) -> str:
        return next(iter(self.columns))

    def count(self) -> int:
        return sum(file.metadata.num_rows for file in self._opened())

    def as_csv(self) -> Iterator[bytes]:
        """A NUL in a title can reach a reason, and PostgreSQL's text cannot hold one. Ids are never changed."""
        prose = {name for name, kind in self.columns.items() if kind == "text"} - {self.key, "candidate"}
        for batch in (batch for file in self._opened() for batch in file.iter_batches(use_threads=False)):
            columns = {
                name: pc.replace_substring(values, "\0", " ") if name in prose else values
                for name, values in zip(self.columns, batch.columns, strict=True)
            }
            text = io.BytesIO()
            pyarrow.csv.write_csv(pa.table(columns), text, pyarrow.csv.WriteOptions(include_header=False))
            yield text.getvalue()

    def _opened(self) -> Iterator[pq.ParquetFile]:
        for file in self.files:
            with file.open() as stream:
                yield pq.ParquetFile(stream, pre_buffer=False)


@dataclass(frozen=True)
class PostgresTable:
    """As the database has it now. One that is yet to be made has no `oid`."""

    name: Identifier
    oid: int | None = None
    note: str | None = None
    columns: tuple[str, ...] = ()
    lacks_key: bool = False

    @property
    def shown(self) -> str:
        return self.name.as_string().replace('"', "")


def _targets(database: Connection, tables: Mapping[str, str]) -> dict[str, PostgresTable]:
    targets = {name: _target(database, table) for name, table in tables.items()}
    names = [target.shown for target in targets.values()]
    if shared := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two lists have the same table, {shared[0]}.", f"Give each its own in publish.{_SETTING}.")
    return targets


def _target(database: Connection, table: str) -> PostgresTable:
    """Raises unless this role may replace the table's rows, or make it. Waits for no lock on it."""
    schema, _, name = table.rpartition(".")
    place = {"schema": schema or None, "name": name, "quoted": Identifier(*table.split(".")).as_string()}
    try:
        ((schema, name),) = database.execute(_PLACE, place)
    except errors.InsufficientPrivilege:
        raise InputError(f"The role may not use the schema {schema}.", "Grant it USAGE on that schema.") from None
    if schema is None:
        cause = f"There is no schema for the table {table}: the role can use none of those on its search path."
        raise InputError(cause, "Create the schema and grant USAGE on it, or correct currentSchema in the URL.")
    new = PostgresTable(Identifier(schema, name))
    if (state := database.execute(_STATE, [new.name.as_string()]).fetchone()) is None:
        _require_room(database, schema)
        return new
    oid, kind, owner, is_ours, note, columns, has_key = state
    if kind not in "rp":
        raise InputError(f"{new.shown} is a view, or something else than a table.", f"Change publish.{_SETTING}.")
    require_list(new.shown, columns, _SETTING)
    if not is_ours:
        cure = f"Publish as {owner}, or hand it over with ALTER TABLE {new.name.as_string()} OWNER TO the role."
        raise InputError(f"{new.shown} belongs to {owner}, and the role must own it.", cure)
    # Which keys a partitioned table can have depends on its partitions, so that is left to its maker.
    return PostgresTable(new.name, oid, note, tuple(columns), lacks_key=kind == "r" and not has_key)


def _require_room(database: Connection, schema: str) -> None:
    query = "SELECT has_schema_privilege(oid, 'CREATE') FROM pg_namespace WHERE nspname = %s"
    if (allowed := database.execute(query, [schema]).fetchone()) is None:
        raise InputError(f"The database has no schema {schema}.", f"Create it, or correct publish.{_SETTING}.")
    if not allowed[0]:
        raise InputError(f"The role may not create tables in the schema {schema}.", "Grant it CREATE on that schema.")


def _reshape(database: Connection, table: PostgresTable, rows: ListFiles) -> None:
    """Give an existing table the list's new columns, and a key, without which a replicated table cannot lose rows."""
    if table.oid is None:
        return
    require_list(table.shown, table.columns, _SETTING, rows.key)
    added = {name: kind for name, kind in rows.columns.items() if name not in table.columns}
    changes = [SQL("ADD {} {}").format(Identifier(name), SQL(kind)) for name, kind in added.items()]
    if not changes and not table.lacks_key:
        return
    # This wait holds up no reader, and is long enough to make autovacuum give way.
    database.execute(SQL("LOCK TABLE {} IN SHARE UPDATE EXCLUSIVE MODE").format(table.name))
    try:
        if table.lacks_key:  # readers go on while an index is built, but not while a key is
            index = Identifier(f"cclp_{table.oid}_pkey")
            database.execute(
                SQL("CREATE UNIQUE INDEX {} ON {} ({}, rank)").format(index, table.name, Identifier(rows.key))
            )
            changes.append(SQL("ADD PRIMARY KEY USING INDEX {}").format(index))
        _between_readers(database, SQL("ALTER TABLE {} {}").format(table.name, SQL(", ").join(changes)))
    except errors.IntegrityError:
        cause = f"{table.shown} has no key, and its rows repeat or lack a {rows.key} and rank."
        raise InputError(cause, "Empty it, and it gets its key.") from None


def _between_readers(database: Connection, change: Composed) -> None:
    """New readers queue behind a change that waits for an old one. So wait only a moment, again and again."""
    ((patience,),) = database.execute("SELECT setting::int / 1000.0 FROM pg_settings WHERE name = 'lock_timeout'")
    deadline = time.monotonic() + float(patience)
    database.execute("SET LOCAL lock_timeout = '50ms'")
    while True:
        try:
            with database.transaction():
                database.execute(change)
            return
        except errors.LockNotAvailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def _holds(database: Connection, table: PostgresTable, rows: ListFiles, note: str) -> bool:
    """The comment outlives a TRUNCATE, so the rows are counted too."""
    count = SQL("SELECT count(*) FROM {}").format(table.name)
    return table.note == note and database.execute(count).fetchall() == [(rows.count(),)]


def _replace_rows(database: Connection, table: PostgresTable, rows: ListFiles, note: str) -> None:
    target, key = table.name, Identifier(rows.key)
    if table.oid is None:
        declared = [SQL("{} {}").format(Identifier(name), SQL(kind)) for name, kind in rows.columns.items()]
        database.execute(SQL("CREATE TABLE {} ({})").format(target, SQL(", ").join(declared)))
    else:
        database.execute(SQL("DELETE FROM {}").format(target))  # TRUNCATE would show an older snapshot an empty table
    names = SQL(", ").join(map(Identifier, rows.columns))
    load = SQL("COPY {} ({}) FROM STDIN (FORMAT csv, FORCE_NOT_NULL ({}))").format(target, names, key)
    with database.cursor().copy(load) as copy:
        for text in rows.as_csv():
            copy.write(text)
    if table.oid is None:
        database.execute(SQL("ALTER TABLE {} ADD PRIMARY KEY ({}, rank)").format(target, key))
    database.execute(SQL("COMMENT ON TABLE {} IS {}").format(target, Literal(note)))
    database.execute(SQL("ANALYZE {}").format(target))
