"""The files in conf/schedule, run against a spark-submit that only records its arguments."""

import os
import runpy
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import javaproperties
import pytest

from cclp_spark.cli import main, run
from cclp_spark.cli.arguments import settings_from

SCHEDULE = Path(__file__).parents[2] / "conf" / "schedule"
CLUSTER = SCHEDULE.with_name("cluster")


class NoRetry(Exception):
    pass


@pytest.fixture
def submitted_settings(tmp_path, monkeypatch):
    submit = tmp_path / "spark-submit"
    submit.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > {tmp_path}/arguments\nexit ${{CODE:-0}}\n')
    submit.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("SPARK_HOME", raising=False)
    for folder in (SCHEDULE, CLUSTER):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def parse():
        words, parsed = (tmp_path / "arguments").read_text().splitlines(), []
        assert "--conf=spark.jars=jars/*.jar" in words and "--properties-file" not in words
        monkeypatch.setattr(run, "execute", lambda args: parsed.append(settings_from(args)))
        main(["run", *words[words.index("jobs/nightly.py") + 1 :]])
        return parsed[0]

    return parse


@pytest.mark.usefixtures("submitted_settings")
def test_submit_passes_each_property_as_java_reads_it_and_before_our_own(tmp_path):
    (tmp_path / "mine.properties").write_text("# a b\n\n  a.b   -Dx=1 -Dy=* \r\nc = d#e\nf=$HOME 'g'")
    for file in tmp_path.glob("*.properties"):
        subprocess.run(["./submit", file, "--conf", "c=a b"], check=True)
        properties = [
            f"--conf={name}={value.strip()}" for name, value in javaproperties.loads(file.read_text()).items()
        ]
        assert (tmp_path / "arguments").read_text().splitlines() == [*properties, "--conf", "c=a b"]
    assert subprocess.run(["./submit", "missing.properties"], check=False).returncode


def test_the_cron_line_gives_the_job_a_date(submitted_settings, tmp_path):
    command = (SCHEDULE / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5]
    assert command.count("%") == command.count(r"\%")  # cron ends the command at a bare one
    for old, new in {r"\%": "%", "/opt/cclp": ".", "/var/log": str(tmp_path)}.items():
        command = command.replace(old, new)
    subprocess.run(["sh", "-c", command], check=True)
    assert 0 <= (date.today() - submitted_settings().window.as_of).days <= 2


@pytest.fixture
def airflow_task(submitted_settings, monkeypatch):
    """Runs the DAG's task with Airflow mocked. tests/platforms runs it under the real one."""
    airflow = MagicMock(task=lambda **_: lambda function: function, AirflowFailException=NoRetry)
    for module in ("airflow.sdk", "airflow.sdk.exceptions"):
        monkeypatch.setitem(sys.modules, module, airflow)
    monkeypatch.setenv("CCLP_PACKAGE", ".")

    def run_task(interval_start=None, as_of=None):
        dag_run = SimpleNamespace(data_interval_start=interval_start, run_after=datetime(2024, 3, 9, 1, tzinfo=UTC))
        airflow.get_current_context.return_value = {"dag_run": dag_run, "params": {"as_of": as_of}}
        runpy.run_path("airflow_dag.py")["rank_links"]()
        return submitted_settings().window.as_of

    return run_task


@pytest.mark.parametrize(
    ("code", "error"),
    [(1, subprocess.CalledProcessError), (2, NoRetry), (3, NoRetry), (5, subprocess.CalledProcessError)],
)
def test_airflow_retries_only_failures(airflow_task, monkeypatch, code, error):
    monkeypatch.setenv("CODE", str(code))
    with pytest.raises(error):
        airflow_task()


def test_every_kind_of_airflow_run_has_a_date(airflow_task):
    assert airflow_task(interval_start=datetime(2024, 3, 1, 2, 30, tzinfo=UTC)) == date(2024, 3, 1)
    assert airflow_task() == date(2024, 3, 8)
    assert airflow_task(as_of="2024-02-02") == date(2024, 2, 2)
