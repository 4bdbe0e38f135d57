import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from cclp_spark import PublishError
from cclp_spark.cli import main
from cclp_spark.runs import open_run
from cclp_spark.runs.attempt import Attempt
from cclp_spark.runs.destinations.delivery import destinations_of
from cclp_spark.runs.output_folder import OutputFolder
from cclp_spark.runs.resume import digest
from cclp_spark.settings import load_settings
from scripts.drill.processes import started, wait_for
from scripts.drill.shop import TODAY, YESTERDAY, as_flags, night_arguments, same_rows
from scripts.platforms.servers import postgres
from tests.runs.fake_night import no_work, sections

LISTS, ROWS = ("links", "related"), 200_000


@pytest.fixture
def database(monkeypatch):
    with postgres() as server:
        monkeypatch.setenv("RECS_PASSWORD", server.password)
        yield server


def publish(database, out, rows, **more):
    """A run whose every list is `rows`."""
    settings = load_settings(None, database.settings(LISTS) | more)
    attempt = Attempt(OutputFolder.of(str(out)), digest(rows.head().to_csv()), settings, None)
    for folder in (*LISTS, "lists/similar"):
        (attempt.folder / folder / "part-0.parquet").write_bytes(rows.to_parquet(index=False))
    attempt.finish(attempt.describe(sections() | {"lists": {"similar": {"validation": None}}}))
    return attempt.publish(destinations=destinations_of(settings.publish, no_work))


def long_list(mark):
    place = np.arange(ROWS)
    return pd.DataFrame({"item": (place // 10).astype(str), "candidate": mark, "rank": np.int32(place % 10 + 1)})


def test_a_wrong_password_is_named_and_a_retry_loads_the_lists(
    database, shop, after_yesterday, finish_today, nights, monkeypatch, capsys
):
    def run(date):
        flags = as_flags(database.settings(LISTS))
        return main(["run", *night_arguments(shop, after_yesterday, date), *flags, "--verbose"])

    def holds(date):
        return all(same_rows(rows, nights[date].tables[name]) for name, rows in database.rows_at_once(LISTS).items())

    assert run(YESTERDAY) == 0
    finish_today()
    monkeypatch.setenv("RECS_PASSWORD", "not-the-password")
    assert run(TODAY) == 5
    assert "authentication failed" in open_run(str(after_yesterday)).manifest.destinations["jdbc"].error
    assert holds(YESTERDAY)
    monkeypatch.setenv("RECS_PASSWORD", database.password)
    assert (run(TODAY), holds(TODAY)) == (0, True)
    assert (main(["rollback", str(after_yesterday)]), holds(YESTERDAY)) == (0, True)
    written = capsys.readouterr().err + "".join(file.read_text() for file in after_yesterday.rglob("*.json"))
    assert '"started"' not in written.partition("format_version")[0]  # no stage was computed again
    assert database.password not in written and "not-the-password" not in written


def test_readers_see_one_whole_run_throughout_even_when_the_job_is_killed(database, tmp_path):
    first = publish(database, tmp_path, long_list("a"))
    stop, admin = threading.Event(), database.connect()
    admin.execute("CREATE VIEW top AS SELECT * FROM related WHERE rank = 1; GRANT SELECT ON related TO PUBLIC")
    both = "SELECT candidate, count(*) FROM (SELECT candidate FROM links UNION ALL SELECT candidate FROM related) t"

    def poll(isolation):
        seen = set()
        with database.connect() as reader:
            while not stop.is_set():
                reader.execute(f"BEGIN ISOLATION LEVEL {isolation}; SELECT pg_sleep(0.05)")
                seen.add(tuple(reader.execute(f"{both} GROUP BY 1")))
                reader.execute("COMMIT")
        return seen

    def is_loading(table):
        return admin.execute("SELECT FROM pg_stat_activity WHERE query LIKE %s", [f'COPY "{table}"%']).rowcount

    with ThreadPoolExecutor() as pool, admin:
        readers = [pool.submit(poll, isolation) for isolation in ("READ COMMITTED", "REPEATABLE READ")]
        try:
            publish(database, tmp_path, long_list("b"))
            rollback = ["rollback", str(tmp_path), "--to", first.id]
            for table in LISTS:
                with started([sys.executable, "-m", "cclp_spark", *rollback]) as job:
                    wait_for(lambda table=table: is_loading(table), 60)
                    os.kill(job.pid, signal.SIGKILL)
                wait_for(lambda table=table: not is_loading(table))
                assert admin.execute(f"{both} GROUP BY 1").fetchall() == [("b", 2 * ROWS)]
                assert open_run(str(tmp_path)).manifest.destinations["jdbc"].status == "pending"
            assert main(rollback) == 0
        finally:
            stop.set()
        assert [reader.result() for reader in readers] == [{(("a", 2 * ROWS),), (("b", 2 * ROWS),)}] * 2
        assert admin.execute("SELECT DISTINCT candidate FROM top").fetchall() == [("a",)]
        assert admin.execute("SELECT has_table_privilege('public', 'related', 'select')").fetchone() == (True,)
        assert "Index" in str(admin.execute("EXPLAIN SELECT * FROM related WHERE item = '7'").fetchall())


def test_any_list_any_text_and_a_new_column_arrive_as_they_are(database, tmp_path):
    ids = ["007", "", 'a,"b"\n\\.\nc', "\\N", "Amélie 🎬", "NULL"]
    rows = pd.DataFrame({"item": ids, "candidate": ids[::-1], "rank": np.int32(1)})
    wider = rows.assign(score=[1 / 3, 1e-300, -0.1, 5e22, 2.0, 0.0], reason=[None, "", "x", "y", "z", " "])
    with database.connect() as admin:
        admin.execute("CREATE SCHEMA recs")
    for table in (rows, wider):
        publish(database, tmp_path, table, **{"publish.jdbc.tables.similar": "recs.Similar 100%"})
        (found,) = database.rows_at_once(['recs."Similar 100%"']).values()
        assert sorted(found.values.tolist()) == sorted(table.values.tolist())


def test_a_table_of_other_rows_is_left_alone_with_all_the_rest(database, tmp_path):
    with database.connect() as admin:
        admin.execute("CREATE TABLE related AS SELECT 1 AS item, 2 AS price")
        with pytest.raises(PublishError, match="holds something other than a list"):
            publish(database, tmp_path, long_list("a").head())
        assert admin.execute("SELECT to_regclass('links'), count(*) FROM related").fetchone() == (None, 1)
