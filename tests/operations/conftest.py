import uuid

import pytest

from cclp_spark.cli import main
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, write_shop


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


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    return write_shop(tmp_path_factory.mktemp("operations") / "shop")


@pytest.fixture(scope="session")
def published(spark, shop):
    """An output folder for each of the shop's two nights, made undisturbed in local mode. Copy before changing."""
    folders = {date: shop.parent / date for date in (YESTERDAY, TODAY)}
    for date, out in folders.items():
        assert main(["run", *night_arguments(shop, out, date)]) == 0
    return folders
