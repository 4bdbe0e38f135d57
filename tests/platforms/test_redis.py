"""publish.redis, on a real server. test_connect.py runs these again on a Connect session."""

import json
import os
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from cclp_spark import InputError, PublishError
from cclp_spark.cli import main
from cclp_spark.runs import open_run
from cclp_spark.runs.destinations.redis import RedisAddress, RedisWriter, _require_executors
from scripts.drill.processes import LOOPBACK, free_port, started, wait_for
from scripts.drill.shop import TODAY, YESTERDAY, as_flags, night_arguments, same_rows
from scripts.platforms.installs import ROOT
from scripts.platforms.servers import certificate, redis_server
from tests.platforms import made_up
from tests.platforms.made_up import lists_of_ten

URL = "publish.redis.url"


@pytest.fixture
def server(monkeypatch):
    with redis_server() as running:
        monkeypatch.setenv("REDIS_PASSWORD", running.password)
        yield running


@pytest.fixture
def client(server):
    with server.connect() as connection:
        yield connection


@pytest.fixture
def publish(spark, server, tmp_path):
    def run(rows, more=None, **options):
        return made_up.publish(tmp_path / "out", rows, server.settings(["related"]) | (more or {}), spark, **options)

    return run


def served(client, key="item"):
    names = client.keys("recs:related:*")
    lists = {
        name.removeprefix("recs:related:"): json.loads(text)
        for name, text in zip(names, client.mget(names), strict=True)
    }
    assert all(entries == sorted(entries, key=lambda entry: entry["rank"]) for entries in lists.values())
    return pd.DataFrame([{key: query} | entry for query, entries in lists.items() for entry in entries])


def test_a_night_a_refilter_and_a_rollback_each_update_the_lists(
    server, client, shop, after_yesterday, finish_today, nights, capsys
):
    flags = as_flags(server.settings(["related"]))
    assert main(["run", *night_arguments(shop, after_yesterday, YESTERDAY), *flags]) == 0
    assert same_rows(served(client), nights[YESTERDAY].tables["related"])
    finish_today()
    assert main(["run", *night_arguments(shop, after_yesterday, TODAY), *flags, "--verbose"]) == 0
    rule = ["--items", f"{shop}/items.parquet", "--set=rules.only=title LIKE '%7'"]
    assert main(["refilter", "--out", str(after_yesterday), *rule, *flags]) == 0
    assert served(client).candidate.str.endswith("7").all()
    assert main(["rollback", str(after_yesterday)]) == 0
    assert same_rows(served(client), nights[TODAY].tables["related"])
    written = capsys.readouterr().err + "".join(file.read_text() for file in after_yesterday.rglob("*.json"))
    assert server.password not in written


def test_the_manuals_lookup_finds_any_id_in_order_of_rank(publish, client):
    ids = ["007", "", "a:b*\n", "a\0b", "Amélie 🎬", "x" * 6000]
    rows = pd.DataFrame({"user": ids * 2, "candidate": ids[::-1] * 2, "rank": np.int32([10] * 6 + [2] * 6)})
    rows = rows.assign(score=1 / 3, reason=None)
    publish(rows)
    assert same_rows(served(client, "user"), rows)
    (lookup,) = re.findall(r"^    (related = json.*recs:related.*)$", (ROOT / "docs/serving.md").read_text(), re.M)
    for item, ranks in {"007": [2, 10], "unknown": []}.items():
        exec(lookup, names := {"json": json, "cache": client, "item": item})
        assert [entry["rank"] for entry in names["related"]] == ranks


def test_only_our_own_lists_of_items_that_are_gone_are_deleted(publish, client):
    publish(lists_of_ten("a", 12_000))
    client.set("recs:related:theirs", "kept")
    publish(lists_of_ten("b"))
    assert client.getdel("recs:related:theirs") == "kept"
    assert same_rows(served(client), lists_of_ten("b")) and client.zcard("recs:related.keys") == 2
    client.delete("recs:related:0", "recs:related.writer")
    publish(lists_of_ten("b"))
    assert same_rows(served(client), lists_of_ten("b"))


