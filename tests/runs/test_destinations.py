"""How destinations follow the published run. tests/platforms holds the real ones to their side of it."""

from dataclasses import dataclass, field

import pandas as pd
import pytest

from cclp_spark import GateError, InputError, PublishError
from cclp_spark.cli import main
from cclp_spark.cli.exits import exit_code
from cclp_spark.runs import open_run
from cclp_spark.runs.destinations import delivery
from cclp_spark.settings import load_settings
from scripts.drill.processes import LOOPBACK, free_port
from scripts.drill.shop import as_flags
from tests.runs.fake_night import night, no_work, served

JDBC = {"url": "jdbc:postgresql://127.0.0.1/shop", "tables": {"links": "links"}}
REDIS = {"url": "redis://127.0.0.1/0", "prefixes": {"links": "links"}}


@dataclass
class Recorder:
    name: str
    broken: bool = False
    runs: list = field(default_factory=list)

    def deliver(self, run):
        if self.broken:
            raise OSError("no route to postgresql://recs:hunter2@db")
        self.runs.append(run.id)


def test_only_an_accepted_run_is_delivered(tmp_path):
    table = Recorder("tables.links")
    first = night(tmp_path, "a", as_of="2024-03-02", destinations=[table])
    night(tmp_path, "backfill", as_of="2024-03-01", destinations=[table])
    with pytest.raises(GateError):
        night(tmp_path, "half", rows=1, destinations=[table])
    assert table.runs == [first.id]
    assert first.manifest.to_json()["destinations"] == {"tables.links": {"status": "published"}}


@pytest.mark.parametrize(
    ("broken", "code"), [(["tables.links"], 4), (["jdbc"], 5), (["jdbc", "redis"], 5), (["tables.links", "redis"], 6)]
)
def test_a_failed_destination_is_named_and_a_retry_completes_it(tmp_path, caplog, broken, code):
    places = [Recorder(name, name in broken) for name in ("tables.links", "jdbc", "redis")]
    assert exit_code(lambda: night(tmp_path, "a", destinations=places)) == code
    run = open_run(str(tmp_path))
    assert [name for name, entry in run.manifest.destinations.items() if entry.status == "failed"] == broken
    assert all(f"publish.{name} failed: no route" in caplog.text for name in broken)
    assert "hunter2" not in caplog.text + str(run.manifest)
    assert [place.name for place in places if not place.runs] == broken
    mended = [Recorder(place.name) for place in places]
    again = night(tmp_path, "a", meanwhile=no_work, destinations=mended)
    assert {entry.status for entry in again.manifest.destinations.values()} == {"published"}
    assert [place.runs for place in mended] == [[run.id]] * 3


def test_a_slow_delivery_does_not_outlast_a_later_run(tmp_path):
    class Overtaken(Recorder):
        def deliver(self, run):
            if not self.runs:
                night(tmp_path, "b")
            super().deliver(run)

    table = Overtaken("jdbc")
    night(tmp_path, "a", destinations=[table])
    assert (served(tmp_path), table.runs[-1]) == ("b", open_run(str(tmp_path)).id)


def test_rollback_restores_the_destinations_of_the_last_delivery(tmp_path, monkeypatch, capsys):
    database, asked = Recorder("jdbc"), []
    first = night(tmp_path, "a")
    night(tmp_path, "b", settings={"publish": {"jdbc": JDBC}}, destinations=[database])
    monkeypatch.setattr(delivery, "destinations_of", lambda settings, *_, **__: asked.append(settings) or [database])
    database.broken = True
    assert main(["rollback", str(tmp_path)]) == 5
    assert f"--to {first.id}" in capsys.readouterr().err
    database.broken = False
    assert main(["rollback", str(tmp_path), "--to", first.id]) == 0
    assert (database.runs[-1], asked[0].jdbc.url) == (first.id, JDBC["url"])


