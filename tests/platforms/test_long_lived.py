"""Several nights on executors that outlive them, with the store on a file system that they must fetch from."""

import os
import sys

from scripts.drill.processes import Cluster, follow
from scripts.drill.shop import night_arguments
from scripts.platforms import installs
from scripts.platforms.servers import connect_server
from tests.platforms.test_package import ACCESS_KEY, BUCKET, SECRET_KEY, s3, s3_properties  # noqa: F401

NIGHTS = """
import sys
from pathlib import Path
from pyspark.sql import SparkSession
from cclp_spark import open_run, predict_links

shop, out, disks = sys.argv[1:]
spark = SparkSession.builder.getOrCreate()
paths = {"ratings.path": f"file://{shop}/views.parquet", "items.path": f"file://{shop}/items.parquet"}

def on_disk():
    found = (path for name in ("cclp-store-*", "*.parquet", "*.npz") for path in Path(disks).rglob(name))
    return {path for path in found if path.parent.name.startswith(("executor-", "cclp-session-"))}

def is_sound(scores, run):
    return sorted(scores.collect()) == sorted(run.links.select(scores.columns).collect())

runs, held = [], []
for seed in range(3):
    runs.append(predict_links(spark, out, settings=paths | {"structure.route": "kernel", "seed": seed}))
    held.append(on_disk())
    if seed == 1:
        not_yet_computed = runs[1].score(runs[1].links)
assert held[0] and held[0] <= held[1] and not held[0] & held[2], held
assert is_sound(not_yet_computed, runs[1])
assert is_sound(runs[0].score(runs[0].links), runs[0])  # its store is shipped again
"""


def test_a_standalone_application_keeps_two_stores(shop, tmp_path):
    (tmp_path / "mounted").mkdir()
    (tmp_path / "nights.py").write_text(NIGHTS)
    mount = {"spark.hadoop.fs.viewfs.mounttable.shop.link./data": (tmp_path / "mounted").as_uri()}
    with Cluster(tmp_path / "cluster", os.environ).running() as cluster:
        job = [str(tmp_path / "nights.py"), str(shop), "viewfs://shop/data/out", str(cluster.folder)]
        follow([*cluster.submit_command(mount | {"spark.pyspark.python": sys.executable}), *job]).expect(0)


def test_a_connect_session_keeps_two_stores_and_a_command_leaves_none(s3, shop, tmp_path):  # noqa: F811
    python, client = installs.beside("pyspark[connect]==4.1.*"), str(installs.thin_client("4.1"))
    jars = ",".join(map(str, installs.jars("org.apache.hadoop:hadoop-aws:3.4.2")))
    properties = s3_properties(s3) | {"spark.jars": jars, "spark.master": "local-cluster[1,2,2048]"}
    keys = {"AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY, "AWS_REGION": "us-east-1"}
    disks = tmp_path / "server/local"
    with connect_server(python, tmp_path / "server", properties) as url:
        variables = os.environ | keys | {"AWS_ENDPOINT_URL": s3.meta.endpoint_url, "SPARK_REMOTE": url}
        follow([client, "-c", NIGHTS, str(shop), f"s3a://{BUCKET}/nights", str(disks)], env=variables).expect(0)
        (abandoned,) = disks.rglob("cclp-session-*")
        os.utime(abandoned, (0, 0))
        follow([client, "-m", "cclp_spark", "run", *night_arguments(shop, tmp_path / "out")], env=variables).expect(0)
        (own,) = disks.rglob("cclp-session-*")
        assert own != abandoned and not any(own.iterdir())
