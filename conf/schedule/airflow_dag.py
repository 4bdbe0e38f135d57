"""A DAG for Airflow 3.3 that runs the job each night."""

import os
import subprocess
from datetime import UTC, datetime, timedelta

from airflow.sdk import CronDataIntervalTimetable, Param, dag, get_current_context, task
from airflow.sdk.exceptions import AirflowFailException

PACKAGE = os.environ.get("CCLP_PACKAGE", "/opt/cclp")  # what scripts/package built, with the two files named below
MASTER = os.environ.get("CCLP_MASTER", "spark://master:7077")
SUBMIT = ["./submit", "standalone.properties", "--master", MASTER]
FINAL = {2: "bad input or settings", 3: "held back by the quality gate"}


def last_whole_day() -> str:
    """The same at every retry. A manual run may have no interval, and takes the day before it was triggered."""
    context = get_current_context()
    run = context["dag_run"]
    day = run.data_interval_start or run.run_after - timedelta(days=1)
    return context["params"]["as_of"] or day.astimezone(UTC).date().isoformat()


@task(retries=3, retry_delay=timedelta(minutes=5))
def rank_links() -> None:
    """A retry reuses the stages that finished."""
    job = ["jobs/nightly.py", "nightly.toml", "--as-of", last_whole_day(), "--log-format", "json"]
    done = subprocess.run([*SUBMIT, *job], cwd=PACKAGE, check=False)
    if done.returncode in FINAL:
        raise AirflowFailException(FINAL[done.returncode])  # fails without a retry, which would end the same way
    done.check_returncode()


@dag(
    schedule=CronDataIntervalTimetable("30 2 * * *", timezone="UTC"),
    start_date=datetime(2024, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    params={"as_of": Param(None, type=["null", "string"], format="date", description="The last day of data to use")},
)
def cclp_nightly() -> None:
    rank_links()


cclp_nightly()