@pytest.mark.parametrize(
    ("publish", "message"),
    [
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?password=hunter2"}}, "password_env"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://me:hunter2@db/shop"}}, "password_env"),
        ({"jdbc": JDBC | {"password": "hunter2"}}, "Did you mean publish.jdbc.password_env"),
        ({"jdbc": JDBC | {"password_env": "hunter2"}}, "is not set"),
        ({"jdbc": JDBC | {"url": "jdbc:mysql://db/shop"}}, "only PostgreSQL"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?tcpNoDelay=true"}}, "libpq's names"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?sslfactory"}}, "libpq's names"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?ssl=1"}}, "Write ssl=true"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?sslmode=required"}}, "one of disable"),
        ({"jdbc": JDBC | {"url": "jdbc:postgresql://db/shop?sslmode="}}, "one of disable"),
        ({"redis": REDIS | {"url": "redis://:hunter2@cache"}}, "publish.redis.password_env"),
        ({"redis": REDIS | {"password_env": "hunter2"}}, "is not set"),
        ({"redis": REDIS | {"url": "redis://cache/shop"}}, "HOST:PORT/NUMBER"),
        ({"redis": {"url": REDIS["url"]}}, "both url and prefixes"),
        ({"redis": REDIS | {"prefixes": {"links": "recs:"}}}, "a colon and the id are added"),
        ({"redis": REDIS | {"prefixes": {"links": "recs", "related": "recs:related"}}}, "would be among"),
        ({"jdbc": {"url": JDBC["url"]}}, "both url and tables"),
        ({"tables": {"links": "a", "related": "a"}}, "same table"),
        ({"tables": {"links": "a; b"}}, "no table's name"),
    ],
)
def test_faulty_settings_are_refused_before_any_work(publish, message):
    with pytest.raises(InputError, match=message) as error:
        delivery.destinations_of(load_settings(None, {"publish": publish}).publish, no_work)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("name", ["jdbc", "redis"])
def test_a_server_that_is_down_fails_a_check_but_does_not_stop_the_night(name, caplog):
    given = {"jdbc": JDBC, "redis": REDIS}[name]
    down = given | {"url": given["url"].replace(LOOPBACK, f"{LOOPBACK}:{free_port()}")}
    settings = load_settings(None, {"publish": {name: down}}).publish
    assert [each.name for each in delivery.destinations_of(settings, no_work)] == [name]
    assert f"publish.{name} cannot be used now" in caplog.text
    with pytest.raises(InputError, match="refused"):
        delivery.require_reachable(settings, ["links"], no_work)


@pytest.mark.parametrize(
    ("bad", "message"), [("a\0b", r"user 'a\\x00b'.*NUL"), ("é" * 3000, "6,000 bytes")], ids=["nul", "long"]
)
def test_an_id_that_postgres_cannot_store_is_named(spark, bad, message):
    ids = spark.sql("SELECT * FROM VALUES ('7'), (:bad) AS t(user)", args={"bad": bad})
    delivery.require_storable(load_settings(None, {"publish.redis": REDIS}).publish, ids)
    with pytest.raises(InputError, match=message):
        delivery.require_storable(load_settings(None, {"publish.jdbc": JDBC}).publish, ids)


def test_a_list_that_is_not_made_or_a_plain_table_is_refused_before_any_work(spark, tmp_path, capsys, shop):
    spark.sql(f"CREATE TABLE plain_links (item string) USING parquet LOCATION '{tmp_path}/plain'")
    faults = {"lniks=t": "lniks, which is not made", "links=plain_links": "Only Delta", "links=t": "Delta's jar"}
    for setting, message in faults.items():
        words = ["--ratings", str(shop / "views.parquet"), "--out", str(tmp_path / "out")]
        assert main(["run", *words, "--set", f"publish.tables.{setting}"]) == 2
        assert message in capsys.readouterr().err
    spark.sql("DROP TABLE plain_links")
    assert not (tmp_path / "out").exists()


def test_a_run_names_such_an_id_before_its_first_stage(spark, tmp_path, capsys):
    pd.DataFrame({"user": list("aab"), "item": ["x", "y\0", "x"]}).to_parquet(tmp_path / "views.parquet")
    down = {"publish.jdbc.url": f"jdbc:postgresql://{LOOPBACK}:{free_port()}/shop", "publish.jdbc.tables.links": "t"}
    assert main(["run", "--ratings", f"{tmp_path}/views.parquet", "--out", f"{tmp_path}/out", *as_flags(down)]) == 2
    assert "NUL" in (said := capsys.readouterr().err) and "catalogue" not in said


def test_python_callers_learn_which_destinations_failed(tmp_path):
    with pytest.raises(PublishError) as error:
        night(tmp_path, "a", destinations=[Recorder("jdbc", broken=True)])
    assert error.value.destinations == ["jdbc"]
