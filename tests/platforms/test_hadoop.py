"""HDFS, WebHDFS, and the packaged job on YARN in cluster mode."""

import os
import re
import sys

import pytest

from cclp_spark.spark.properties import SHORT_RUN_FLAGS
from cclp_spark.spark.storage import Location
from scripts.drill.processes import LOOPBACK, SPARK_HOME, follow
from scripts.drill.shop import TODAY, YESTERDAY, copy_folder, night_arguments, read_served
from scripts.platforms.hadoop import Hadoop
from scripts.platforms.installs import ROOT
from scripts.platforms.servers import write_conf
from tests.runs.fake_night import night, served

SMALL = {
    "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
    "spark.yarn.maxAppAttempts": "2",
    "spark.executor.instances": "2",
    "spark.executor.cores": "1",
    "spark.sql.shuffle.partitions": "3",
    "spark.driver.host": LOOPBACK,
    "spark.ui.enabled": "false",
}
for role in ("driver", "executor"):
    SMALL |= {f"spark.{role}.{size}": "1g" for size in ("memory", "memoryOverhead")}
    SMALL[f"spark.{role}.extraJavaOptions"] = SHORT_RUN_FLAGS


@pytest.fixture(scope="module")
def hadoop(spark, tmp_path_factory):
    with Hadoop(tmp_path_factory.mktemp("hadoop")).running_hdfs() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def submit(hadoop, package, shop):
    """Returns the finished command, and YARN's number of attempts at it."""

    def on_yarn(*arguments):
        options = [f"--conf={name}={value}" for name, value in SMALL.items()]
        command = ["./submit", f"{ROOT}/conf/cluster/yarn.properties"]
        variables = os.environ | {"HADOOP_CONF_DIR": str(hadoop.conf), "SPARK_HOME": str(SPARK_HOME)}
        del variables["PYSPARK_PYTHON"]
        job = follow([*command, *options, "jobs/nightly.py", *arguments], cwd=package, env=variables)
        application = re.findall(r"application_(\d+_\d+)", job.output)[0]
        return job, len(set(re.findall(rf"appattempt_{application}_\d+", _log(hadoop, "resourcemanager"))))

    copy_folder(shop, f"{hadoop.hdfs}/in")
    with hadoop.running_yarn():
        yield on_yarn


def _log(hadoop, daemon):
    return (hadoop.folder / f"{daemon}.log").read_text()


@pytest.mark.parametrize("scheme", ["hdfs", "webhdfs"])
def test_the_pointer_at_the_root_is_replaced_without_being_deleted(hadoop, scheme):
    root = getattr(hadoop, scheme)
    for name in "ab":
        night(f"{root}/", scheme + name)
    assert served(root) == f"{scheme}b"
    audit = [line for line in _log(hadoop, "namenode").splitlines() if "=/latest.json\t" in line]
    assert any("cmd=rename" in line for line in audit) and not any("cmd=delete" in line for line in audit)


@pytest.fixture
def leaving_nothing(hadoop, tmp_path):
    """The environment of a machine whose default file system is HDFS. Nothing may stay there, or in its TMPDIR."""
    (scratch := tmp_path / "scratch").mkdir()
    Location.of(f"{hadoop.hdfs}/checked/edges.csv").write_bytes(b"src,dst\na,a\n" + b"a,b\nb,c\n" * 100)
    before = Location.of(hadoop.hdfs).children()
    yield write_conf(tmp_path / "conf", {}) | {"HADOOP_CONF_DIR": str(hadoop.conf), "TMPDIR": str(scratch)}
    assert Location.of(hadoop.hdfs).children() == before and not any(scratch.iterdir())


def test_the_demo_stays_on_this_disk(leaving_nothing, tmp_path):
    demo = [sys.executable, "-m", "cclp_spark", "demo", "--out", str(tmp_path / "demo"), "--set=structure.route=kernel"]
    assert "Related to" in follow(demo, env=leaving_nothing).expect(0).output
    assert (tmp_path / "demo/latest.json").exists()


def test_a_check_of_every_row_leaves_no_scratch_folder(leaving_nothing, tmp_path):
    (tmp_path / "check.py").write_text("import sys; from cclp_spark.cli import main; sys.exit(main())")
    submit = [str(SPARK_HOME / "bin/spark-submit"), "--master=local-cluster[1,1,1024]", str(tmp_path / "check.py")]
    variables = {"SPARK_HOME": str(SPARK_HOME), "SPARK_SCALA_VERSION": "2.12", "PYSPARK_PYTHON": sys.executable}
    job = follow([*submit, "check", "--all-rows", "--edges", "/checked/edges.csv"], env=leaving_nothing | variables)
    assert "1 self link" in job.expect(0).output


def test_the_package_on_yarn_equals_local_mode(submit, hadoop, published, nights, tmp_path):
    copy_folder(published[YESTERDAY], f"{hadoop.hdfs}/out")
    job, attempts = submit(*night_arguments("/in", "/out", route="graphframes"))
    job.expect(0)
    copy_folder(f"{hadoop.hdfs}/out", tmp_path)
    found = read_served(tmp_path)
    assert found.equals(nights[TODAY])
    assert (found.manifest["spark"]["master"], attempts) == ("yarn", 1)
    assert found.manifest["change"]["previous_run"] == nights[YESTERDAY].manifest["id"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("--ratings=/in/nothing.csv", "/in/nothing.csv does not exist"),
        ("--set=top_kk=3", "Did you mean top_k?"),  # found before Spark starts
        ("--ratngs=x", "unrecognized arguments"),
    ],
)
def test_bad_input_is_in_yarns_diagnostics_and_is_not_retried(submit, fault, message):
    job, attempts = submit(*night_arguments("/in", "/bad"), fault)
    assert re.search(f"diagnostics.*cclp exited with 2: .*{re.escape(message)}", job.expect(1).output, re.IGNORECASE)
    assert attempts == 1


def test_another_failure_is_told_and_retried(submit, hadoop):
    Location.of(f"{hadoop.hdfs}/file").write_bytes(b"in the way")
    job, attempts = submit(*night_arguments("/in", "/file/out"))
    assert "cclp exited with 1: OSError" in job.expect(1).output
    assert attempts == 2
