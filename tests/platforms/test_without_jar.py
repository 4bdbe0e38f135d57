"""spark-submit without GraphFrames' jar."""

import json
import os
import subprocess

import networkx as nx
import pytest

from cclp_spark.spark.properties import GRAPHFRAMES
from tests.spark.test_launching import JOBS, SPARK_HOME, SUBMIT


@pytest.fixture
def submit(tmp_path):
    nx.to_pandas_edgelist(nx.powerlaw_cluster_graph(200, 3, 0.6, seed=0)).to_csv(tmp_path / "edges.csv", index=False)

    def run(job, *flags):
        words = [*SUBMIT, "--master", "local[1]", JOBS / job, "--edges", "edges.csv", "--out", "out", *flags]
        environment = os.environ | {"SPARK_HOME": str(SPARK_HOME)}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
        return done.returncode, done.stdout + done.stderr

    return run


def test_it_says_how_to_add_the_jar_and_takes_the_kernel_route(submit):
    code, said = submit("graph.py", "--log-format", "json")
    assert code == 0, said
    entries = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
    assert any(entry["level"] == "warning" and f"--packages {GRAPHFRAMES}" in entry["message"] for entry in entries)
    assert any("by the kernel route" in entry["message"] for entry in entries)
    assert any("local[1]" in entry["message"] for entry in entries)
    assert [entry["stage"] for entry in entries if entry.get("event") == "done"][-1] == "coclustering"


def test_it_stops_if_graphframes_was_forced(submit, tmp_path):
    code, said = submit("nightly.py", "--set", "structure.route=graphframes")
    assert code == 2, said
    assert f"--packages {GRAPHFRAMES}" in said and "Traceback" not in said
    assert not (tmp_path / "out" / "latest.json").exists()
