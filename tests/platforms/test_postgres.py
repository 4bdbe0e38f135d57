import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from cclp_spark import InputError, PublishError
from cclp_spark.cli import main
from cclp_spark.cli.exits import exit_code
from cclp_spark.runs import open_run
from cclp_spark.runs.destinations.delivery import LONGEST_ID
from scripts.drill.processes import LOOPBACK, started, wait_for
from scripts.drill.shop import TODAY, YESTERDAY, as_flags, night_arguments, same_rows
from scripts.platforms.servers import certificate, pgbouncer, postgres
from tests.platforms import made_up
from tests.platforms.made_up import lists_of_ten

LISTS, ROWS = ("links", "related"), 200_000
URL, RELATED = "publish.jdbc.url", "publish.jdbc.tables.related"


@pytest.fixture
def database(monkeypatch):
    with postgres() as server:
        monkeypatch.setenv("RECS_PASSWORD", server.password)
        yield server


@pytest.fixture
def admin(database):
    with database.connect() as connection:
        yield connection


def publish(database, out, rows, more=None, **options):
    return made_up.publish(out, rows, database.settings(LISTS) | (more or {}), **options)


def candidates(admin, table="related"):
    return admin.execute(f"SELECT candidate, count(*) FROM {table} GROUP BY 1").fetchall()


def key_of(admin, table="related"):
    query = "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = %s::regclass AND contype = 'p'"
    return admin.execute(query, [table]).fetchone()[0]


def test_a_wrong_password_and_a_lock_are_named_and_a_retry_loads_the_lists(
    database, admin, shop, after_yesterday, finish_today, nights, monkeypatch, capsys
):
    def run(date):
        flags = as_flags(database.settings(LISTS))
        return main(["run", *night_arguments(shop, after_yesterday, date), *flags, "--verbose"])

    def holds(date):
        return all(same_rows(rows, nights[date].tables[name]) for name, rows in database.rows_at_once(LISTS).items())

    assert run(YESTERDAY) == 0
    finish_today()
    monkeypatch.setenv("RECS_PASSWORD", "not-the-password")
    assert run(TODAY) == 2
    monkeypatch.setenv("RECS_PASSWORD", database.password)
    admin.execute("ALTER ROLE recs SET lock_timeout = '1s'")
    with admin.transaction():
        admin.execute("LOCK related")
        assert run(TODAY) == 5
    assert "held a lock" in open_run(str(after_yesterday)).manifest.destinations["jdbc"].error
    assert holds(YESTERDAY)
    assert (run(TODAY), holds(TODAY)) == (0, True)
    assert (main(["rollback", str(after_yesterday)]), holds(YESTERDAY)) == (0, True)
    written = capsys.readouterr().err + "".join(file.read_text() for file in after_yesterday.rglob("*.json"))
    assert "authentication failed" in written
    assert '"started"' not in written.partition("format_version")[0]  # no stage was computed again
    assert database.password not in written and "not-the-password" not in written


def test_readers_see_one_whole_run_throughout_even_when_the_job_is_killed(database, tmp_path):
    first = publish(database, tmp_path, lists_of_ten("a", ROWS))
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
        return admin.execute("SELECT FROM pg_stat_activity WHERE query LIKE %s", [f'COPY %."{table}"%']).rowcount

    with ThreadPoolExecutor() as pool, admin:
        readers = [pool.submit(poll, isolation) for isolation in ("READ COMMITTED", "REPEATABLE READ")]
        try:
            publish(database, tmp_path, lists_of_ten("b", ROWS))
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
        publish(database, tmp_path, table, {"publish.jdbc.tables.similar": "recs.Similar 100%"})
        (found,) = database.rows_at_once(['recs."Similar 100%"']).values()
        assert sorted(found.values.tolist()) == sorted(table.values.tolist())


