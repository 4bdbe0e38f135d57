"""Airflow runs conf/schedule/airflow_dag.py, which submits the packaged job."""

import json
import os
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from scripts.drill.processes import SPARK_HOME, follow
from scripts.drill.shop import TODAY, read_served
from scripts.platforms import installs

TRIGGER = """
import json, sys, warnings
from datetime import datetime
import airflow.sdk
with warnings.catch_warnings():
    warnings.simplefilter("error")
    from airflow_dag import cclp_nightly
when, conf = json.loads(sys.argv[1])
run = cclp_nightly().test(logical_date=when and datetime.fromisoformat(when), run_conf=conf)
print("ended:", run.state, [task.try_number for task in run.get_task_instances()])
"""


@pytest.fixture(scope="module")
def trigger(package, shop, tmp_path_factory):
    home, airflow = tmp_path_factory.mktemp("airflow"), installs.airflow()
    (home / "dags").mkdir()
    shutil.copy(installs.ROOT / "conf/schedule/airflow_dag.py", home / "dags")
    shutil.copy(installs.ROOT / "conf/cluster/standalone.properties", package)
    variables = os.environ | {
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "CCLP_PACKAGE": str(package),
        "CCLP_MASTER": "local[2]",
        "SPARK_HOME": str(SPARK_HOME),
        "PATH": os.pathsep.join([str(SPARK_HOME / "bin"), os.environ["PATH"]]),
    }
    follow([str(airflow), "db", "migrate"], env=variables).expect(0)

    def run(out, when=None, conf=None, ratings="views.parquet"):
        paths = f'ratings.path = "{shop}/{ratings}"\nitems.path = "{shop}/items.parquet"\n'
        chosen = 'structure.route = "kernel"\nrules.stickiness = 0\n'  # as in `night_arguments`
        (package / "nightly.toml").write_text(f'out = "{out}"\n{chosen}{paths}')
        command = [str(airflow.with_name("python")), "-c", TRIGGER, json.dumps([when, conf])]
        return follow(command, env=variables, cwd=home / "dags").expect(0).output

    return run


def test_a_manual_run_with_no_date_ranks_up_to_yesterday(trigger, tmp_path, nights):
    began = datetime.now(UTC)
    assert "ended: success [1]" in trigger(tmp_path)
    found = read_served(tmp_path)
    assert found.manifest["as_of"] in {f"{now - timedelta(days=1):%F}" for now in (began, datetime.now(UTC))}
    assert found.tables["graph"].equals(nights[TODAY].tables["graph"])


@pytest.mark.parametrize(("when", "conf"), [("2024-03-11T02:30:00+00:00", None), (None, {"as_of": TODAY})])
def test_a_dated_run_publishes_that_day(trigger, after_yesterday, finish_today, nights, when, conf):
    finish_today()
    assert "ended: success [1]" in trigger(after_yesterday, when, conf)
    assert read_served(after_yesterday).manifest["id"] == nights[TODAY].manifest["id"]


def test_bad_input_is_not_retried(trigger, tmp_path):
    assert "ended: failed [1]" in trigger(tmp_path, ratings="nothing.csv")