@pytest.mark.skipif("SPARK_REMOTE" in os.environ, reason="the job that is killed has a JVM of its own")
def test_readers_get_whole_lists_throughout_even_when_the_job_is_killed(publish, server, client, tmp_path):
    items, stop = 60_000, threading.Event()
    first = publish(lists_of_ten("a", 10 * items))
    publish(lists_of_ten("b", 10 * items + 50))
    keys = [f"recs:related:{item}" for item in range(0, items, 100)]

    def look(reader):
        return {tuple(entry["candidate"] for entry in json.loads(text)) for text in reader.mget(keys)}

    def poll():
        with server.connect() as reader:
            seen = look(reader)
            while not stop.wait(0.05):
                seen |= look(reader)
        return seen

    def batches():
        return client.info("commandstats")["cmdstat_mset"]["calls"]

    rollback, before = ["rollback", str(tmp_path / "out"), "--to", first.id], batches()
    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(poll)
        try:
            with started([sys.executable, "-m", "cclp_spark", *rollback]) as job:
                while batches() < before + 10:
                    assert job.poll() is None
                os.killpg(job.pid, signal.SIGKILL)
            wait_for(lambda: all(each["cmd"] in ("mget", "client|list") for each in client.client_list()), 30)
            assert look(client) == {("a",) * 10, ("b",) * 10}
            assert open_run(str(tmp_path / "out")).manifest.destinations["redis"].status == "pending"
            assert main(rollback) == 0
        finally:
            stop.set()
        assert reader.result() == {("a",) * 10, ("b",) * 10}
    assert (look(client), client.dbsize()) == ({("a",) * 10}, items + 2)


def test_a_task_of_an_earlier_delivery_changes_nothing(publish, server, client):
    publish(lists_of_ten("a"))
    late = RedisWriter(
        RedisAddress(server.url, server.password), "recs:related", int(client.get("recs:related.writer"))
    )
    publish(lists_of_ten("b"))
    with pytest.raises(OSError, match="Another job"):
        late.delete_others()
    assert same_rows(served(client), lists_of_ten("b"))


def test_a_server_that_fills_up_is_named_and_keeps_every_list(publish, client):
    publish(lists_of_ten("a"))
    room = client.info()["used_memory"] + 1_000_000
    with pytest.raises(PublishError, match=r"publish\.redis failed: .*maxmemory"):
        publish(lists_of_ten("b", 200_000), meanwhile=lambda _: client.config_set("maxmemory", room))
    assert [len(json.loads(client.get(f"recs:related:{item}"))) for item in "01"] == [10, 10]


@pytest.mark.parametrize(
    ("before", "old", "new", "message"),
    [
        ("CONFIG SET requirepass other", "", "", "password_env"),
        ("ACL SETUSER guest on nopass ~* +@read +@connection +@transaction", "//", "//guest@", "its rights"),
        ("ACL SETUSER guest on nopass ~other:* +@all", "//", "//guest@", "its rights"),
        (f"REPLICAOF {LOOPBACK} {{port}}", "", "", "primary server"),
        ("HSET recs:related:7 price 3", "", "", "something other than a list"),
        ("PING", "/0", "/99", "DB index"),
        ("PING", "/0", "/0?ssl_ca_certs=ca.crt", "ssl_ca_certs"),
    ],
)
def test_what_no_retry_would_mend_is_refused_before_any_work(publish, server, client, before, old, new, message):
    client.execute_command(*before.format(port=free_port()).split())
    keys = client.keys()
    with pytest.raises(InputError, match=message):
        publish(lists_of_ten("a"), {URL: server.url.replace(old, new)})
    assert client.keys() == keys


def test_executors_that_cannot_reach_the_server_are_named(spark):
    with pytest.raises(InputError, match="the executors cannot: ConnectionError"):
        _require_executors(spark, RedisAddress(f"redis://{LOOPBACK}:{free_port()}", None))


def test_tls_checks_the_certificate_and_the_name(spark, tmp_path, monkeypatch):
    with redis_server(tls=certificate(tmp_path)) as server, server.connect() as client:
        monkeypatch.setenv("REDIS_PASSWORD", server.password)
        settings = server.settings(["related"])
        for url in (server.url.partition("?")[0], server.url.replace(LOOPBACK, "localhost")):
            with pytest.raises(InputError, match="certificate"):
                made_up.publish(tmp_path / "out", lists_of_ten("a"), settings | {URL: url}, spark)
        made_up.publish(tmp_path / "out", lists_of_ten("a"), settings, spark)
        assert same_rows(served(client), lists_of_ten("a"))
