"""Delta and Iceberg tables as input. test_connect.py runs these again on a Connect session."""

import logging
import uuid
from types import SimpleNamespace

import pytest
from pyspark.errors import AnalysisException

from cclp_spark import InputError
from cclp_spark.cli import main
from cclp_spark.inputs.lakehouse import at_last_snapshots
from cclp_spark.inputs.reading import input_fingerprint, read_inputs
from cclp_spark.settings import load_settings
from cclp_spark.spark.storage import Location
from scripts.drill.shop import TODAY, VIEWS, night_arguments, read_served


@pytest.fixture(params=["delta", "iceberg"])
def table(request, spark, shop):
    """The shop's views by day, and as many again that were deleted."""
    name = {"delta": "default", "iceberg": "ice.shop"}[request.param] + f".t{uuid.uuid4().hex}"
    views = f"SELECT *, date(timestamp_seconds(timestamp)) AS date FROM parquet.`{shop}/views.parquet`"
    bots = f"SELECT 'bot' || user, item, timestamp, date FROM ({views})"
    create = f"CREATE TABLE {name} USING {request.param} PARTITIONED BY (date) AS {views} UNION ALL {bots}"
    spark.sql(create)
    spark.sql(f"DELETE FROM {name} WHERE user LIKE 'bot%'")
    root = {row[0]: row[1] for row in spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()}["Location"]
    return SimpleNamespace(name=name, root=root, format=request.param, create=create)


def rows(spark, settings, tmp_path):
    return read_inputs(spark, settings, Location.of(tmp_path)).statistics["rows"]


def pinned(spark, path, **more):
    return at_last_snapshots(spark, load_settings(None, {"ratings.path": path} | more))


def test_live_rows_are_read_at_one_snapshot_and_parts_are_refused(spark, table, tmp_path):
    before = [pinned(spark, path, **{"window.as_of": TODAY}) for path in (table.root, f"table:{table.name}")]
    fingerprints = [input_fingerprint(spark, settings) for settings in before]
    spark.sql(f"DELETE FROM {table.name} WHERE item = 'i0'")
    for settings, fingerprint in zip(before, fingerprints, strict=True):
        assert rows(spark, settings, tmp_path) == VIEWS
        assert input_fingerprint(spark, settings) == fingerprint
        now = pinned(spark, settings.ratings.path)
        assert input_fingerprint(spark, now) not in (None, fingerprint)
        with pytest.raises(InputError, match="may have expired"):
            rows(spark, pinned(spark, settings.ratings.path, **{"ratings.snapshot": 99}), tmp_path)
    assert rows(spark, now, tmp_path) == spark.table(table.name).count() < VIEWS
    data = table.root + ("/data" if table.format == "iceberg" else "")
    for part in (f"{data}/date={TODAY}", f"{data}/*/*.parquet", f"{data}/*"):
        with pytest.raises(InputError, match="rows that were deleted"):
            rows(spark, pinned(spark, part), tmp_path)


def test_a_table_that_is_made_again_is_other_input(spark, table, tmp_path):
    first = input_fingerprint(spark, pinned(spark, f"table:{table.name}"))
    spark.sql(f"DROP TABLE {table.name}")
    with pytest.raises(InputError, match="the catalog cannot give"):
        rows(spark, pinned(spark, f"table:{table.name}"), tmp_path)
    spark.sql(table.create)
    spark.sql(f"DELETE FROM {table.name} WHERE user LIKE 'u%'")
    assert input_fingerprint(spark, pinned(spark, f"table:{table.name}")) != first


@pytest.mark.parametrize("table", ["iceberg"], indirect=True)
@pytest.mark.parametrize("hint", [b"1", None])
def test_a_stale_or_missing_version_hint_gives_the_newest_snapshot(spark, table, tmp_path, hint):
    file = Location.of(table.root) / "metadata/version-hint.text"
    assert file.read_bytes() == b"2"
    file.write_bytes(hint) if hint else file.delete()
    assert rows(spark, pinned(spark, table.root), tmp_path) == VIEWS


@pytest.mark.parametrize("table", ["delta"], indirect=True)
@pytest.mark.parametrize("refused", ["DESCRIBE HISTORY", "VERSION AS OF"])
def test_a_table_with_a_row_filter_and_a_view_are_read_unpinned(spark, table, tmp_path, monkeypatch, caplog, refused):
    """Only Databricks has row filters, so its refusal is played here."""

    def sql(query, real=spark.sql):
        if refused in query:
            raise AnalysisException(f"[ROW_LEVEL_SECURITY_FEATURE_NOT_SUPPORTED.TIME_TRAVEL] {table.name}")
        return real(query)

    spark.sql(f"CREATE VIEW {table.name}_view AS SELECT * FROM {table.name}")
    monkeypatch.setattr(spark, "sql", sql)
    caplog.set_level(logging.INFO, "cclp_spark")
    for name in (table.name, f"{table.name}_view"):
        settings = pinned(spark, f"table:{name}", **{"window.as_of": TODAY})
        assert f"{name} has no snapshot to pin" in caplog.text
        assert rows(spark, settings, tmp_path) == VIEWS
        assert (found := input_fingerprint(spark, settings)) is None or found != input_fingerprint(spark, settings)
    if refused == "VERSION AS OF":
        with pytest.raises(InputError, match="Leave out"):
            rows(spark, pinned(spark, f"table:{table.name}", **{"ratings.snapshot": 0}), tmp_path)


@pytest.mark.parametrize("table", ["delta"], indirect=True)
def test_a_path_can_be_left_to_the_catalog(spark, table, tmp_path):
    assert rows(spark, pinned(spark, f"table:delta.`{table.root}`", **{"window.as_of": TODAY}), tmp_path) == VIEWS


@pytest.mark.parametrize("table", ["iceberg"], indirect=True)
def test_a_run_on_a_table_resumes_and_records_its_snapshot(spark, table, shop, nights, tmp_path):
    words = ["run", *night_arguments(shop, tmp_path), "--ratings", f"table:{table.name}"]
    assert (main(words, until="graph"), main(words)) == (0, 0)
    served = read_served(tmp_path)
    assert served.equals(nights[TODAY])
    assert "graph" in served.manifest["reused_stages"]
    assert served.manifest["settings"]["ratings"]["snapshot"] == spark.table(f"{table.name}.refs").first().snapshot_id
