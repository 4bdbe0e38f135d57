import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, AWS_EC2_METADATA_DISABLED="true")


@pytest.fixture(scope="session")
def spark():
    from pyspark.sql import SparkSession

    properties = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.ansi.enabled": "false",
        "spark.jars.packages": "io.graphframes:graphframes-spark3_2.12:0.11.0",
        "spark.jars.ivySettings": str(ROOT / "tests" / "ivysettings.xml"),
    }
    session = SparkSession.builder.master("local[2]").config(map=properties).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def real_data():
    if "CCLP_DATA" not in os.environ:
        pytest.skip("set CCLP_DATA to the folder of public data sets")
    return Path(os.environ["CCLP_DATA"]).absolute()
