"""Lists for users, and forgetting a user."""

import shutil

import pandas as pd
import pytest

from cclp_spark import open_run
from cclp_spark.cli import main
from cclp_spark.common.errors import InputError
from cclp_spark.settings import load_settings
from tests.grocer import DAY, FORGOTTEN, ITEMS, USERS, catalogue, lists_in

STOCKED = set(catalogue().query("in_stock")["item"])


def had(table, events):
    return pd.MultiIndex.from_frame(table[["user", "candidate"]]).isin(
        pd.MultiIndex.from_frame(events[["user", "item"]])
    )


def files_that_name(folder, user):
    tables = {file: pd.read_parquet(file) for file in folder.rglob("part-*.parquet")}
    return [file for file, rows in tables.items() if "user" in rows and (rows.user == user).any()]


def test_every_user_gets_a_full_list_under_the_rules(grocer):
    for_you = grocer.second.for_you
    assert list(for_you) == ["user", "candidate", "rank", "score", "reason"]
    assert for_you.groupby("user").size().to_dict() == dict.fromkeys(grocer.events.user, 10)
    assert set(for_you.candidate) <= STOCKED
    assert "i3" not in set(for_you.query("user == 'u3'").candidate)
    favourites = {(f"u{user}", f"i{user % ITEMS}") for user in range(USERS) if f"i{user % ITEMS}" in STOCKED}
    first = for_you.query("rank <= 3")
    assert len(favourites & set(zip(first.user, first.candidate, strict=True))) > 0.7 * len(favourites)


def test_new_only_and_again_only(grocer):
    night, events = grocer.second, grocer.events
    assert not had(night.fresh, events).any() and had(night.again, events).all()
    assert 0.2 < had(night.for_you, events).mean() < 0.95
    assert set(night.again.user) == set(events[events.time >= events.time.max() - 5 * DAY].user)


def test_validation_has_both_peers(grocer):
    found = grocer.second.manifest.validations["for_you"]
    assert set(found.peers) == {"user_covisitation", "user_own_items"} and found.quality > min(found.peers.values())


def test_reasons_are_the_users_own_and_true(grocer):
    table, events = grocer.second.for_you, grocer.events
    own = events.groupby(["user", "item"]).time.agg(["size", "max"])
    counted = table.join(table.reason.str.extract(r"(?P<times>\d+) times?, last (?P<days>\d+|within)")).dropna()
    truth = own.loc[list(zip(counted.user, counted.candidate, strict=True))]
    assert len(counted) > 1000 and counted.times.astype(int).tolist() == truth["size"].tolist()
    days = (events.time.max() - truth["max"]) // DAY
    assert counted.days.replace("within", "0").astype(int).tolist() == days.tolist()
    fresh = grocer.second.fresh
    because = fresh.assign(candidate=fresh.reason.str.extract(r"because they bought (i\d+)")[0]).dropna()
    assert len(because) > 1000 and had(because, events).all()


def test_a_history_is_ranked_as_the_night_ranks_it(spark, grocer):
    own = grocer.events.query("user == 'u12'").assign(time=lambda rows: pd.to_datetime(rows.time, unit="s", utc=True))
    history = spark.createDataFrame(own[["user", "item", "time"]].rename(columns={"user": "basket"}))
    found = open_run(spark, grocer.out).recommend(history, "for_you").toPandas()
    assert len(set(found.candidate) & set(grocer.second.for_you.query("user == 'u12'").candidate)) >= 8


def test_show_and_export(grocer, capsys, tmp_path):
    assert main(["show", "--run", str(grocer.out), "--user", "u12"]) == 0
    printed = capsys.readouterr().out
    assert f"of {(grocer.events.user == 'u12').sum()} events" in printed and "\nfor_you\n" in printed
    assert main(["show", "--run", str(grocer.out), "--user", "stranger"]) == 0
    assert capsys.readouterr().out.startswith("best\n")
    for name in ("for_you", "by_aisle"):
        assert main(["export", "--run", str(grocer.out), "--table", name, "--to", str(tmp_path / f"{name}.csv")]) == 0
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) == len(getattr(grocer.second, name))


def test_a_rule_that_needs_an_item_is_refused_by_name():
    with pytest.raises(InputError, match=r"lists\.mine\.same needs an item"):
        load_settings(None, {"out": "out", "lists.mine.goal": "user", "lists.mine.same": ["brand"]})


def test_an_erased_user_is_in_no_file_and_no_rollback_brings_them_back(grocer, tmp_path):
    assert files_that_name(grocer.first.run.folder.local_path, FORGOTTEN)
    assert not files_that_name(grocer.second.run.folder.local_path, FORGOTTEN)
    out = shutil.copytree(grocer.out, tmp_path / "out")
    assert main(["rollback", str(out)]) == 0
    back = lists_in(out)
    assert back.run.id == grocer.first.run.id and not back.run.damaged_files()
    assert not files_that_name(back.run.folder.local_path, FORGOTTEN)
    assert len(back.for_you) == len(grocer.first.for_you) - 10