def test_the_longest_id_a_nul_in_a_reason_and_a_lost_tasks_file(database, admin, tmp_path):
    def leave_a_file(folder):
        (folder / "related/_temporary/0/part-9.parquet").write_bytes(lists_of_ten("lost").to_parquet())

    longest = np.random.default_rng(0).bytes(LONGEST_ID // 2).hex()
    rows = pd.DataFrame({"item": [longest], "candidate": "a", "rank": np.int32(1), "reason": "Like A\0B"})
    publish(database, tmp_path, rows, meanwhile=leave_a_file)
    assert admin.execute("SELECT * FROM related").fetchall() == [(longest, "a", 1, "Like A B")]


@pytest.mark.parametrize("key", ["user", "group"])
def test_the_key_is_the_lists_first_column(database, admin, tmp_path, key):
    for mark in "ab":
        publish(database, tmp_path, lists_of_ten(mark, key=key).replace({key: {"0": None}}))
    assert (key_of(admin), candidates(admin)) == (f'PRIMARY KEY ("{key}", rank)', [("b", 20)])
    with pytest.raises(PublishError, match="another kind of list"):
        publish(database, tmp_path, lists_of_ten("c"))


def test_a_database_that_replicates_every_table(database, admin, tmp_path):
    admin.execute("CREATE TABLE related AS SELECT text '7' AS item, text 'old' AS candidate, 1 AS rank")
    admin.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    for mark in "ab":
        publish(database, tmp_path, lists_of_ten(mark))
    for table in LISTS:
        assert (candidates(admin, table), key_of(admin, table)) == ([("b", 20)], "PRIMARY KEY (item, rank)")


def test_a_table_with_no_key_and_repeated_rows_is_refused_with_the_cure(database, admin, tmp_path):
    admin.execute("CREATE TABLE related AS SELECT text '7' item, text 'a' candidate, 1 rank FROM generate_series(1, 2)")
    with pytest.raises(PublishError, match="Empty it"):
        publish(database, tmp_path, lists_of_ten("a"))


def test_a_repeat_loads_only_a_table_that_has_lost_rows(database, admin, tmp_path):
    def after(statement):
        admin.execute(statement)
        publish(database, tmp_path, lists_of_ten("a"))
        return admin.execute("SELECT min(xmin::text), count(*) FROM related").fetchone()

    assert after("SELECT 1") == after("SELECT 1")
    assert after("TRUNCATE related")[1] == after("DELETE FROM related WHERE rank = 3")[1] == 20


@pytest.mark.parametrize(
    ("before", "settings", "message"),
    [
        ("", {URL: "{url}_gone"}, 'database "postgres_gone" does not exist'),
        ("", {URL: "{url}?currentSchema=gone"}, "no schema for the table links"),
        ("", {RELATED: "gone.related"}, "no schema gone"),
        ("", {RELATED: "public.links"}, "same table, public.links"),
        ("", {"publish.jdbc.user": "nobody"}, "authentication failed"),
        ("", {"publish.jdbc.user": "guest"}, "may not create tables in the schema public"),
        ("CREATE SCHEMA own", {"publish.jdbc.user": "guest", "publish.jdbc.tables.links": "own.t"}, "USAGE"),
        (
            "CREATE TABLE links (item text, candidate text, rank int); GRANT ALL ON links TO guest",
            {"publish.jdbc.user": "guest"},
            "belongs to recs",
        ),
        ("CREATE TABLE related AS SELECT 1 AS item, 2 AS price", {}, "something other than a list"),
        ("CREATE VIEW related AS SELECT 1 AS item, 2 AS candidate, 3 AS rank", {}, "is a view"),
        ("ALTER ROLE recs SET default_transaction_read_only = on", {}, "read-only"),
        ("", {URL: "{url}?gssencmode=never"}, "invalid gssencmode"),
        ("", {URL: "{url}?connectTimeout=soon"}, "connect_timeout"),
        *[("", {URL: "{url}?" + ssl}, "does not support SSL") for ssl in ("ssl", "ssl=True", "sslmode=REQUIRE")],
    ],
)
def test_what_no_retry_would_mend_is_refused_before_any_work(database, admin, tmp_path, before, settings, message):
    admin.execute(f"CREATE ROLE guest LOGIN PASSWORD '{database.password}'; {before}")
    given = {key: value.format(url=database.url) for key, value in settings.items()}
    with pytest.raises(InputError, match=message):
        publish(database, tmp_path, lists_of_ten("a"), given)
    assert not any(tmp_path.iterdir())


def test_ssl_with_no_value_checks_the_certificate_and_the_name(tmp_path, monkeypatch):
    tls = certificate(tmp_path)
    (tmp_path / "other").mkdir()
    with postgres(tls) as database, database.connect() as admin:
        monkeypatch.setenv("RECS_PASSWORD", database.password)
        admin.execute("CREATE TABLE related (item text, candidate text, rank int, secure bool)")
        admin.execute(
            "CREATE FUNCTION secure() RETURNS bool RETURN (SELECT ssl FROM pg_stat_get_activity(pg_backend_pid()))"
        )
        admin.execute("ALTER TABLE related ALTER secure SET DEFAULT secure()")
        trusting = f"{database.url}?ssl&sslrootcert="
        for url in (
            trusting + str(certificate(tmp_path / "other")[0]),
            trusting.replace(LOOPBACK, "localhost") + str(tls[0]),
        ):
            with pytest.raises(InputError, match="certificate"):
                publish(database, tmp_path / "out", lists_of_ten("a"), {URL: url})
        publish(database, tmp_path / "out", lists_of_ten("a"), {URL: trusting + str(tls[0])})
        assert admin.execute("SELECT DISTINCT secure FROM related").fetchall() == [(True,)]


def test_through_pgbouncer_the_schema_and_the_timeouts_hold_and_leave_no_trace(database, admin, tmp_path):
    limits = "current_setting('lock_timeout') || ' ' || current_setting('statement_timeout')"
    admin.execute("CREATE SCHEMA shop")
    admin.execute(f"CREATE TABLE shop.related (item text, candidate text, rank int, limits text DEFAULT {limits})")
    with pgbouncer(database) as pooled:
        publish(pooled, tmp_path, lists_of_ten("a"), {URL: f"{pooled.url}?currentSchema=shop"})
        with pooled.connect() as later:
            assert later.execute(f"SELECT current_schema(), {limits}").fetchone() == ("public", "0 0")
    assert candidates(admin, "shop.links") == [("a", 20)]
    assert admin.execute("SELECT DISTINCT limits FROM shop.related").fetchall() == [("1min 1h",)]


@pytest.mark.parametrize(
    ("limit", "lock"),
    [
        ("lock_timeout", "LOCK related"),
        ("lock_timeout", "SELECT FROM related FOR UPDATE"),
        ("statement_timeout", "LOCK links"),
    ],
)
def test_a_lock_that_is_never_released_ends_in_exit_code_5(database, admin, tmp_path, limit, lock):
    publish(database, tmp_path, lists_of_ten("a"))
    admin.execute(f"ALTER ROLE recs SET {limit} = '1s'")
    with admin.transaction():
        admin.execute(lock)
        assert exit_code(lambda: publish(database, tmp_path, lists_of_ten("b"))) == 5
    assert candidates(admin, "links") == [("a", 20)]


def test_a_new_column_waits_for_a_slow_reader_without_stalling_the_others(database, admin, tmp_path):
    publish(database, tmp_path, lists_of_ten("a"))
    with ThreadPoolExecutor(1) as pool, database.connect() as quick:
        quick.execute("SET lock_timeout = '1s'")
        with admin.transaction():
            assert candidates(admin) == [("a", 20)]
            job = pool.submit(publish, database, tmp_path, lists_of_ten("b").assign(score=1.0))
            end = time.monotonic() + 7
            while time.monotonic() < end:
                assert candidates(quick) == [("a", 20)]
                time.sleep(0.02)
        job.result()
    assert admin.execute("SELECT DISTINCT candidate, score FROM related").fetchall() == [("b", 1.0)]
