"""An Airflow DAG that runs the job each night. NOT RUN under Airflow; the tests run its task with Airflow mocked."""

import subprocess
from datetime import UTC, datetime, timedelta

from airflow.decorators import dag, task
from airflow.exceptions import AirflowFailException
from airflow.timetables.interval import CronDataIntervalTimetable

PACKAGE = "/opt/cclp"  # what scripts/package built, with the two files named below
SUBMIT = ["spark-submit", "--master", "spark://master:7077", "--properties-file", "standalone.properties"]
FINAL = {2: "bad input or settings", 3: "held back by the quality gate"}


@task(retries=3, retry_delay=timedelta(minutes=5))
def rank_links(ds: str | None = None) -> None:
    """`ds` is the day that has just ended. A retry reuses the stages that finished."""
    job = ["jobs/nightly.py", "nightly.toml", "--as-of", str(ds), "--log-format", "json"]
    done = subprocess.run([*SUBMIT, *job], cwd=PACKAGE, check=False)
    if done.returncode in FINAL:
        raise AirflowFailException(FINAL[done.returncode])  # fails without a retry, which would end the same way
    done.check_returncode()


@dag(
    schedule=CronDataIntervalTimetable("30 2 * * *", timezone="UTC"),
    start_date=datetime(2024, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
)
def cclp_nightly() -> None:
    rank_links()


cclp_nightly()
