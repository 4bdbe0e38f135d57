"""One night on a Spark 4 Connect server, from a Delta table to a Delta table."""

import os
import shutil

import pandas as pd

from scripts.drill.processes import follow
from scripts.drill.shop import TODAY, YESTERDAY, night_arguments, read_served, same_rows
from scripts.platforms import installs
from scripts.platforms.servers import connect_server, lakehouse_properties

CLIENT = """
import sys
from pyspark.sql import SparkSession
from cclp_spark.cli import main

shop, folder, *arguments = sys.argv[1:]
spark = SparkSession.builder.getOrCreate()
views = spark.read.parquet(f"{shop}/views.parquet")
views.union(views.selectExpr("'bot'", "item", "timestamp")).write.format("delta").save(f"{folder}/views")
spark.sql(f"DELETE FROM delta.`{folder}/views` WHERE user = 'bot'")
assert main(["run", *arguments, "--ratings", f"{folder}/views", "--set", "publish.tables.related=related"]) == 0
spark.table("related").toPandas().to_csv(f"{folder}/related.csv", index=False)
"""


def test_a_client_with_no_jvm_gets_local_modes_tables(shop, published, tmp_path):
    out, today = shutil.copytree(published[YESTERDAY], tmp_path / "out"), read_served(published[TODAY])
    python, client = installs.beside("pyspark[connect]==4.1.*"), installs.thin_client("4.1")
    with connect_server(python, tmp_path / "server", lakehouse_properties("4.1", tmp_path, iceberg=False)) as url:
        command = [str(client), "-c", CLIENT, str(shop), str(tmp_path), *night_arguments(shop, out)]
        follow(command, env=os.environ | {"SPARK_REMOTE": url, "JAVA_HOME": "/none"}).expect(0)
    served = read_served(out)
    assert served.equals(today)
    assert served.manifest["settings"]["ratings"]["snapshot"] == 1
    assert same_rows(pd.read_csv(tmp_path / "related.csv", float_precision="round_trip"), today.tables["related"])
