import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, AWS_EC2_METADATA_DISABLED="true")


@pytest.fixture(scope="session", autouse=True)
def spark_conf_dir(tmp_path_factory):
    """Every Spark that the tests start, here or in another process, fetches jars from Maven Central alone."""
    folder = tmp_path_factory.mktemp("spark-conf")
    (folder / "spark-defaults.conf").write_text(f"spark.jars.ivySettings {ROOT / 'tests' / 'ivysettings.xml'}\n")
    os.environ["SPARK_CONF_DIR"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def spark(spark_conf_dir):
    """One session for all tests, set up as `cclp` sets up its own for small input."""
    from pyspark.sql import SparkSession

    from cclp_spark.session.properties import GRAPHFRAMES, local_properties, session_defaults

    properties = session_defaults("local[2]") | local_properties(small=True)
    properties |= {"spark.driver.memory": "2g", "spark.jars.packages": GRAPHFRAMES}
    session = SparkSession.builder.master("local[2]").config(map=properties).getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def real_data():
    if "CCLP_DATA" not in os.environ:
        pytest.skip("set CCLP_DATA to the folder of public data sets")
    return Path(os.environ["CCLP_DATA"]).absolute()
