"""A list as a Delta or Iceberg table, whose rows are replaced in one commit."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType

from cclp_spark.common.errors import InputError
from cclp_spark.runs.destinations.destination import KEYS, lists_of, note_of, require_list
from cclp_spark.runs.settings import NAME_PART
from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.lakehouse import COMMIT_NOTE, SET_UP, lake_table, provider_of
from cclp_spark.spark.tasks import sql_settings

_MAKES_ITS_OWN_SCHEMAS = re.compile("hadoop|jdbc", re.IGNORECASE)


@dataclass(frozen=True)
class CatalogDestination:
    spark: SparkSession
    list_name: str
    table: str
    may_create: bool

    @property
    def name(self) -> str:
        return f"tables.{self.list_name}"

    def check(self) -> None:
        try:
            if self._existing_format() is None:
                self._require_room()
        except SPARK_ERRORS as error:
            if "Cannot find catalog plugin" in str(error):
                raise InputError(f"Spark lacks the catalog of {self.table}.", SET_UP[self._new_format()]) from None
            raise

    def deliver(self, run: StoredRun) -> None:
        if not lists_of(run, {self.list_name: self.table}):
            return
        existing = lake_table(self.spark, self.table, self._existing_format())
        if existing is None and not self.may_create:
            raise InputError(
                f"This Spark finds no table {self.table}.", "Give it the nightly job's catalog properties."
            )
        if existing and (commit := existing.last_commit()) and commit.note == note_of(run):
            return
        rows = self.spark.read.parquet(str(run.lists[self.list_name]))
        if existing:
            writer = self._fitted(rows).writeTo(self.table).option(COMMIT_NOTE[existing.format], note_of(run))
            # In a session's dynamic mode, Delta would keep the partitions that have no rows tonight.
            writer.option("partitionOverwriteMode", "static").overwrite(F.lit(True))
            return
        provider = self._new_format()
        # When it creates a table, Delta takes the note only from the session.
        with sql_settings(self.spark, {"spark.databricks.delta.commitInfo.userMetadata": note_of(run)}):
            rows.writeTo(self.table).option(COMMIT_NOTE[provider], note_of(run)).using(provider).create()

    def _fitted(self, rows: DataFrame) -> DataFrame:
        """The table gains the list's new columns, and its others stay null. Replacing it would wipe its properties."""
        stored = {field.name: field.dataType for field in self.spark.table(self.table).schema}
        require_list(self.table, stored, self.name, rows.columns[0])
        if added := [f"`{name}` {kind}" for name, kind in rows.dtypes if name not in stored]:
            self.spark.sql(f"ALTER TABLE {self.table} ADD COLUMNS ({', '.join(added)})").collect()
        nulls = {name: F.lit(None) for name in stored if name not in rows.columns}
        numbers = {field.name: rows[field.name] for field in rows.schema if isinstance(field.dataType, NumericType)}
        return rows.withColumns({n: value.cast(stored[n]) for n, value in (nulls | numbers).items() if n in stored})

    def _existing_format(self) -> str | None:
        if (provider := provider_of(self.spark, self.table)) is None:
            return None
        cure = f"Name a new table in publish.{self.name}."
        if provider not in COMMIT_NOTE:
            kind = f"a {provider} table" if provider else "a view"
            raise InputError(f"{self.table} is {kind}. Only Delta and Iceberg replace a table in one commit.", cure)
        columns = dict(self.spark.table(self.table).dtypes)
        require_list(self.table, columns, self.name)
        for name in (next(key for key in columns if key in KEYS), "candidate"):
            if columns[name] != "string":
                raise InputError(f"{self.table} keeps {name} as {columns[name]}, but ids are strings.", cure)
        return provider

    def _require_room(self) -> None:
        """Whether the table could be made, as far as Spark tells without making it."""
        *above, _ = self._parts
        if self._new_format() == "delta":
            with suppress(AnalysisException):  # as there is no such table yet
                try:
                    self.spark.sql(f"DESCRIBE HISTORY {self.table} LIMIT 1").collect()
                except ParseException:
                    raise InputError(f"Spark is not set up to write {self.table}.", SET_UP["delta"]) from None
            if [part.lower() for part in above] == ["delta"]:  # a path
                return
        elif _MAKES_ITS_OWN_SCHEMAS.search(self._catalog_property(".type") + self._catalog_property(".catalog-impl")):
            return
        if above and not self.spark.catalog.databaseExists(schema := ".".join(above)):
            raise InputError(f"The catalog has no schema {schema}.", f"Create it, or correct publish.{self.name}.")

    def _new_format(self) -> str:
        """Iceberg in one of Iceberg's catalogs, and otherwise Delta."""
        return "iceberg" if "iceberg" in self._catalog_property() else "delta"

    def _catalog_property(self, suffix: str = "") -> str:
        for catalog in (*self._parts[:-1][:1], self.spark.catalog.currentCatalog()):
            if self.spark.conf.get(plugin := f"spark.sql.catalog.{catalog.strip('`')}", None):
                return self.spark.conf.get(plugin + suffix, None) or ""
        return ""

    @property
    def _parts(self) -> list[str]:
        return re.findall(NAME_PART, self.table)
