"""Commands that start a JVM of their own. They run side by side, since start-up keeps only one core busy."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import pandas as pd
import pyspark
import pytest

from cclp_spark.runs import open_run
from cclp_spark.spark.properties import GRAPHFRAMES, SHORT_RUN_FLAGS

pytestmark = pytest.mark.slow

JOBS = Path(__file__).parents[2] / "jobs"
SPARK_HOME = Path(pyspark.__file__).parent
SUBMIT = [
    SPARK_HOME / "bin" / "spark-submit",
    "--driver-java-options",
    SHORT_RUN_FLAGS,
    "--conf",
    "spark.ui.enabled=false",
]
CCLP = [sys.executable, "-m", "cclp_spark"]
FAILING = """
import sys
from cclp_spark import cli
from cclp_spark.spark import session
from cclp_spark.cli import run

def execute(_):
    with session.start() as spark:
        spark.sql("SELECT raise_error('out of ' || 'cheese')").collect()

run.execute = execute
sys.exit(cli.main(["run"]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("launching")
    nx.to_pandas_edgelist(nx.powerlaw_cluster_graph(200, 3, 0.6, seed=0)).to_csv(folder / "liés.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def offline(folder):
    """An environment whose only Maven repository is an empty folder."""
    conf = folder / "offline"
    conf.mkdir()
    resolver = f'<filesystem name="empty"><artifact pattern="{conf}/[artifact].[ext]"/></filesystem>'
    (conf / "ivy.xml").write_text(
        f'<ivysettings><settings defaultResolver="empty"/><resolvers>{resolver}</resolvers></ivysettings>'
    )
    (conf / "spark-defaults.conf").write_text(f"spark.jars.ivySettings {conf}/ivy.xml\nspark.jars.ivy {conf}/cache\n")
    return {"SPARK_CONF_DIR": str(conf)}


@pytest.fixture(scope="module")
def ended(folder, offline):
    """The finished commands, by name."""
    small = ["--edges", "liés.csv", "--set", "graph.snapshots=1", "--ranker", "svm", "--set=coclustering.max_passes=1"]
    commands = {
        "submitted": [
            *SUBMIT,
            "--master",
            "local[3]",
            "--conf",
            "spark.sql.ansi.enabled=true",
            "--packages",
            GRAPHFRAMES,
            JOBS / "nightly.py",
            *small,
        ],
        "offline": [*CCLP, "run", *small],
        "failing": [sys.executable, "-c", FAILING],
    }

    def run(name):
        environment = os.environ | {"SPARK_HOME": str(SPARK_HOME), "TMPDIR": str(folder)}
        environment |= offline | {"LC_ALL": "C"} if name == "offline" else {}
        words = [*commands[name], "--out", name]
        return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(commands, pool.map(run, commands), strict=True))


def test_spark_submit_and_cclp_give_the_same_links_by_either_route(folder, ended):
    tables = []
    for name, route in (("offline", "kernel"), ("submitted", "graphframes")):
        assert ended[name].returncode == 0, ended[name].stdout + ended[name].stderr
        run = open_run(str(folder / name))
        manifest = run.manifest.to_json()
        assert manifest["structure"]["route"] == route
        tables.append(pd.read_parquet(run.folder.local_path / "links").sort_values(["item", "rank"], ignore_index=True))
        assert len(tables[-1]) == 10 * manifest["catalogue"]["items"]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert manifest["spark"]["master"] == "local[3]"


def test_only_progress_reaches_the_terminal(folder, ended):
    done = ended["offline"]
    assert done.stdout.startswith("\nLists for ") and "ranking" not in done.stdout
    assert "ranking: done" in done.stderr
    assert not any(noise in done.stderr for noise in (" WARN ", " INFO ", ":: ", "Warning:", "[Stage"))
    assert "INFO DAGScheduler" not in ended["submitted"].stderr
    assert not (folder / "spark-warehouse").exists()


def test_spark_starts_without_a_jar_that_cannot_be_fetched(ended):
    assert "could not be fetched, so Spark starts without it" in ended["offline"].stderr


def test_a_failure_in_spark_is_told_briefly_and_its_log_is_kept(folder, ended):
    done = ended["failing"]
    (log,) = folder.glob("cclp-spark-*.log")
    assert done.returncode == 1
    assert "out of cheese" in done.stderr
    assert str(log) in done.stderr
    assert len(done.stderr.splitlines()) < 30
    assert "\tat org.apache.spark" in log.read_text()


def test_a_jvm_that_does_not_start_is_quoted(tmp_path):
    (tmp_path / "spark-defaults.conf").write_text("spark.driver.memory lots\n")
    words = [*CCLP, "run", "--edges", "e", "--out", tmp_path]
    done = subprocess.run(words, env=os.environ | {"SPARK_CONF_DIR": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 1
    assert "\nerror: Spark did not start" in done.stderr
    assert "-Xmxlots" in done.stderr
