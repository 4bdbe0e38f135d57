import uuid

import pytest


@pytest.fixture
def mounted(spark, tmp_path):
    """The URI of an empty folder that Python cannot open by itself: a ViewFS mount."""
    table, target = uuid.uuid4().hex, tmp_path / "mounted"
    target.mkdir()
    spark.sparkContext._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.t{table}.link./data", target.as_uri())
    return f"viewfs://t{table}/data"


@pytest.fixture
def mounted_as_default(spark, mounted):
    configuration = spark.sparkContext._jsc.hadoopConfiguration()
    before = configuration.get("fs.defaultFS")
    configuration.set("fs.defaultFS", mounted.removesuffix("data"))
    yield mounted
    configuration.set("fs.defaultFS", before)
