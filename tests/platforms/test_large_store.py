"""A small shop kept as a large store, on executors of Spark 4 that must fetch its files."""

import pytest

from cclp_spark.cli import main
from cclp_spark.graph import dimensions
from scripts.drill.processes import LOOPBACK, follow
from scripts.drill.shop import night_arguments, read_served
from scripts.platforms import installs
from scripts.platforms.servers import spark_home, write_conf

RULE = "--set=rules.only=title LIKE '%7'"
JOB = """
import sys
from cclp_spark import cli
from cclp_spark.graph import dimensions
from cclp_spark.spark import shipping

def checked(spark, files, withdraw=shipping.withdraw):
    was_shipped = shipping.is_shipped(spark, files[0].parent)
    withdraw(spark, files)
    print("withdrawn:", was_shipped and not shipping.is_shipped(spark, files[0].parent))

dimensions.LARGE_ITEMS = 0
shipping.withdraw = checked
sys.exit(cli.main(sys.argv[1:]))
"""


def refilter_arguments(shop, out):
    return ["refilter", "--items", f"{shop}/items.parquet", "--out", str(out), RULE]


@pytest.mark.usefixtures("spark")
def test_a_night_and_a_refilter_equal_local_mode(shop, tmp_path, monkeypatch):
    python, mounted, local = installs.beside("pyspark[connect]==4.3.*"), tmp_path / "mounted", tmp_path / "local"
    home, out = spark_home(python), "viewfs://shop/data/out"
    mounted.mkdir()
    (tmp_path / "job.py").write_text(JOB)
    properties = {"spark.pyspark.python": python, "spark.driver.host": LOOPBACK, "spark.ui.enabled": "false"}
    properties |= {"spark.hadoop.fs.viewfs.mounttable.shop.link./data": mounted.as_uri()}
    variables = write_conf(tmp_path / "conf", properties | {"spark.sql.shuffle.partitions": "3"})
    variables |= {"SPARK_HOME": str(home), "SPARK_SCALA_VERSION": "2.13"}
    submit = [str(home / "bin/spark-submit"), "--master", "local-cluster[2,1,1024]", str(tmp_path / "job.py")]
    monkeypatch.setattr(dimensions, "LARGE_ITEMS", 0)

    night = follow([*submit, "run", *night_arguments(shop, out)], env=variables).expect(0)
    assert "withdrawn: True" in night.output and "withdrawn: False" not in night.output
    assert main(["run", *night_arguments(shop, local)]) == 0
    assert read_served(mounted / "out").equals(read_served(local))

    refilter = follow([*submit, *refilter_arguments(shop, out), "--log-format=json"], env=variables).expect(0)
    assert "arrays" in refilter.stages("done")
    assert main(refilter_arguments(shop, local)) == 0
    served = read_served(mounted / "out")
    assert served.equals(read_served(local))
    assert served.tables["related"].candidate.str.endswith("7").all() and len(served.tables["related"]) == 2000
