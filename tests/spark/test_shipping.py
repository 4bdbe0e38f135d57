"""Where tasks keep a store, and what a Connect client can reach. tests/platforms/test_long_lived.py has real nights."""

import sys
from types import SimpleNamespace

import pytest

from cclp_spark.spark import connect, shipping
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks


def test_on_kubernetes_the_store_lies_in_sparks_local_folders(spark):
    def folders(_):
        import os
        from unittest.mock import patch

        with patch.dict(os.environ, SPARK_EXECUTOR_POD_IP="127.0.0.1"):
            return shipping.scratch_folder()

    (folder,) = run_tasks(spark, folders, [0])
    assert folder.name.startswith("blockmgr-") and folder.is_dir()


def test_a_night_that_is_under_way_keeps_its_files_however_many_others_run(spark, mounted, monkeypatch):
    monkeypatch.setattr(shipping, "_shipments", {})
    (file := Location.of(mounted) / "under-way.npz").write_bytes(b"arrays")

    def nights(count):
        for _ in range(count):
            with shipping.one_night(spark):
                pass
        return shipping.is_shipped(spark, file.parent), shipping.fetched(file.name).exists()

    with shipping.one_night(spark):
        shipping.ship(spark, [file])
        assert nights(3) == (True, True)
    assert [nights(1), nights(1)] == [(True, True), (False, False)]


@pytest.fixture
def dataproc(monkeypatch):
    """A platform's subclass of the Connect session, as another thread than its maker sees it."""
    members = {"__module__": "pyspark.sql.connect.session", "_default_session": None, "getActiveSession": lambda: None}
    base = type("SparkSession", (), members)
    subclass = type("DataprocSparkSession", (base,), {"__module__": "google.cloud.dataproc_spark_connect.session"})
    monkeypatch.setitem(sys.modules, base.__module__, SimpleNamespace(SparkSession=base))
    subclass._default_session = subclass()
    return subclass._default_session


def test_a_connect_client_gives_arrow_the_container_of_an_azure_path(dataproc):
    entry = Location.of("abfss://lake@shop.dfs.core.windows.net/cclp/latest.json")._entry()  # which asks Azure nothing
    assert (entry.system.type_name, entry.path) == ("abfs", "lake/cclp/latest.json")


def test_a_subclass_of_the_connect_session_is_recognised(dataproc):
    assert connect.is_connect(dataproc) and connect.connect_is_active()
