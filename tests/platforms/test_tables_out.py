"""publish.tables, on Delta and Iceberg. test_connect.py runs these again on a Connect session."""

import uuid

import pytest

from cclp_spark import InputError, PublishError
from cclp_spark.cli import main
from cclp_spark.runs import open_run
from cclp_spark.spark.lakehouse import provider_of
from cclp_spark.spark.tasks import sql_settings
from scripts.drill.shop import TODAY, YESTERDAY, as_flags, night_arguments, same_rows
from tests.platforms.made_up import lists_of_ten, publish


@pytest.fixture(params=["delta", "iceberg"])
def provider(request):
    return request.param


@pytest.fixture
def table(provider):
    return {"delta": "default", "iceberg": "ice.recs"}[provider] + f".t{uuid.uuid4().hex}"


@pytest.fixture
def run(shop, after_yesterday, table):
    def night(date, **more):
        settings = {"publish.tables.related": table} | more
        return main(["run", *night_arguments(shop, after_yesterday, date), *as_flags(settings)])

    return night


def commits(spark, provider, table):
    return spark.sql(f"DESCRIBE HISTORY {table}" if provider == "delta" else f"FROM {table}.history SELECT *").count()


def test_each_night_is_one_commit_and_rollback_restores_the_table(
    spark, run, provider, table, nights, finish_today, after_yesterday
):
    def holds(date, count):
        rows = spark.table(table).toPandas()
        return same_rows(rows, nights[date].tables["related"]) and commits(spark, provider, table) == count

    assert run(YESTERDAY) == 0
    assert provider_of(spark, table) == provider
    assert holds(YESTERDAY, 1)
    finish_today()
    for _ in ("once", "and a repeat"):
        assert run(TODAY) == 0
        assert holds(TODAY, 2)
    assert main(["rollback", str(after_yesterday)]) == 0
    assert holds(YESTERDAY, 3)
    assert run(TODAY) == 0
    assert holds(YESTERDAY, 3)
    spark.sql(f"DROP TABLE {table}")
    assert main(["rollback", str(after_yesterday), "--to", nights[TODAY].manifest["id"]]) == 4


def test_a_table_keeps_its_properties_and_comments_when_the_columns_change(spark, provider, table, tmp_path):
    columns = "`group` string COMMENT 'the aisle', candidate string, rank bigint, source string"
    spark.sql(f"CREATE TABLE {table} ({columns}) USING {provider} COMMENT 'for the shop' TBLPROPERTIES (team = 'web')")
    rows = lists_of_ten("a", key="group").assign(score=0.5)
    publish(tmp_path, rows, {"publish.tables.related": table}, spark)
    found = spark.table(table).toPandas()
    assert same_rows(found[list(rows)], rows) and found.source.isna().all()
    described = str(spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect())
    assert all(kept in described for kept in ("the aisle", "for the shop", "team=web"))
    with pytest.raises(PublishError, match="another kind of list"):
        publish(tmp_path, lists_of_ten("b"), {"publish.tables.related": table}, spark)


def test_no_old_partition_stays_in_a_session_that_overwrites_dynamically(spark, provider, table, tmp_path):
    old = "SELECT 'gone' AS item, 'b' AS candidate, 11 AS rank"
    spark.sql(f"CREATE TABLE {table} USING {provider} PARTITIONED BY (item) AS {old}")
    with sql_settings(spark, {"spark.sql.sources.partitionOverwriteMode": "dynamic"}):
        publish(tmp_path, lists_of_ten("a"), {"publish.tables.related": table}, spark)
    assert same_rows(spark.table(table).select("item", "candidate", "rank").toPandas(), lists_of_ten("a"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [("item int, price int", "something other than a list"), ("item int, candidate int, rank int", "ids are strings")],
)
def test_a_table_of_other_rows_is_refused_before_any_work(spark, provider, table, tmp_path, columns, message):
    spark.sql(f"CREATE TABLE {table} ({columns}) USING {provider}")
    with pytest.raises(InputError, match=message):
        publish(tmp_path, lists_of_ten("a"), {"publish.tables.related": table}, spark)


@pytest.mark.parametrize("name", ["gone.links", "spark_catalog.gone.links", "no_catalog.gone.links"])
def test_a_missing_schema_is_refused_before_any_work(spark, tmp_path, name):
    with pytest.raises(InputError, match="has no schema"):
        publish(tmp_path, lists_of_ten("a"), {"publish.tables.links": name}, spark)


@pytest.mark.parametrize("provider", ["delta"])
def test_a_table_that_fails_is_named_and_a_retry_completes_it(spark, table, tmp_path):
    schema, rows = table.partition(".")[2], lists_of_ten("a")
    tables = {"related": table, "links": f"{schema}.links", "similar": f"delta.`{tmp_path}/by.path`"}
    spark.sql(f"CREATE SCHEMA {schema}")
    with pytest.raises(PublishError):
        publish(tmp_path, rows, {"publish.tables": tables}, spark, lambda _: spark.sql(f"DROP SCHEMA {schema}"))
    found = open_run(str(tmp_path)).manifest.destinations
    assert [found[f"tables.{name}"].status for name in tables] == ["published", "failed", "published"]
    spark.sql(f"CREATE SCHEMA {schema}")
    publish(tmp_path, rows, {"publish.tables": tables}, spark)
    assert all(same_rows(spark.table(name).toPandas(), rows) for name in tables.values())
    assert commits(spark, "delta", table) == 1
