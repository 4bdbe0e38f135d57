"""A client with no Java, jars or Py4J, on a Connect server that has Delta and Iceberg."""

import os
import shutil

from scripts.drill.processes import LOOPBACK, follow, free_port
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, read_served
from scripts.platforms import installs
from scripts.platforms.servers import connect_server, lakehouse_properties
from tests.platforms.test_package import ACCESS_KEY, BUCKET, SECRET_KEY, download, s3, s3_properties, upload  # noqa: F401

ON_DATABRICKS = """
import sys
from pyspark.sql.connect.session import SparkSession
from cclp_spark import predict_links
from cclp_spark.spark import storage

class PlatformSession(SparkSession):
    pass

url, mount, as_of = sys.argv[1:]
storage.DATABRICKS_MOUNTS = {"dbfs:/Volumes/": f"{mount}/"}
spark = PlatformSession(url)
PlatformSession._set_default_and_active_session(spark)
paths = {"ratings.path": f"{mount}/shop/views.parquet", "items.path": "dbfs:/Volumes/shop/items.parquet"}
run = predict_links(spark, f"{mount}/out", settings=paths | {"window.as_of": as_of})
assert run.folder.startswith("dbfs:/Volumes/out/") and run.related.inputFiles()[0].startswith("dbfs:")
"""


def client(version, *words, **variables):
    command = [str(installs.thin_client(version)), "-m", *words]
    return follow(command, cwd=installs.ROOT, env=os.environ | {"JAVA_HOME": "/none"} | variables)


def test_the_library_and_the_tables(tmp_path):
    """In the client's own pytest, where the `spark` fixture is a Connect session."""
    python, properties = installs.beside("pyspark[connect]==4.1.*"), lakehouse_properties("4.1", tmp_path / "tables")
    names = ("in_connect_client", "test_tables_in", "test_tables_out", "test_redis")
    files = [f"tests/platforms/{name}.py" for name in names]
    with connect_server(python, tmp_path / "server", properties) as url:
        options = ["-q", "--tb=short", "--show-capture=no", f"--basetemp={tmp_path}/client"]
        assert " passed" in client("4.1", "pytest", *options, *files, SPARK_REMOTE=url).expect(0).output


def test_a_run_on_s3_equals_local_mode(s3, shop, published, nights, tmp_path):  # noqa: F811
    upload(s3, shop, "in")
    upload(s3, published[YESTERDAY], "café out")
    jars = installs.jars("org.apache.hadoop:hadoop-aws:3.4.2")
    properties = s3_properties(s3) | {"spark.jars": ",".join(map(str, jars))}
    keys = {"AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY, "AWS_REGION": "us-east-1"}
    arguments = [*night_arguments(f"s3a://{BUCKET}/in", f"s3a://{BUCKET}/café out"), "--set=keep_runs=1"]
    with connect_server(installs.beside("pyspark[connect]==4.1.*"), tmp_path / "server", properties) as url:
        command = ["cclp_spark", "run", "--remote", url, *arguments]
        client("4.1", *command, AWS_ENDPOINT_URL=s3.meta.endpoint_url, **keys).expect(0)
    out = download(s3, "café out", tmp_path)
    served = read_served(out)
    assert served.equals(nights[TODAY])
    assert {path.name for path in out.glob("*/*")} == {served.manifest["id"]}


def test_a_platforms_own_session_on_a_stand_in_for_databricks_volumes(shop, nights, tmp_path):
    """Python sees a mounted folder, which the server knows as dbfs:/Volumes."""
    shutil.copytree(shop, tmp_path / "Volumes/shop")
    dbfs = {
        "spark.hadoop.fs.dbfs.impl": "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme",
        "spark.hadoop.fs.viewfs.mounttable.default.link./Volumes": (tmp_path / "Volumes").as_uri(),
    }
    with connect_server(installs.beside("pyspark[connect]==4.1.*"), tmp_path / "server", dbfs) as url:
        command = [str(installs.thin_client("4.1")), "-c", ON_DATABRICKS, url, str(tmp_path / "Volumes"), TODAY]
        variables = {"DATABRICKS_RUNTIME_VERSION": "17.3", "SPARK_CONNECT_MODE_ENABLED": "1"}
        follow(command, env=os.environ | variables).expect(0)
    assert read_served(tmp_path / "Volumes/out").equals(nights[TODAY])


def test_the_newest_spark_gives_the_same_tables(shop, nights, tmp_path):
    with connect_server(installs.beside("pyspark[connect]==4.3.*"), tmp_path / "server", {}) as url:
        client("4.3", "cclp_spark", "run", "--remote", url, *night_arguments(shop, tmp_path / "out")).expect(0)
    assert read_served(tmp_path / "out").equals(nights[TODAY])


def test_a_server_that_is_not_there_is_told_at_once_without_the_token(shop, tmp_path):
    url = f"sc://{LOOPBACK}:{free_port()}/;token=made-up-token"
    job = client("4.1", "cclp_spark", "run", "--remote", url, *night_arguments(shop, tmp_path)).expect(1)
    assert "No Spark Connect server answers" in job.output and "made-up-token" not in job.output
    assert "--remote" in client("4.1", "cclp_spark", "run", *night_arguments(shop, tmp_path)).expect(2).output
