"""Delta and Iceberg tables: which of them a name is, and what it holds now."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

COMMIT_NOTE = {"delta": "userMetadata", "iceberg": "snapshot-property.cclp"}
"""For each format, the writer's option that leaves a note in the commit."""
SET_UP = {
    "delta": "Spark needs Delta's jar, extension and catalog: see Tables in docs/cluster.md.",
    "iceberg": "Spark needs Iceberg's runtime jar: see Tables in docs/cluster.md.",
}


@dataclass(frozen=True)
class Commit:
    snapshot: int
    """Delta's version, or Iceberg's snapshot id."""
    note: str | None


@dataclass(frozen=True)
class DeltaTable:
    spark: SparkSession
    name: str
    """In the catalog, or delta.`PATH`."""
    format = "delta"

    def last_commit(self) -> Commit | None:
        last = self.spark.sql(f"DESCRIBE HISTORY {self.name} LIMIT 1").collect()[0]
        return Commit(last["version"], last["userMetadata"])

    def identity(self) -> str:
        """A table that is dropped and made again counts its versions from 0 again."""
        return str(self.spark.sql(f"DESCRIBE DETAIL {self.name}").collect()[0]["id"])

    def partition_columns(self) -> list[str]:
        return list(self.spark.sql(f"DESCRIBE DETAIL {self.name}").collect()[0]["partitionColumns"])

    def read(self, snapshot: int) -> DataFrame:
        return self.spark.sql(f"SELECT * FROM {self.name} VERSION AS OF {snapshot}")


@dataclass(frozen=True)
class IcebergTable:
    spark: SparkSession
    name: str
    by_path: bool = False
    format = "iceberg"

    def last_commit(self) -> Commit | None:
        """None if nothing was ever written."""
        if not self.by_path:
            self.spark.catalog.refreshTable(self.name)  # catalogs cache
        head = self._metadata("refs").where("name = 'main'").select("snapshot_id")
        found = head.join(self._metadata("snapshots"), "snapshot_id", "inner").collect()
        return Commit(found[0]["snapshot_id"], found[0]["summary"].get("cclp")) if found else None

    def identity(self) -> str:
        """Snapshot ids are random, and so tell tables apart too."""
        return self.name

    def partition_columns(self) -> list[str]:
        partitions = self._metadata("partitions")
        names = partitions.select("partition.*").columns if "partition" in partitions.columns else []
        columns = self._metadata("").columns
        return [name for name in names if name in columns]

    def read(self, snapshot: int) -> DataFrame:
        if self.by_path:
            return self._metadata(f"snapshot_id_{snapshot}")
        return self.spark.sql(f"SELECT * FROM {self.name} VERSION AS OF {snapshot}")

    def _metadata(self, table: str) -> DataFrame:
        if self.by_path:
            return self.spark.read.format("iceberg").load(f"{self.name}#{table}" if table else self.name)
        return self.spark.table(f"{self.name}.{table}" if table else self.name)


LakeTable = DeltaTable | IcebergTable


def provider_of(spark: SparkSession, name: str) -> str | None:
    """A catalog table's format, in lower case: empty for a view, and None if there is no such table."""
    with suppress(AnalysisException):
        rows = spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()
        facts = {row["col_name"]: str(row["data_type"]).lower() for row in rows}
        return "" if "view" in facts.get("Type", "") else facts.get("Provider", "")  # a materialized one has a format
    return None


def lake_table(spark: SparkSession, name: str, provider: str | None) -> LakeTable | None:
    if provider == "delta":
        return DeltaTable(spark, name)
    return IcebergTable(spark, name) if provider == "iceberg" else None
